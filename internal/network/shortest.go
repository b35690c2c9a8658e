package network

import (
	"math/big"
	"slices"
)

// ShortestPaths returns the path with the fewest hops from a node to each other node
// that it can reach.
//
// Ties are broken by the set of links, read as a binary number. That number is
// unique and adds up along a path, so the way back is the same links reversed,
// and every router on a path agrees with it.
func (t *Topology) ShortestPaths(from string) map[string][]Hop {
	type candidate struct {
		hops  []Hop
		links *big.Int
	}
	bitOf := map[string]int{}
	for i, link := range t.Links() {
		bitOf[link.Name] = i
	}
	paths := map[string][]Hop{from: nil}
	frontier := map[string]candidate{from: {links: new(big.Int)}}
	for len(frontier) > 0 {
		next := map[string]candidate{}
		for node, sofar := range frontier {
			for _, hop := range t.Leaving(node) {
				if _, nearer := paths[hop.To]; nearer {
					continue
				}
				links := new(big.Int).SetBit(sofar.links, bitOf[hop.Link], 1)
				if best, ok := next[hop.To]; !ok || links.Cmp(best.links) < 0 {
					next[hop.To] = candidate{append(slices.Clip(sofar.hops), hop), links}
				}
			}
		}
		for node, best := range next {
			paths[node] = best.hops
		}
		frontier = next
	}
	delete(paths, from)
	return paths
}
