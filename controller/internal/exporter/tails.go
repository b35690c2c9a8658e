package exporter

import (
	"cmp"
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/internal/rpc/metrics"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// mostNamed is how many trees, and how many sites, have series of their own.
const mostNamed = 250

// tailCount has the tails of a tree or a site. Other is those of which neither is known, or that are disabled.
type tailCount struct{ up, down, other float64 }

func (c tailCount) plus(d tailCount) tailCount {
	return tailCount{c.up + d.up, c.down + d.down, c.other + d.other}
}

func countOf(status string) tailCount {
	switch status {
	case "up":
		return tailCount{up: 1}
	case "down", "never-joined", "misforwarding":
		return tailCount{down: 1}
	}
	return tailCount{other: 1}
}

func tailFamilies() []metrics.Family {
	return []metrics.Family{{
		Name: prefix + "tails_by_tree", Help: "Each tree's tails. Beyond 250 trees, the best are summed under an empty name.",
		Labels: []string{"tree", "state"}, Read: tailsBy(func(tree, _ *yangtree.Node) string { return tree.Child("name").Value() }),
	}, {
		Name: prefix + "tails_by_site", Help: "The trees that each router is a tail of. Beyond 250 routers, the best are summed under an empty name.",
		Labels: []string{"site", "state"}, Read: tailsBy(func(_, tail *yangtree.Node) string { return tail.Child("node").Value() }),
	}}
}

// tailsBy counts tails under the names that a function gives them.
func tailsBy(nameOf func(tree, tail *yangtree.Node) string) func(*yangtree.Node, metrics.Emit) {
	return func(root *yangtree.Node, emit metrics.Emit) {
		counts := map[string]tailCount{}
		for tree := range root.Child("network").Child("trees").Entries() {
			for tail := range tree.Child("tails").Entries() {
				name := nameOf(tree, tail)
				counts[name] = counts[name].plus(countOf(tail.Child("state").Child("status").Value()))
			}
		}
		worstFirst := slices.SortedFunc(maps.Keys(counts), func(a, b string) int {
			return cmp.Or(cmp.Compare(counts[b].down, counts[a].down), cmp.Compare(counts[b].other, counts[a].other), cmp.Compare(a, b))
		})
		var rest tailCount
		for _, name := range worstFirst[min(len(worstFirst), mostNamed):] {
			rest = rest.plus(counts[name])
			delete(counts, name)
		}
		counts[""] = rest
		for name, c := range counts {
			emit(c.up, name, "up")
			emit(c.down, name, "down")
			emit(c.other, name, "other")
		}
	}
}
