package cli

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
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
	var incidents []*yangtree.Node
	l := treeListing()
	l.filters = []*filter{byNode("whose head or tail is", "head", "tails/node"), byLink("links", "state/branches/link")}
	l.prepare = func(ctx context.Context, s *server) (err error) {
		incidents, err = s.openIncidents(ctx)
		return err
	}
	l.draw = func(w io.Writer, trees []*yangtree.Node) error {
		var lines []string
		for _, tree := range trees {
			lines = append(append(lines, ""), drawTree(tree, incidents)...)
		}
		return render.Lines(w, lines[1:]...)
	}
	return l.command(f, "trees", "Draw each multicast tree, and mark what its incidents suspect")
}

func drawTree(tree *yangtree.Node, incidents []*yangtree.Node) []string {
	state, tails, head := tree.Child("state"), tree.Child("tails"), leaf(tree, "head")
	title := fmt.Sprintf("Tree %s: %s of %s up", leaf(tree, "name"), cmp.Or(leaf(state, "tails-up"), "0"), render.Counted(tails.Len(), "tail"))
	if state == nil {
		title = fmt.Sprintf("Tree %s: not monitored yet", leaf(tree, "name"))
	} else if tails.Len() == 0 {
		title = fmt.Sprintf("Tree %s: no tails", leaf(tree, "name"))
	}
	lines := []string{title, head + " (head)" + marks(tree, head, nil)}

	below := map[string][]*yangtree.Node{}
	for branch := range state.Child("branches").Entries() {
		below[leaf(branch, "from")] = append(below[leaf(branch, "from")], branch)
	}
	drawn := map[string]bool{}
	var grow func(node, indent string)
	grow = func(node, indent string) {
		branches := below[node]
		delete(below, node)
		for i, branch := range branches {
			fork, stem := "├─", "│   "
			if i == len(branches)-1 {
				fork, stem = "└─", "    "
			}
			to := leaf(branch, "to")
			drawn[to] = true
			lines = append(lines, indent+fork+cmp.Or(linkSigns[leaf(branch, "status")], "─")+" "+drawNode(tree, to)+marks(tree, to, branch))
			grow(to, indent+stem)
		}
	}
	grow(head, "")
	for tail := range tails.Entries() {
		if node := leaf(tail, "node"); !drawn[node] {
			lines = append(lines, "··· "+drawNode(tree, node)+" (way not known)"+marks(tree, node, nil))
		}
	}
	if ago := render.Elapsed(leaf(state, "shape", "confirmed"), time.Now()); ago != "" {
		lines = append(lines, "Its shape was traced "+ago+" ago.")
	}

	for _, incident := range incidents {
		if id := leaf(incident, "id"); slices.Contains(state.Child("incidents").Values(), id) {
			lines = append(lines, fmt.Sprintf("Incident %s: %s.", id, leaf(incident, "cause")))
		}
	}
	return lines
}

// linkSigns go by a branch's status.
var linkSigns = map[string]string{"broken": "X", "suspect": "?"}

// drawNode describes a router of a tree, which may be a tail.
func drawNode(tree *yangtree.Node, node string) string {
	tail := treeTail{tree, tree.Child("tails").Entry(node)}
	switch {
	case tail.entry == nil:
		return node
	case tail.losesPackets():
		return node + "  " + tail.status() + ", loses " + lossCell(tail.state())
	case tail.hasHole():
		return node + "  " + tail.status() + ", carries " + sizeCell(tail.state()) + " bytes"
	case tail.word() == "one-way":
		return node + "  up, one-way"
	}
	return node + "  " + tail.status()
}

// marks says what the incidents make of a router, and of the branch that leads to it, if there is one.
func marks(tree *yangtree.Node, node string, branch *yangtree.Node) string {
	var text, link, router string
	switch leaf(branch, "status") {
	case "broken":
		text = "  <- BROKEN: link " + leaf(branch, "link")
	case "suspect":
		link = "link " + leaf(branch, "link")
	}
	if slices.Contains(tree.Child("state").Child("suspect-nodes").Values(), node) {
		router = "router " + node
	}
	if suspects := joined(", ", link, router); suspects != "" {
		text += "  <- suspect: " + suspects
	}
	return text
}
