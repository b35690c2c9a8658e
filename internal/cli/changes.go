package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/internal/cli/render"
	"github.com/pathpulse/pathpulse/internal/yangtree"
)

// maxChangeLines keeps the first load of a large network on a screen or two.
const maxChangeLines = 50

// applied is the outcome of apply.
type applied struct {
	Revision uint64 `json:"revision"`
	// Changed may be true without any Changes, as secrets cannot be compared.
	Changed bool     `json:"changed"`
	Changes []change `json:"changes"`
}

// change is an entry or a value that was added, changed or removed. Only values
// are spelt out.
type change struct {
	Action string          `json:"action"`
	Path   string          `json:"path"`
	Old    json.RawMessage `json:"old,omitempty"`
	New    json.RawMessage `json:"new,omitempty"`
}

// changesBetween compares two roots, which must have no secrets.
func changesBetween(before, after *yangtree.Node) []change {
	changes := []change{}
	for _, e := range yangtree.Diff(before, after) {
		old := before.At(e.Path)
		c := change{Action: "changed", Path: e.Path.String(), Old: valueOf(old), New: valueOf(e.Value)}
		switch {
		case old == nil:
			c.Action = "added"
		case e.Value == nil:
			c.Action = "removed"
		}
		changes = append(changes, c)
	}
	slices.SortStableFunc(changes, func(a, b change) int { return strings.Compare(a.Path, b.Path) })
	return changes
}

func valueOf(n *yangtree.Node) json.RawMessage {
	if n.IsLeaf() || n.Items() != nil {
		return n.JSON(false)
	}
	return nil
}

func (c change) String() string {
	text := fmt.Sprintf("%-7s %s", c.Action, c.Path)
	switch {
	case c.Old != nil && c.New != nil:
		return fmt.Sprintf("%s: %s -> %s", text, c.Old, c.New)
	case c.New != nil:
		return fmt.Sprintf("%s: %s", text, c.New)
	}
	return text
}

func (a *applied) write(w io.Writer, output render.Format) error {
	if output != render.FormatTable {
		return output.Encode(w, a)
	}
	var b strings.Builder
	for _, c := range a.Changes[:min(len(a.Changes), maxChangeLines)] {
		fmt.Fprintln(&b, render.Printable(c.String()))
	}
	if more := len(a.Changes) - maxChangeLines; more > 0 {
		fmt.Fprintf(&b, "and %d more\n", more)
	}
	switch {
	case !a.Changed:
		fmt.Fprintf(&b, "No changes; the revision is still %d.\n", a.Revision)
	case len(a.Changes) == 0:
		fmt.Fprintf(&b, "Committed revision %d, in which only secrets changed.\n", a.Revision)
	default:
		fmt.Fprintf(&b, "Committed revision %d, with %s.\n", a.Revision, render.Counted(len(a.Changes), "change"))
	}
	_, err := io.WriteString(w, b.String())
	return err
}
