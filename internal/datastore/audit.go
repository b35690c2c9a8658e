package datastore

import (
	"encoding/json"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/pathpulse/pathpulse/internal/yangtree"
)

const (
	// auditSize is where the record starts a new file, and keeps the last as ".1".
	auditSize = 16 << 20
	// auditChanges is how many of a commit's changes its entry lists.
	auditChanges = 100
)

// Audit is the record of who committed what: a line of JSON for each commit. It
// has paths and no values, and so no secrets. Nothing is ever read back from it, so
// commits do not wait for it to be synced. A nil Audit records nothing.
type Audit struct {
	name string
	log  *slog.Logger
}

// NewAudit returns the record of a state directory.
func NewAudit(stateDir string, log *slog.Logger) *Audit {
	return &Audit{filepath.Join(stateDir, "commits.jsonl"), log}
}

type auditEntry struct {
	Version int       `json:"version"`
	Time    time.Time `json:"time"`
	User    string    `json:"user"`
	Changes int       `json:"changes"`
	Deleted []string  `json:"deleted,omitempty"`
	Set     []string  `json:"set,omitempty"`
}

// Record notes changes that have been committed. A failure is logged, and does
// not undo them.
func (a *Audit) Record(user string, changes []yangtree.Edit) {
	if a == nil || len(changes) == 0 {
		return
	}
	entry := auditEntry{Version: 1, Time: time.Now().UTC(), User: user, Changes: len(changes)}
	for _, e := range changes[:min(len(changes), auditChanges)] {
		if e.Op == yangtree.Delete {
			entry.Deleted = append(entry.Deleted, e.Path.String())
		} else {
			entry.Set = append(entry.Set, e.Path.String())
		}
	}
	if err := a.append(entry); err != nil {
		a.log.Error("cannot record a commit", "user", user, "error", err)
	}
}

func (a *Audit) append(entry auditEntry) error {
	if info, err := os.Stat(a.name); err == nil && info.Size() > auditSize {
		if err := os.Rename(a.name, a.name+".1"); err != nil {
			return err
		}
	}
	f, err := os.OpenFile(a.name, os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	if err = endLine(f); err == nil {
		err = json.NewEncoder(f).Encode(entry)
	}
	return errors.Join(err, f.Close())
}

// endLine keeps a line that a crash or a full disk cut short from spoiling the next.
func endLine(f *os.File) error {
	info, err := f.Stat()
	if err != nil || info.Size() == 0 {
		return err
	}
	var last [1]byte
	if _, err = f.ReadAt(last[:], info.Size()-1); err == nil && last[0] != '\n' {
		_, err = f.WriteString("\n")
	}
	return err
}
