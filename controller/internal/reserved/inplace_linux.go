package reserved

import (
	"os"

	"golang.org/x/sys/unix"
)

// noCopyOnWrite is FS_NOCOW_FL of linux/fs.h.
const noCopyOnWrite = 0x00800000

// overwriteInPlace keeps Btrfs from taking new blocks for each write, and from compressing
// the padding away. The file must be empty.
func overwriteInPlace(file *os.File) {
	fd := int(file.Fd())
	if flags, err := unix.IoctlGetUint32(fd, unix.FS_IOC_GETFLAGS); err == nil {
		_ = unix.IoctlSetPointerInt(fd, unix.FS_IOC_SETFLAGS, int(flags|noCopyOnWrite)) // Other file systems have no such flag.
	}
}
