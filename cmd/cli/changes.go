package cli

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/rpc/commits"
)

// maxLines keeps the first load of a large network on a screen or two.
const maxLines = 50

// shortList is the most names that a changed list is printed whole with.
const shortList = 8

// applied is the outcome of apply or rollback.
type applied struct {
	Revision uint64 `json:"revision"`
	Changed  bool   `json:"changed"`
	DryRun   bool   `json:"dry-run,omitempty"`
	commits.Outcome
	Wait *readiness `json:"wait,omitempty"`
}

func changeLines(changes []commits.Change) []string {
	lines := make([]string, len(changes))
	for i, c := range changes {
		lines[i] = fmt.Sprintf("%-7s %s", c.Action, c.Path)
		switch {
		case c.Secret:
			lines[i] += " (a secret)"
		case c.Old != nil && c.New != nil:
			lines[i] += ": " + cmp.Or(listChange(c.Old, c.New), fmt.Sprintf("%s -> %s", c.Old, c.New))
		case c.New != nil:
			lines[i] += fmt.Sprintf(": %s", c.New)
		}
	}
	return lines
}

// listChange says what a long list of names gains and loses. It is empty for any other value, and
// where the names that stay have changed places.
func listChange(before, after []byte) string {
	var was, is []string
	if json.Unmarshal(before, &was) != nil || json.Unmarshal(after, &is) != nil || min(len(was), len(is)) <= shortList {
		return ""
	}
	kept, lost := partition(was, is)
	stayed, gained := partition(is, was)
	if !slices.Equal(kept, stayed) {
		return ""
	}
	var parts []string
	if len(gained) > 0 {
		parts = append(parts, "gains "+strings.Join(gained, ", "))
	}
	if len(lost) > 0 {
		parts = append(parts, "loses "+strings.Join(lost, ", "))
	}
	return strings.Join(parts, "; ")
}

// partition returns the names that are among some others, and the rest.
func partition(names, others []string) (among, rest []string) {
	set := make(map[string]bool, len(others))
	for _, name := range others {
		set[name] = true
	}
	for _, name := range names {
		if set[name] {
			among = append(among, name)
		} else {
			rest = append(rest, name)
		}
	}
	return among, rest
}

// abridged returns the first lines, and one that counts the rest.
func abridged(lines []string, most int) []string {
	if len(lines) <= most+1 {
		return lines
	}
	return append(lines[:most:most], fmt.Sprintf("and %d more", len(lines)-most))
}

func (a *applied) write(w io.Writer, output render.Format) error {
	if output != render.FormatTable {
		return output.Encode(w, a)
	}
	lines := changeLines(a.Changes)
	if !a.DryRun {
		lines = abridged(lines, maxLines)
	}
	if n := len(a.KeptSecrets); n > 0 {
		lines = append(lines, fmt.Sprintf("Keeping %s that the config leaves out.", render.Counted(n, "stored secret")))
	}
	if a.MassRemoval != nil {
		lines = append(lines, fmt.Sprintf("This removes %s.", a.MassRemoval))
	}
	switch changes := render.Counted(len(a.Changes), "change"); {
	case !a.Changed:
		lines = append(lines, fmt.Sprintf("No changes; the revision is still %d.", a.Revision))
	case a.DryRun:
		lines = append(lines, fmt.Sprintf("The server would accept %s. Nothing was committed.", changes))
	default:
		lines = append(lines, fmt.Sprintf("Committed revision %d, with %s.", a.Revision, changes))
	}
	return render.Lines(w, lines...)
}
