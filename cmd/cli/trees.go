package cli

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/pathpulse/pathpulse/cmd/cli/render"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func treeListing() *listing {
	return &listing{
		path:           yangtree.MustPath("/network/trees"),
		controllerOnly: "only a controller sees a whole tree; try `pathpulse show sessions`",
		none:           "No trees.",
	}
}

func showTreesCommand(f *clientFlags) *cobra.Command {
	l := treeListing()
	l.filters = []*filter{byNode("whose head or tail is", "head", "tails/node"), byLink("links")}
	l.draw = func(w io.Writer, trees []*yangtree.Node) error {
		drawings := make([]string, len(trees))
		for i, tree := range trees {
			drawings[i] = drawTree(tree)
		}
		_, err := io.WriteString(w, strings.Join(drawings, "\n"))
		return err
	}
	return l.command(f, "trees", "Draw each multicast tree, with its broken branches marked")
}

func drawTree(tree *yangtree.Node) string {
	state, tails := tree.Child("state"), tree.Child("tails")
	below := map[string][]*yangtree.Node{}
	for branch := range state.Child("branches").Entries() {
		below[leaf(branch, "from")] = append(below[leaf(branch, "from")], branch)
	}
	lines := []string{
		fmt.Sprintf("Tree %s: %s of %s up", leaf(tree, "name"), cmp.Or(leaf(state, "tails-up"), "0"), render.Counted(tails.Len(), "tail")),
		leaf(tree, "head") + " (head)",
	}
	var grow func(node, indent string)
	grow = func(node, indent string) {
		branches := below[node]
		delete(below, node)
		for i, branch := range branches {
			fork, stem := "├─", "│   "
			if i == len(branches)-1 {
				fork, stem = "└─", "    "
			}
			lines = append(lines, indent+fork+drawBranch(branch, tails.Entry(leaf(branch, "to"))))
			grow(leaf(branch, "to"), indent+stem)
		}
	}
	grow(leaf(tree, "head"), "")

	for i, line := range lines {
		lines[i] = render.Printable(line)
	}
	return strings.Join(lines, "\n") + "\n"
}

// drawBranch describes a link and the node that it leads to, which may be a tail.
func drawBranch(branch, tail *yangtree.Node) string {
	broken, text := leaf(branch, "status") == "broken", "─ "
	if broken {
		text = "X "
	}
	text += leaf(branch, "to")
	if tail != nil {
		text += "  " + leaf(tail, "state", "status")
		if state := tail.Child("state"); number(state, "loss", "forward", "recent") > 0 {
			text += ", loses " + lossCell(state)
		}
	}
	if broken {
		text += "  <- BROKEN: link " + leaf(branch, "link")
	}
	return text
}

func showTailsCommand(f *clientFlags) *cobra.Command {
	l := treeListing()
	l.filters = []*filter{byNode("at", "node"), byChoice("status", "/network/trees/tails", "state/status")}
	l.notUp = yangtree.ValuesAt("state/status")
	tails := func(tree *yangtree.Node) []*yangtree.Node {
		return slices.DeleteFunc(slices.Collect(tree.Child("tails").Entries()), func(tail *yangtree.Node) bool { return !l.passes(tail) })
	}
	l.filteredParts = tails
	l.expand = func(tree *yangtree.Node) ([]record, error) { return tailRecords(tree, tails(tree)) }
	l.draw = func(w io.Writer, trees []*yangtree.Node) error {
		rows, now := [][]string{{"TREE", "TAIL", "MODE", "STATUS", "FOR", "LOSS", "REPORTED-BY", "DETAIL"}}, time.Now()
		for _, tree := range trees {
			for _, tail := range tails(tree) {
				state := tail.Child("state")
				rows = append(rows, []string{
					leaf(tree, "name"), leaf(tail, "node"), tailMode(tree, tail), leaf(state, "status"),
					render.Elapsed(leaf(state, "since"), now), lossCell(state), leaf(state, "reported-by"), leaf(state, "detail"),
				})
			}
		}
		if len(rows) == 1 {
			return render.Lines(w, nothingMatches)
		}
		return render.Table(w, withoutEmptyFigures(rows))
	}
	return l.command(f, "tails", "Show every tail of every tree, and who reports on it")
}

func tailMode(tree, tail *yangtree.Node) string {
	return cmp.Or(leaf(tail, "mode"), leaf(tree, "tail-mode"), "active")
}

func tailRecords(tree *yangtree.Node, tails []*yangtree.Node) (records []record, err error) {
	for _, tail := range tails {
		r, err := recordOf(tail, record{"tree": leaf(tree, "name"), "mode": tailMode(tree, tail)})
		if err != nil {
			return nil, err
		}
		records = append(records, r)
	}
	return records, nil
}
