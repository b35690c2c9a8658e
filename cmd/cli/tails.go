package cli

import (
	"cmp"
	"io"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// treeTail is an entry of a tree's tails, with the tree's own entry.
type treeTail struct{ tree, entry *yangtree.Node }

func (t treeTail) channel() string       { return leaf(t.tree, "name") }
func (t treeTail) site() string          { return leaf(t.entry, "node") }
func (t treeTail) state() *yangtree.Node { return t.entry.Child("state") }

// status is "unknown" for a tail of a tree that is on hold.
func (t treeTail) status() string { return cmp.Or(leaf(t.state(), "status"), "unknown") }

// mode is the tail's own, or else its receiver group's, or else the tree's.
func (t treeTail) mode() string {
	return cmp.Or(leaf(t.entry, "mode"), leaf(t.state(), "mode"), leaf(t.tree, "tail-mode"), "active")
}

func (t treeTail) hasHole() bool { return isHole(t.state().Child("size").Child("forward")) }

func (t treeTail) losesPackets() bool { return number(t.state(), "loss", "forward", "recent") > 0 }

func showTailsCommand(f *clientFlags) *cobra.Command {
	var list bool
	l := treeListing()
	l.filters = []*filter{byNode("at", "node"), byChoice("status", "/network/trees/tails", "state/status")}
	l.notUp = yangtree.ValuesAt("state/status")
	l.filteredParts = func(tree *yangtree.Node) []*yangtree.Node {
		return slices.DeleteFunc(slices.Collect(tree.Child("tails").Entries()), func(tail *yangtree.Node) bool { return !l.passes(tail) })
	}
	tailsOf := func(trees ...*yangtree.Node) (tails []treeTail) {
		for _, tree := range trees {
			for _, entry := range l.filteredParts(tree) {
				tails = append(tails, treeTail{tree, entry})
			}
		}
		return tails
	}
	l.expand = func(tree *yangtree.Node) ([]record, error) { return tailRecords(tailsOf(tree)) }
	l.draw = func(w io.Writer, trees []*yangtree.Node) error {
		switch tails, filtered := tailsOf(trees...), len(l.tests) > 0; {
		case len(tails) == 0 && filtered:
			return render.Lines(w, nothingMatches)
		case len(tails) == 0:
			return render.Lines(w, "No tails.")
		case list || filtered: // In a grid, a tail that is filtered out would look like none.
			return writeTailList(w, tails)
		default:
			return writeTailGrid(w, tails)
		}
	}
	cmd := l.command(f, "tails", "Show a grid of sites by channels, and what is amiss with any tail")
	cmd.Flags().BoolVar(&list, "list", false, "show a row for each tail, as any filter does")
	return cmd
}

func writeTailList(w io.Writer, tails []treeTail) error {
	rows, now := [][]string{{"TREE", "TAIL", "MODE", "STATUS", "FOR", "LOSS", "SIZE", "REPORTED-BY", "DETAIL"}}, time.Now()
	for _, tail := range tails {
		state := tail.state()
		rows = append(rows, []string{
			tail.channel(), tail.site(), tail.mode(), leaf(state, "status"),
			render.Elapsed(leaf(state, "since"), now), lossCell(state), sizeCell(state), leaf(state, "reported-by"), leaf(state, "detail"),
		})
	}
	return render.Table(w, withoutEmptyFigures(rows))
}

func tailRecords(tails []treeTail) (records []record, err error) {
	for _, tail := range tails {
		r, err := recordOf(tail.entry, record{"tree": tail.channel(), "mode": tail.mode()})
		if err != nil {
			return nil, err
		}
		records = append(records, r)
	}
	return records, nil
}
