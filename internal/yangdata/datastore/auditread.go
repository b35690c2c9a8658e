package datastore

import (
	"bytes"
	"encoding/json"
	"os"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Recorded is a commit as the record has it.
type Recorded struct {
	Time time.Time
	User string
	// Paths are where it made changes. That is the root, if they were too many to list.
	Paths []yangtree.Path
}

// Touches reports whether the commit changed something at, above or beneath a path.
func (r Recorded) Touches(at yangtree.Path) bool {
	return slices.ContainsFunc(r.Paths, func(p yangtree.Path) bool { return p.HasPrefix(at) || at.HasPrefix(p) })
}

// Read returns the commits that can be read, oldest first.
func (a *Audit) Read() (commits []Recorded) {
	for _, name := range a.Files() {
		data, _ := os.ReadFile(name) // A missing file has none.
		for line := range bytes.Lines(data) {
			var entry auditEntry
			if json.Unmarshal(line, &entry) == nil {
				commits = append(commits, entry.recorded())
			}
		}
	}
	return commits
}

func (e auditEntry) recorded() Recorded {
	r := Recorded{Time: e.Time, User: e.User}
	for _, text := range slices.Concat(e.Deleted, e.Set) {
		at, _ := yangtree.ParsePath(text) // What cannot be read could be anywhere.
		r.Paths = append(r.Paths, at)
	}
	if e.Changes > len(r.Paths) {
		r.Paths = []yangtree.Path{nil}
	}
	return r
}
