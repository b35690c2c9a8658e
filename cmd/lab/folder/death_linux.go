package folder

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"regexp"

	"golang.org/x/sys/unix"
)

// causeName is the file in which a failing supervisor says why.
const causeName = "cause"

// Death is the end of a lab that nobody asked for.
type Death struct {
	// Cause completes the sentence "it died because".
	Cause string
	Log   string
}

func (d *Death) Error() string {
	return fmt.Sprintf("no lab is running: it died because %s\nits log is %s, until \"pathpulse lab down\" or the next \"pathpulse lab up\"", d.Cause, d.Log)
}

// RecordDeath keeps the cause for FindDeath. The caller holds the folder's lock.
func (f Folder) RecordDeath(cause error) error {
	return os.WriteFile(f.join(causeName), []byte(cause.Error()), 0o600)
}

// crashLine is the first line that Go's runtime writes of a crash.
var crashLine = regexp.MustCompile(`(?m)^(panic|fatal error|SIG[A-Z]+): .*`)

// FindDeath returns how the folder's lab died, or nil if there is no lab: one that
// is stopped on purpose takes its folder along. It returns ErrRunning if the lab lives.
func (f Folder) FindDeath() (*Death, error) {
	lock, err := os.Open(f.join(lockName))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	defer lock.Close()
	err = unix.Flock(int(lock.Fd()), unix.LOCK_SH|unix.LOCK_NB)
	if errors.Is(err, unix.EWOULDBLOCK) {
		return nil, ErrRunning
	}
	if err != nil {
		return nil, fmt.Errorf("lock %s: %w", lock.Name(), err)
	}
	log, err := os.ReadFile(f.Log())
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return &Death{Cause: f.cause(log), Log: f.Log()}, nil
}

func (f Folder) cause(log []byte) string {
	if recorded, _ := os.ReadFile(f.join(causeName)); len(recorded) > 0 {
		return string(recorded)
	}
	if crash := crashLine.Find(log); crash != nil {
		return "its supervisor crashed: " + string(crash)
	}
	return "its supervisor was killed: by SIGKILL, for want of memory, or with the machine"
}
