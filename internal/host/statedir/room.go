package statedir

import (
	"fmt"
	"os"

	"golang.org/x/sys/unix"
)

// leastRoom is what the embedded NATS servers need to start again after a failed write.
const leastRoom = 1 << 20

// CheckRoom fails if the disk of a directory is full, in blocks or in inodes.
func CheckRoom(dir string) error { return CheckRoomFor(dir, 0) }

// CheckRoomFor fails if the disk would be full with so many more bytes on it.
func CheckRoomFor(dir string, size uint64) error {
	var disk unix.Statfs_t
	if err := unix.Statfs(dir, &disk); err != nil {
		return fmt.Errorf("%s: %w", dir, err)
	}
	free := disk.Bavail
	if os.Geteuid() == 0 {
		free = disk.Bfree
	}
	// A file system that reports no total has no such limit.
	if disk.Blocks > 0 && free*uint64(disk.Bsize) < leastRoom+size || disk.Files > 0 && disk.Ffree == 0 {
		return fmt.Errorf("%s is full", dir)
	}
	return nil
}
