// Package formatfile gives a folder a format version, in a small file of its own. It also has
// the refusal of anything that is stored in a newer format.
package formatfile

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/pathpulse/pathpulse/internal/host/atomicfile"
)

// ErrNewer is in each error from Newer. Its text is the remedy.
var ErrNewer = errors.New("run the release that wrote it")

// Newer is the error for something whose format is above the newest that this release knows.
// What is a file's name, or "it".
func Newer(what string, found, known int) error {
	return fmt.Errorf("%s has format %d, and this release reads up to %d; %w", what, found, known, ErrNewer)
}

// Format is that of one kind of folder. Its file is KIND.format, with the line
// "pathpulse-KIND VERSION".
type Format struct {
	Kind    string
	Version int
}

func (f Format) file(dir string) string { return filepath.Join(dir, f.Kind+".format") }

func (f Format) magic() string { return "pathpulse-" + f.Kind + " " }

// Check refuses a folder whose version is newer or unreadable. One that has none
// passes, since other tools may have filled it.
func (f Format) Check(dir string) error {
	_, err := f.read(dir)
	return err
}

// Mark is Check, and gives this version to a folder that has none.
func (f Format) Mark(dir string) error {
	if version, err := f.read(dir); version > 0 || err != nil {
		return err
	}
	return f.Raise(dir)
}

// Raise is Mark for a folder with an older version too.
func (f Format) Raise(dir string) error {
	if version, err := f.read(dir); version == f.Version || err != nil {
		return err
	}
	return atomicfile.Write(f.file(dir), fmt.Appendf(nil, "%s%d\n", f.magic(), f.Version), 0o644)
}

// read returns 0 for a folder without a version.
func (f Format) read(dir string) (int, error) {
	name := f.file(dir)
	data, err := os.ReadFile(name)
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	text, ours := strings.CutPrefix(strings.TrimSpace(string(data)), f.magic())
	version, err := strconv.Atoi(text)
	switch {
	case !ours || err != nil || version < 1:
		return 0, fmt.Errorf("%s is damaged: it gives no format version", name)
	case version > f.Version:
		return 0, Newer(name, version, f.Version)
	}
	return version, nil
}
