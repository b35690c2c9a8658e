//go:build interop

package reserved

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"

	"golang.org/x/sys/unix"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// mountBtrfs makes a small file system that only this goroutine sees.
func mountBtrfs(t *testing.T, options string) (dir string) {
	if _, err := os.Stat("/dev/loop-control"); err != nil {
		t.Skip("this machine has no loop devices")
	}
	dir = t.TempDir()
	image := filepath.Join(t.TempDir(), "image")
	check(t, os.WriteFile(image, nil, 0o600))
	check(t, os.Truncate(image, 128<<20))
	runtime.LockOSThread() // The thread ends with the test.
	check(t, unix.Unshare(unix.CLONE_NEWNS))
	check(t, unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""))
	for _, command := range [][]string{{"mkfs.btrfs", "-q", image}, {"mount", "-o", "loop," + options, image, dir}} {
		if out, err := exec.Command(command[0], command[1:]...).CombinedOutput(); err != nil {
			t.Fatalf("%v: %v: %s", command, err, out)
		}
	}
	t.Cleanup(func() { check(t, unix.Unmount(dir, unix.MNT_DETACH)) })
	return dir
}

// fill takes all the room that there is.
func fill(t *testing.T, dir string) {
	filler, err := os.CreateTemp(dir, "filler")
	check(t, err)
	defer filler.Close()
	noise := rand.NewChaCha8([32]byte{})
	for _, size := range []int{1 << 20, 4 << 10} {
		block := make([]byte, size)
		for err = nil; err == nil; _, err = filler.Write(block) {
			_, _ = noise.Read(block) // It cannot fail.
		}
		if !errors.Is(err, unix.ENOSPC) {
			t.Fatal(err)
		}
		check(t, filler.Sync())
	}
}

func TestAFullBtrfsTakesEverySave(t *testing.T) {
	for _, options := range []string{"defaults", "compress=zstd"} {
		t.Run(options, func(t *testing.T) {
			dir := mountBtrfs(t, options)
			name := filepath.Join(dir, "unstored.json")
			f, _, err := Open[string](name)
			check(t, err)
			for i := range 5 {
				fill(t, dir)
				check(t, f.Save(fmt.Sprint("change ", i)))
			}
			f.Close()
			f, value, err := Open[string](name)
			check(t, err)
			defer f.Close()
			if value != "change 4" {
				t.Errorf("it has %q", value)
			}
		})
	}
}
