package network

import "slices"

// LinksBetween returns, in order, each link that is on some way between two nodes which passes no
// router twice. Whatever its metrics, an IGP can lead packets over no other.
func (t *Topology) LinksBetween(from, to string) []string {
	if _, connected := t.Distances(from)[to]; !connected || from == to {
		return nil
	}
	// Those are the links that would lie on a cycle with one more link between the two. The search
	// starts as if it had just come over that link (Hopcroft and Tarjan's biconnected components).
	s := blockSearch{Topology: t, order: map[string]int{from: 1}}
	s.visit(to, "")
	slices.Sort(s.links)
	return s.links
}

type blockSearch struct {
	*Topology
	// order numbers the nodes as they are visited, from 1.
	order map[string]int
	links []string
}

// visit returns the earliest node that can be reached from a node's subtree by one link.
func (s *blockSearch) visit(node, cameBy string) (earliest int) {
	own := len(s.order) + 1
	s.order[node] = own
	earliest = own
	for _, hop := range s.Leaving(node) {
		switch seen := s.order[hop.To]; {
		case hop.Link == cameBy:
		case seen == 0:
			before := len(s.links)
			s.links = append(s.links, hop.Link)
			reached := s.visit(hop.To, hop.Link)
			if reached >= own { // That part hangs by this node alone.
				s.links = s.links[:before]
			}
			earliest = min(earliest, reached)
		case seen < own:
			s.links = append(s.links, hop.Link)
			earliest = min(earliest, seen)
		}
	}
	return earliest
}
