package planner

import (
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/internal/network"
)

// If all the loops that pass a router arrive by one link, a cut of that link looks like the death of
// the router. A bypass reaches the router without the link.

// bypasses returns those that some loops need.
func (p *planner) bypasses(loops []Loop) (added []Loop) {
	passing := map[string][]*Loop{}
	for i := range loops {
		for _, node := range loops[i].routers() {
			passing[node] = append(passing[node], &loops[i])
		}
	}
	for _, node := range slices.Sorted(maps.Keys(passing)) {
		for _, hop := range p.pinnable.Leaving(node) {
			avoids := func(l *Loop) bool { return !l.MayCross(hop.Link) }
			if slices.ContainsFunc(passing[node], avoids) {
				continue
			}
			if loop, found := p.bypass(node, hop.Link); found {
				loop.Name = hop.Link + ":bypass-to-" + node
				added = append(added, loop)
				passing[node] = append(passing[node], &loop)
			}
		}
	}
	return added
}

// routers returns those that the loop is sure to pass.
func (l *Loop) routers() (nodes []string) {
	for _, hop := range l.Hops {
		nodes = append(nodes, hop.To)
	}
	if l.Via != "" {
		nodes = append(nodes, l.Via)
	}
	return nodes
}

// bypass returns a loop to a node that cannot cross a link. It is pinned if that fits.
func (p *planner) bypass(node, link string) (_ Loop, found bool) {
	around := newTree(p.pinnable, node, link)
	if way, reached := around[p.Sender]; reached {
		if loop, fits := p.pinned(network.Reversed(way)); fits {
			return loop, true
		}
	}
	for _, via := range slices.SortedFunc(maps.Keys(around), around.compare)[1:] {
		way := around[via]
		if 2*len(way) >= p.MaxDepth {
			break
		}
		passesSender := slices.ContainsFunc(way, func(hop network.Hop) bool { return hop.To == p.Sender })
		if loop, fits := p.routed(network.Reversed(way)); fits && !passesSender && !loop.MayCross(link) {
			return loop, true
		}
	}
	return Loop{}, false
}
