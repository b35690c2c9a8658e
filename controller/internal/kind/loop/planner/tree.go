package planner

import (
	"cmp"
	"math"
	"slices"

	"github.com/pathpulse/pathpulse/internal/network"
)

// tree has a way with the fewest hops from a root to each node that it reaches.
type tree map[string][]network.Hop

// newTree leaves out one link, if that is named. Of equal ways it takes the one whose last link has
// the first name, so that the choice does not depend on the rest of the network.
func newTree(t *network.Topology, root, without string) tree {
	ways := tree{root: nil}
	for level := []string{root}; len(level) > 0; {
		last := map[string]network.Hop{}
		for _, node := range level {
			for _, hop := range t.Leaving(node) {
				_, nearer := ways[hop.To]
				if other, taken := last[hop.To]; !nearer && hop.Link != without && (!taken || hop.Link < other.Link) {
					last[hop.To] = hop
				}
			}
		}
		level = level[:0]
		for node, hop := range last {
			ways[node] = append(slices.Clip(ways[hop.From]), hop)
			level = append(level, node)
		}
	}
	return ways
}

// compare puts the node that is nearer the root first.
func (t tree) compare(a, b string) int {
	return cmp.Or(cmp.Compare(t.distance(a), t.distance(b)), cmp.Compare(a, b))
}

func (t tree) distance(node string) int {
	if way, reached := t[node]; reached {
		return len(way)
	}
	return math.MaxInt
}
