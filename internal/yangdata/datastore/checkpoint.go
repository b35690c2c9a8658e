package datastore

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Checkpoint keeps the config from before a commit that awaits confirmation, so
// that a restart can bring it back. It is a Journal that exists only meanwhile.
type Checkpoint struct {
	name   string
	schema *yangtree.Schema
}

// NewCheckpoint returns the checkpoint of a state directory.
func NewCheckpoint(stateDir string, schema *yangtree.Schema) Checkpoint {
	return Checkpoint{filepath.Join(stateDir, "rollback.journal"), schema}
}

// Save returns once the config is on disk.
func (c Checkpoint) Save(config *yangtree.Node) error {
	j, err := OpenJournal(c.name, c.schema)
	if err != nil {
		return err
	}
	defer j.Close()
	return j.Write(config, "")
}

// Restore hands the saved config, if there is one, to commit, and then clears it.
func (c Checkpoint) Restore(commit func(*yangtree.Node) error) error {
	if _, err := os.Stat(c.name); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	j, err := OpenJournal(c.name, c.schema)
	if err != nil {
		return err
	}
	defer j.Close()
	if err := commit(j.Config()); err != nil {
		return fmt.Errorf("roll back a commit that was never confirmed, to %s: %w", c.name, err)
	}
	return c.Clear()
}

// Clear returns once not even a crash can bring the checkpoint back.
func (c Checkpoint) Clear() error {
	if err := os.Remove(c.name); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	dir, err := os.Open(filepath.Dir(c.name))
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}
