package doctor

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/internal/pki"
)

// life is what the lock in a daemon's state directory tells of it.
type life int

const (
	neverRun life = iota
	stopped
	running
	// hidden is for a directory that we may not look into.
	hidden
)

func (d Daemon) lockFile() string {
	if d.Role == pki.Agent {
		return filepath.Join(d.StateDir, "config.journal.lock")
	}
	return filepath.Join(d.StateDir, "controller.lock")
}

func (d Daemon) life() life {
	lock, err := os.Open(d.lockFile())
	if errors.Is(err, fs.ErrPermission) {
		return hidden
	} else if err != nil {
		return neverRun
	}
	defer lock.Close()
	if errors.Is(unix.Flock(int(lock.Fd()), unix.LOCK_SH|unix.LOCK_NB), unix.EWOULDBLOCK) {
		return running
	}
	return stopped
}

// HasRun reports whether the daemon has ever been started with its state directory.
func (d Daemon) HasRun() bool {
	_, err := os.Stat(d.lockFile())
	return d.StateDir != "" && err == nil
}

// nearest returns a path, or the nearest folder above it that can be seen.
func nearest(path string) (string, fs.FileInfo) {
	for {
		info, err := os.Stat(path)
		if err == nil || filepath.Dir(path) == path {
			return path, info
		}
		path = filepath.Dir(path)
	}
}

func (d Daemon) checkStateDir(life life, user string) Finding {
	const check = "state-dir"
	dir, info := nearest(d.StateDir)
	switch {
	case life == hidden:
		return failed(check, fmt.Sprintf("%s may not look into %s", user, d.StateDir), "run the doctor with sudo, or as the daemon's user")
	case info == nil || !info.IsDir():
		return failed(check, dir+" is not a folder", "move it away, or choose another state-dir")
	}
	if err := access(dir, unix.W_OK|unix.X_OK); err != nil {
		return failed(check, fmt.Sprintf("%s cannot write to %s: %v", user, dir, err), "give the folder to the daemon's user with chown, or choose another state-dir")
	}
	// A daemon that was once run as root leaves files that its own user cannot open.
	entries, _ := os.ReadDir(d.StateDir)
	for _, entry := range entries {
		path := filepath.Join(d.StateDir, entry.Name())
		if err := access(path, unix.R_OK); errors.Is(err, fs.ErrPermission) && entry.Name() != "lost+found" {
			return failed(check, fmt.Sprintf("%s cannot read %s", user, path), fmt.Sprintf("give all of %s to the daemon's user with chown -R", d.StateDir))
		}
	}
	switch {
	case life == running:
		return ok(check, "the %s is running from %s", d.Role, d.StateDir)
	case dir != d.StateDir:
		return ok(check, "%s will be made at the first start", d.StateDir)
	}
	return ok(check, "%s can write to %s, and no %s is running from it", user, d.StateDir, d.Role)
}

// File is a file or a folder that a setting names. One with no path is not checked.
type File struct {
	Setting, Path string
	// Program is set for one that is run, and not read.
	Program bool
}

func (f File) check(user string) Finding {
	verb, mode, remedy := "read", uint32(unix.R_OK), "correct the path, or let the daemon's user read it"
	if f.Program {
		verb, mode, remedy = "run", unix.X_OK, "give the path of a file, without arguments, that the daemon's user may execute (chmod +x)"
	}
	info, err := os.Stat(f.Path)
	switch {
	case err != nil:
		err = errors.Unwrap(err)
	case f.Program && info.IsDir():
		err = unix.EISDIR
	default:
		err = access(f.Path, mode)
	}
	if err != nil {
		return failed(f.Setting, fmt.Sprintf("%s cannot %s %s: %v", user, verb, f.Path, err), remedy)
	}
	return ok(f.Setting, "%s can %s %s", user, verb, f.Path)
}

func access(path string, mode uint32) error {
	return unix.Faccessat(unix.AT_FDCWD, path, mode, unix.AT_EACCESS)
}
