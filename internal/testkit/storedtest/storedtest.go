// Package storedtest gives tests what each format version stored, which every later
// release must open, and a way to see that a folder was left untouched.
package storedtest

import (
	"archive/zip"
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

// The fixtures. testdata/README.md says what they hold. Never make them anew.
const (
	ControllerState = "controller-1.zip"
	AgentState      = "agent-1.zip"
	Backup          = "controller-1.backup"

	AgentState2 = "agent-2.zip"
	Backup2     = "controller-2.backup"

	Topology = "topology-1.backup"
)

//go:embed testdata/*.zip testdata/*.backup
var fixtures embed.FS

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// File returns the path of the test's own copy of a fixture.
func File(t testing.TB, fixture string) string {
	t.Helper()
	data, err := fixtures.ReadFile("testdata/" + fixture)
	check(t, err)
	name := filepath.Join(t.TempDir(), fixture)
	check(t, os.WriteFile(name, data, 0o600))
	return name
}

// Unpack returns the path of the test's own copy of a fixture that is a folder.
func Unpack(t testing.TB, fixture string) string {
	t.Helper()
	data, err := fixtures.ReadFile("testdata/" + fixture)
	check(t, err)
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	check(t, err)
	dir := t.TempDir()
	check(t, os.CopyFS(dir, archive))
	return dir
}

// Contents returns the mode of everything under dir, and the digest of each file, by path.
func Contents(t testing.TB, dir string) map[string]string {
	t.Helper()
	contents := map[string]string{}
	check(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, _ fs.DirEntry, err error) error {
		if err != nil || name == "." {
			return err
		}
		info, err := os.Lstat(filepath.Join(dir, name))
		if err != nil {
			return err
		}
		if contents[name] = info.Mode().String(); !info.Mode().IsRegular() {
			return nil
		}
		data, err := os.ReadFile(filepath.Join(dir, name))
		contents[name] += fmt.Sprintf(" %x", sha256.Sum256(data))
		return err
	}))
	return contents
}

// Edit replaces a file's content with what change makes of it.
func Edit(t testing.TB, name string, change func([]byte) []byte) {
	t.Helper()
	data, err := os.ReadFile(name)
	check(t, err)
	check(t, os.WriteFile(name, change(data), 0o600))
}
