package datastore

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/pathpulse/pathpulse/internal/host/atomicfile"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	// auditSize is where the record starts a new file, and keeps the last as ".1".
	auditSize = 16 << 20
	// auditChanges is how many of a commit's changes its entry lists.
	auditChanges = 100
)

// Audit is the record of who committed what: a line of JSON for each commit. It
// has paths and no values, and so no secrets. A nil Audit records nothing.
type Audit struct{ name string }

// NewAudit returns the record of a state directory.
func NewAudit(stateDir string) *Audit { return &Audit{filepath.Join(stateDir, "commits.jsonl")} }

// Files returns the record's files, oldest first. They need not exist.
func (a *Audit) Files() []string { return []string{a.name + ".1", a.name} }

type auditEntry struct {
	Version  int       `json:"version"`
	Time     time.Time `json:"time"`
	Revision uint64    `json:"revision,omitempty"`
	User     string    `json:"user"`
	Changes  int       `json:"changes"`
	Deleted  []string  `json:"deleted,omitempty"`
	Set      []string  `json:"set,omitempty"`
}

// AuditLine returns the revision's line of the record.
func (r Revision) AuditLine() []byte {
	return auditEntry{Time: r.Time, Revision: r.Number, User: r.User}.line(yangtree.Diff(r.Before, r.After))
}

func (entry auditEntry) line(changes []yangtree.Edit) []byte {
	entry.Version, entry.Changes = 1, len(changes)
	for _, e := range changes[:min(len(changes), auditChanges)] {
		if e.Op == yangtree.Delete {
			entry.Deleted = append(entry.Deleted, e.Path.String())
		} else {
			entry.Set = append(entry.Set, e.Path.String())
		}
	}
	text, _ := json.Marshal(entry) // Text and numbers always encode.
	return append(text, '\n')
}

// Record syncs a commit's line and then makes the commit, so that none is made without one.
// If the commit fails, its line is taken back.
func (a *Audit) Record(user string, changes []yangtree.Edit, commit func() error) error {
	if a == nil || len(changes) == 0 {
		return commit()
	}
	start, err := a.Append(auditEntry{Time: time.Now().UTC(), User: user}.line(changes))
	if err != nil {
		return fmt.Errorf("recording the commit: %w", err)
	}
	if err = a.Sync(); err == nil {
		err = commit()
	}
	if err != nil {
		_ = os.Truncate(a.name, start) // A line too many is the lesser harm.
	}
	return err
}

// Append adds a line whole or not at all, and returns where in the file it starts.
func (a *Audit) Append(line []byte) (start int64, err error) {
	if info, err := os.Stat(a.name); err == nil && info.Size() > auditSize {
		if err := errors.Join(a.Sync(), os.Rename(a.name, a.name+".1")); err != nil {
			return 0, err
		}
	}
	f, err := os.OpenFile(a.name, os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return 0, err
	}
	defer f.Close()
	if start, err = endLine(f); err != nil {
		return 0, err
	}
	if start == 0 {
		err = atomicfile.Sync(filepath.Dir(a.name))
	}
	if err == nil {
		_, err = f.Write(line)
	}
	if err != nil {
		_ = f.Truncate(start) // Else endLine sets it apart.
	}
	return start, err
}

// Sync returns once the lines are on disk.
func (a *Audit) Sync() error { return atomicfile.Sync(a.name) }

// endLine keeps a line that a crash cut short from spoiling the next. It returns the file's size.
func endLine(f *os.File) (int64, error) {
	info, err := f.Stat()
	if err != nil || info.Size() == 0 {
		return 0, err
	}
	var last [1]byte
	if _, err = f.ReadAt(last[:], info.Size()-1); err != nil || last[0] == '\n' {
		return info.Size(), err
	}
	_, err = f.WriteString("\n")
	return info.Size() + 1, err
}
