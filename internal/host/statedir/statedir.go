// Package statedir looks after a server's state directory as a whole: its format
// version, and who may use a controller's.
package statedir

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/internal/host/formatfile"
)

// format must rise with that of anything in the directory, so that an older release
// stops before it has opened any of it.
var format = formatfile.Format{Kind: "state", Version: 2}

// Entries of a controller's state directory.
const (
	// FormatFile has the version of the directory.
	FormatFile = "state.format"
	// LockFile is locked by the process that uses the directory.
	LockFile = "controller.lock"
	// RestoringFile exists until a restore has finished.
	RestoringFile = "restore.incomplete"
	// NATSDir holds the embedded servers' streams.
	NATSDir = "nats"
)

// ErrInUse is wrapped by the error of Lock for a directory that another process has.
var ErrInUse = errors.New("another controller is using it, or a backup or a restore is")

// Check refuses a directory that this release must leave alone. It writes nothing.
func Check(dir string) error {
	if _, err := os.Lstat(filepath.Join(dir, RestoringFile)); err == nil {
		return fmt.Errorf("state directory %s: a restore into it has not finished; if none is running, empty it and restore again", dir)
	}
	return wrap(format.Check(dir))
}

// Prepare is Check for a server. It makes the directory, and gives it a version.
func Prepare(dir string) error {
	if err := Check(dir); err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return wrap(err)
	}
	return wrap(format.Mark(dir))
}

// Upgrade keeps older releases out from now on. A server calls it once it has found that it
// can read what the directory has, so that one which it refuses stays as it was.
func Upgrade(dir string) error { return wrap(format.Raise(dir)) }

// Lock keeps other processes out of a controller's directory.
func Lock(dir string) (unlock func(), err error) {
	file, err := os.OpenFile(filepath.Join(dir, LockFile), os.O_CREATE|os.O_RDWR, 0o600)
	if err != nil {
		return nil, wrap(err)
	}
	if err := unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB); err != nil {
		file.Close()
		if errors.Is(err, unix.EWOULDBLOCK) {
			err = fmt.Errorf("%w; stop that one, or choose another directory", ErrInUse)
		}
		return nil, fmt.Errorf("state directory %s: %w", dir, err)
	}
	return func() { file.Close() }, nil
}

// CheckOwner keeps a command from leaving files in a directory that its server,
// which runs as another user, could then not read.
func CheckOwner(dir string) error {
	var stat unix.Stat_t
	if err := unix.Stat(dir, &stat); err != nil {
		return fmt.Errorf("state directory %s: %w", dir, err)
	}
	if int(stat.Uid) != os.Geteuid() {
		return fmt.Errorf("state directory %s belongs to user %d, who could not read what this writes there: run it as that user, with sudo -u", dir, stat.Uid)
	}
	return nil
}

func wrap(err error) error {
	if err != nil {
		return fmt.Errorf("state directory: %w", err)
	}
	return nil
}
