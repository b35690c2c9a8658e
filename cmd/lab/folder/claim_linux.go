package folder

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/cmd/clientctx"
	"github.com/pathpulse/pathpulse/internal/pki"
)

const (
	// lockName also marks the folder as ours to delete.
	lockName        = "pathpulse-lab.lock"
	previousContext = "previous-context.json"
)

// ErrRunning means that a lab holds the folder.
var ErrRunning = errors.New(`a lab is already running; remove it with "pathpulse lab down", or set PATHPULSE_HOME to another folder to run a second one`)

// Claim makes the folder, or empties a stale one, and locks it until every copy
// of the returned file is closed.
func (f Folder) Claim() (*os.File, error) {
	if err := os.MkdirAll(string(f), 0o700); err != nil {
		return nil, fmt.Errorf("make the lab's folder: %w; set PATHPULSE_HOME to a folder that you may write", err)
	}
	entries, err := os.ReadDir(string(f))
	if err != nil {
		return nil, err
	}
	if len(entries) > 0 && !slices.ContainsFunc(entries, isLock) {
		return nil, fmt.Errorf("%s holds files that no lab made; move them, or set PATHPULSE_HOME to another folder", f)
	}
	// The mode guards the keys, and the socket that runs commands.
	if err := os.Chmod(string(f), 0o700); err != nil {
		return nil, err
	}
	lock, err := f.lock(os.O_CREATE)
	if err != nil {
		return nil, err
	}
	if err := f.empty(); err != nil {
		lock.Close()
		return nil, err
	}
	return lock, nil
}

// IsInLab reports whether an absolute path is in the folder of a lab, running or dead, of any home.
func IsInLab(path string) bool {
	for dir := filepath.Dir(path); dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Lstat(filepath.Join(dir, lockName)); err == nil {
			return true
		}
	}
	return false
}

func isLock(e fs.DirEntry) bool { return e.Name() == lockName }

func (f Folder) lock(flags int) (*os.File, error) {
	lock, err := os.OpenFile(f.join(lockName), os.O_RDWR|flags, 0o600)
	if err != nil {
		return nil, err
	}
	var stat unix.Stat_t
	if err = lockExclusively(int(lock.Fd())); err == nil {
		err = unix.Fstat(int(lock.Fd()), &stat)
	}
	if err == nil && stat.Nlink > 0 {
		return lock, nil
	}
	lock.Close()
	switch {
	case err == nil: // Its last holder removed it just now.
		return f.lock(flags)
	case errors.Is(err, unix.EWOULDBLOCK):
		return nil, ErrRunning
	}
	return nil, fmt.Errorf("lock %s: %w", lock.Name(), err)
}

// lockExclusively fails if the lock has an owner. It waits for those who share it,
// as FindDeath does for a moment.
func lockExclusively(fd int) error {
	for {
		if err := unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB); !errors.Is(err, unix.EWOULDBLOCK) {
			return err
		}
		if err := unix.Flock(fd, unix.LOCK_SH|unix.LOCK_NB); err != nil {
			return err
		}
		if err := unix.Flock(fd, unix.LOCK_UN); err != nil {
			return err
		}
		time.Sleep(time.Millisecond)
	}
}

// RemoveStale removes what a lab that died left, if anything. It returns
// ErrRunning if the lab lives.
func (f Folder) RemoveStale() error {
	lock, err := f.lock(0)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return err
	}
	defer lock.Close()
	return f.Remove()
}

// Remove deletes the folder, whose lock the caller holds.
func (f Folder) Remove() error {
	if err := f.empty(); err != nil {
		return err
	}
	if err := os.Remove(f.join(lockName)); err != nil {
		return err
	}
	if err := os.Remove(string(f)); !errors.Is(err, unix.ENOTEMPTY) { // If not, the next lab has it.
		return err
	}
	return nil
}

// empty leaves only the lock, so that a folder half emptied is still known as ours.
func (f Folder) empty() error {
	if err := f.restoreContext(); err != nil {
		return err
	}
	if err := pki.ForgetAuthority(f.Authority(), f.Home()); err != nil {
		return err
	}
	entries, err := os.ReadDir(string(f))
	for _, e := range slices.DeleteFunc(entries, isLock) {
		err = errors.Join(err, os.RemoveAll(f.join(e.Name())))
	}
	return err
}

// SaveContext points client commands at the lab's controller, until the folder
// is removed. Then they go back to the server that they had before.
func (f Folder) SaveContext(c clientctx.Context) error {
	if previous, err := clientctx.Load(); err == nil && !f.Owns(previous) {
		text, err := json.Marshal(previous)
		if err != nil {
			return err
		}
		if err := os.WriteFile(f.join(previousContext), text, 0o600); err != nil {
			return err
		}
	}
	return clientctx.Save(c)
}

// Owns reports whether c has the certificates that SaveContext gives to client commands.
func (f Folder) Owns(c clientctx.Context) bool { return c.TLSDir == f.Client(pki.Admin) }

func (f Folder) restoreContext() error {
	if current, _ := clientctx.Load(); !f.Owns(current) { // One that cannot be read is not ours.
		return nil
	}
	var previous clientctx.Context
	if text, err := os.ReadFile(f.join(previousContext)); err == nil && json.Unmarshal(text, &previous) == nil {
		return clientctx.Save(previous)
	}
	return clientctx.Remove()
}
