package statedir

import (
	"os"
	"path/filepath"
	"time"
)

// A restore leaves an empty file, which the controller renames once it has asked the agents
// what was revoked since the backup.
const (
	JustRestoredFile = "restore.new"
	restoredFile     = "restore.done"
)

func has(dir, name string) bool {
	_, err := os.Lstat(filepath.Join(dir, name))
	return err == nil
}

// JustRestored reports whether a directory comes from a backup, and awaits SettleRestore.
func JustRestored(dir string) bool { return has(dir, JustRestoredFile) }

// RestoredAt returns when a directory was restored while it is JustRestored, and else zero.
func RestoredAt(dir string) time.Time {
	info, err := os.Lstat(filepath.Join(dir, JustRestoredFile))
	if err != nil {
		return time.Time{}
	}
	return info.ModTime()
}

// WasRestored reports whether a directory comes from a backup, and so may lack later records.
func WasRestored(dir string) bool { return JustRestored(dir) || has(dir, restoredFile) }

// SettleRestore ends JustRestored.
func SettleRestore(dir string) error {
	return wrap(os.Rename(filepath.Join(dir, JustRestoredFile), filepath.Join(dir, restoredFile)))
}
