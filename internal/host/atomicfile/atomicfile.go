// Package atomicfile writes files so that neither a reader nor a crash ever finds
// one half written.
package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
)

// Write replaces the named file with one that holds data, and syncs it.
func Write(name string, data []byte, mode fs.FileMode) error {
	return Fill(name, mode, func(f *os.File) error {
		_, err := f.Write(data)
		return err
	})
}

// Fill is Write for the content that fill writes. If that fails, nothing changes.
func Fill(name string, mode fs.FileMode, fill func(*os.File) error) error {
	dir := filepath.Dir(name)
	f, err := os.CreateTemp(dir, temporaryPrefix(name))
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	if err := errors.Join(fill(f), f.Chmod(mode), f.Sync(), f.Close()); err != nil {
		return err
	}
	if err := os.Rename(f.Name(), name); err != nil {
		return err
	}
	return Sync(dir)
}

// Sync returns once a file, or the entries of a folder, are on disk.
func Sync(name string) error {
	f, err := os.Open(name)
	if err != nil {
		return err
	}
	return errors.Join(f.Sync(), f.Close())
}

func temporaryPrefix(name string) string { return "." + filepath.Base(name) + "." }

// Tidy removes what it can of that which killed writers of the named file left
// beside it. Only the file's one writer may call it.
func Tidy(name string) {
	entries, _ := os.ReadDir(filepath.Dir(name))
	for _, entry := range entries {
		suffix, ours := strings.CutPrefix(entry.Name(), temporaryPrefix(name))
		if _, err := strconv.ParseUint(suffix, 10, 64); ours && err == nil {
			os.Remove(filepath.Join(filepath.Dir(name), entry.Name()))
		}
	}
}
