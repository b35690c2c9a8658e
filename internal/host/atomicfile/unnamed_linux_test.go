package atomicfile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

// What the folder holds in the middle of the write is what a kill would leave.
func TestCreateLeavesNothingForAKillToStrand(t *testing.T) {
	dir := t.TempDir()
	name := filepath.Join(dir, "noc.backup")
	if err := os.WriteFile(filepath.Join(dir, ".noc.backup.123"), []byte("left by an earlier run"), 0o600); err != nil {
		t.Fatal(err)
	}
	fill := func(f *os.File) error {
		_, err := f.WriteString("keys")
		if again, readErr := os.ReadFile(f.Name()); string(again) != "keys" {
			t.Errorf("read back %q, %v", again, readErr)
		}
		return err
	}
	err := Create(name, 0o600, func(f *os.File) error {
		if entries, _ := os.ReadDir(dir); len(entries) > 0 {
			t.Errorf("the folder has %v", entries)
		}
		return fill(f)
	})
	if data, _ := os.ReadFile(name); err != nil || string(data) != "keys" {
		t.Errorf("got %q, %v", data, err)
	}
	if err := Create(name, 0o600, fill); !errors.Is(err, fs.ErrExist) {
		t.Errorf("over a file that exists: %v", err)
	}
}
