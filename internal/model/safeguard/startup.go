package safeguard

import (
	"fmt"
	"strings"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Startup is the change that a daemon's start-up file asks for.
type Startup struct {
	File string
	// Loaded is the config as it was when a file was last loaded, or nil if that is not known.
	Loaded *yangtree.Node
	// Stored is the config now, and Wanted the file's.
	Stored, Wanted *yangtree.Node
	AllowRemoval   bool
	// Blame names the commits since Loaded that changed any of the paths.
	Blame func([]yangtree.Path) []string
}

// Refusal is why a start-up file is not loaded. Its daemon runs on with the stored
// config, since one that stopped would monitor nothing.
type Refusal struct {
	file    string
	reasons []string
}

func (r *Refusal) Error() string {
	return fmt.Sprintf("the file %q was refused, and what is stored stays in force: %s", r.file, strings.Join(r.reasons, ". Also, "))
}

// Check returns a *Refusal if the file would undo later commits, or is a mass removal.
func (s Startup) Check() error {
	var reasons []string
	if undone := s.undone(); len(undone) > 0 {
		commits := "later commits"
		if names := s.Blame(undone); len(names) > 0 {
			commits += " (" + firstFew(names, func(name string) string { return name }) + ")"
		}
		reasons = append(reasons, fmt.Sprintf("it would undo %s, at %s; to keep them, bring the file up to date (`pathpulse diff` lists what differs), "+
			"or to undo them, `pathpulse apply` the file", commits, firstFew(undone, yangtree.Path.String)))
	}
	if r := MassRemoval(s.Stored, s.Wanted); r != nil && !s.AllowRemoval {
		reasons = append(reasons, fmt.Sprintf("it would remove %s; if that is meant, `pathpulse apply --allow-removal` the file, or start with --allow-removal", r))
	}
	if len(reasons) == 0 {
		return nil
	}
	return &Refusal{s.File, reasons}
}

// undone returns where the file would change what has been changed since it was last loaded.
func (s Startup) undone() (paths []yangtree.Path) {
	for _, e := range yangtree.Diff(s.Stored, s.Wanted) {
		if s.Loaded == nil || !yangtree.Equal(s.Loaded.At(e.Path), s.Stored.At(e.Path)) {
			paths = append(paths, e.Path)
		}
	}
	return paths
}
