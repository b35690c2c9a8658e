package network

import (
	"maps"
	"slices"
)

// AllHops returns both directions of every link, in no order.
func (t *Topology) AllHops() []Hop {
	var hops []Hop
	for _, leaving := range t.leaving {
		hops = append(hops, leaving...)
	}
	return hops
}

// Islands numbers the parts that the network falls into when some links are down, and returns each node's.
func (t *Topology) Islands(down map[string]bool) map[string]int {
	islands := map[string]int{}
	for i, start := range slices.Sorted(maps.Keys(t.leaving)) {
		if islands[start] != 0 {
			continue
		}
		islands[start] = i + 1
		for queue := []string{start}; len(queue) > 0; queue = queue[1:] {
			for _, hop := range t.leaving[queue[0]] {
				if !down[hop.Link] && islands[hop.To] == 0 {
					islands[hop.To] = i + 1
					queue = append(queue, hop.To)
				}
			}
		}
	}
	return islands
}

// WaysWithin returns the hops of the ways from one node to another that have at most a length, and
// that pass neither end in between. distances are those from the second node.
func (t *Topology) WaysWithin(from, to string, length int, distances map[string]int) []Hop {
	var hops []Hop
	travelled := map[string]int{from: 0}
	for queue := []string{from}; len(queue) > 0; queue = queue[1:] {
		for _, hop := range t.leaving[queue[0]] {
			left, connected := distances[hop.To]
			isStub := hop.To != to && len(t.leaving[hop.To]) == 1
			if !connected || hop.To == from || isStub || travelled[hop.From]+1+left > length {
				continue
			}
			hops = append(hops, hop)
			if _, seen := travelled[hop.To]; !seen && hop.To != to {
				travelled[hop.To] = travelled[hop.From] + 1
				queue = append(queue, hop.To)
			}
		}
	}
	return hops
}

// Unprotected returns, in order, the nodes that lose their redundancy when more links go down. One
// link is then all that joins them to the larger side of the network, and they had two ways to it before.
func (t *Topology) Unprotected(downBefore, downAfter map[string]bool) []string {
	// Without the links that were the only way before, the islands are what had two ways within.
	before := t.bridges(downBefore)
	single := map[string]bool{}
	maps.Copy(single, downBefore)
	for link := range before {
		single[link] = true
	}
	redundant := t.Islands(single)

	nodes := map[string]bool{}
	for link, side := range t.bridges(downAfter) {
		for _, node := range side {
			if before[link] == nil && redundant[node] == redundant[t.links[link].A.Node] {
				nodes[node] = true
			}
		}
	}
	return slices.Sorted(maps.Keys(nodes))
}

// Isolated returns, in order, the nodes that are parted from the largest side of their network when more links go down.
func (t *Topology) Isolated(downBefore, downAfter map[string]bool) (isolated []string) {
	before, after := t.Islands(downBefore), t.Islands(downAfter)
	sizes := map[int]int{}
	for _, island := range after {
		sizes[island]++
	}
	nodes := slices.Sorted(maps.Keys(after))
	largest := map[int]int{} // by the island that it was part of
	for _, node := range nodes {
		if sizes[after[node]] > sizes[largest[before[node]]] {
			largest[before[node]] = after[node]
		}
	}
	for _, node := range nodes {
		if after[node] != largest[before[node]] {
			isolated = append(isolated, node)
		}
	}
	return isolated
}

// bridges maps each link that is the only way between two parts of the network to the smaller part.
func (t *Topology) bridges(down map[string]bool) map[string][]string {
	search := bridgeSearch{topology: t, down: down, position: map[string]int{}}
	bridges := map[string][]string{}
	for _, root := range slices.Sorted(maps.Keys(t.leaving)) {
		if _, seen := search.position[root]; seen {
			continue
		}
		start := len(search.order)
		search.found = nil
		search.visit(root, "")
		for _, b := range search.found {
			bridges[b.link] = search.order[b.from:b.until]
			if 2*(b.until-b.from) > len(search.order)-start {
				bridges[b.link] = slices.Concat(search.order[start:b.from], search.order[b.until:])
			}
		}
	}
	return bridges
}

// bridgeSearch is Tarjan's depth-first search.
type bridgeSearch struct {
	topology *Topology
	down     map[string]bool
	// order has the nodes as they were reached, and position each one's place in it.
	order    []string
	position map[string]int
	found    []bridge
}

// bridge is a link, and the part of the search's order that lies beyond it.
type bridge struct {
	link        string
	from, until int
}

// visit returns the earliest position that a node's subtree reaches without the link that led to it.
func (s *bridgeSearch) visit(node, by string) (earliest int) {
	own := len(s.order)
	s.position[node] = own
	s.order = append(s.order, node)
	earliest = own
	for _, hop := range s.topology.leaving[node] {
		if hop.Link == by || s.down[hop.Link] {
			continue
		}
		reached, seen := s.position[hop.To]
		if !seen {
			reached = s.visit(hop.To, hop.Link)
		}
		earliest = min(earliest, reached)
	}
	if by != "" && earliest == own {
		s.found = append(s.found, bridge{by, own, len(s.order)})
	}
	return earliest
}
