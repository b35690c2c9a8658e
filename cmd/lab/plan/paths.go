package plan

import (
	"math/big"
	"slices"
)

// Paths returns the path with the fewest hops from a node to each other node
// that it can reach. IP follows these paths.
//
// Ties are broken by the set of links, read as a binary number. That number is
// unique and adds up along a path, so the way back is the same links reversed,
// and every router on a path agrees with it.
func (t Topology) Paths(from string) map[string][]Hop {
	type route struct {
		hops  []Hop
		links *big.Int
	}
	paths := map[string][]Hop{from: nil}
	frontier := map[string]route{from: {links: new(big.Int)}}
	for len(frontier) > 0 {
		next := map[string]route{}
		for node, sofar := range frontier {
			for i, link := range t.Links {
				hop, ok := link.Leaving(node)
				if !ok {
					continue
				}
				if _, nearer := paths[hop.To.Node]; nearer {
					continue
				}
				links := new(big.Int).SetBit(sofar.links, i, 1)
				if rival, ok := next[hop.To.Node]; !ok || links.Cmp(rival.links) < 0 {
					next[hop.To.Node] = route{append(slices.Clip(sofar.hops), hop), links}
				}
			}
		}
		for node, r := range next {
			paths[node] = r.hops
		}
		frontier = next
	}
	delete(paths, from)
	return paths
}

func linkNames(hops []Hop) []string {
	names := make([]string, len(hops))
	for i, hop := range hops {
		names[i] = hop.Link
	}
	return names
}
