package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
)

// Create is Fill for a new file in a folder that nobody tidies. Where the system can, the
// file has no name until it is whole, so a writer that is killed leaves nothing. Elsewhere
// the next Create of that name removes what it left.
func Create(name string, mode fs.FileMode, fill func(*os.File) error) error {
	Tidy(name)
	dir := filepath.Dir(name)
	f, err := openUnnamed(dir)
	if err != nil {
		return Fill(name, mode, fill)
	}
	defer f.Close()
	if err := errors.Join(fill(f), f.Chmod(mode), f.Sync()); err != nil {
		return err
	}
	if err := giveName(f, name); err != nil {
		return err
	}
	return Sync(dir)
}
