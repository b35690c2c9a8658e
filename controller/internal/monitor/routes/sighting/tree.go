package sighting

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

// Tree is a trace of a multipoint LSP, placed in the topology. Its replies say how far each router
// is from the head, and most say which link they came by and which they go on by.
type Tree struct {
	Began time.Time

	head    string
	routers map[string]*treeRouter
	// levels has, for each distance from the head, the hops that may lead to each node there.
	levels []map[string][]network.Hop
}

// treeRouter is the head, or a router that has answered.
type treeRouter struct {
	distance int
	egress   bool
	// arrivals are the hops that the request may have come by, and onward those that the router
	// says it goes on by. Either is nil if it is not known.
	arrivals, onward []network.Hop
}

// PlaceTree places the answers to a trace that left a head by some hops.
func PlaceTree(t *network.Topology, head string, first []network.Hop, answers []*probe.Answer, began time.Time) *Tree {
	s := &Tree{Began: began, head: head, routers: map[string]*treeRouter{head: {onward: first}}}
	depth := 0
	for _, a := range answers {
		if a.Lost {
			continue
		}
		node := t.NodeAt(a.From)
		if node == "" {
			node = t.NodeAt(a.Interface)
		}
		if node != "" && s.routers[node] == nil {
			s.routers[node] = placeAnswer(t, node, a)
			depth = max(depth, a.TTL)
		}
	}
	s.levels = []map[string][]network.Hop{{head: nil}}
	for range depth {
		s.addLevel(t)
	}
	return s
}

func placeAnswer(t *network.Topology, node string, a *probe.Answer) *treeRouter {
	r := &treeRouter{distance: a.TTL, egress: a.Egress}
	for _, hop := range network.Reversed(t.Leaving(node)) {
		if _, far := t.Ends(hop); far.Address.IsValid() && far.Address == a.Interface {
			r.arrivals = append(r.arrivals, hop)
		}
	}
	for _, next := range a.Downstreams {
		hop, known := t.HopBy(node, network.Exit{Address: next.Address})
		if !known {
			r.onward = nil
			break
		}
		r.onward = append(r.onward, hop)
	}
	return r
}

// addLevel goes one hop further, by every way that no answer rules out.
func (s *Tree) addLevel(t *network.Topology) {
	distance := len(s.levels)
	level := map[string][]network.Hop{}
	for _, node := range slices.Sorted(maps.Keys(s.levels[distance-1])) {
		hops := s.Onward(node)
		if hops == nil {
			hops = t.Leaving(node)
		}
		for _, hop := range hops {
			r := s.routers[hop.To]
			if r == nil || r.distance == distance && (r.arrivals == nil || slices.Contains(r.arrivals, hop)) {
				level[hop.To] = append(level[hop.To], hop)
			}
		}
	}
	s.levels = append(s.levels, level)
}

// Answered reports whether a node has.
func (s *Tree) Answered(node string) bool { return node != s.head && s.routers[node] != nil }

// Delivered reports whether a node has answered that it is a tail.
func (s *Tree) Delivered(node string) bool { return s.Answered(node) && s.routers[node].egress }

// Onward returns the hops by which a node says that the tree goes on, or nil if it does not say.
func (s *Tree) Onward(node string) []network.Hop {
	if r := s.routers[node]; r != nil {
		return r.onward
	}
	return nil
}

// Route returns the way to a node that has answered. It has Branches where silent routers leave
// several ways open, and no hops if the topology has no way that fits.
func (s *Tree) Route(node string) (route network.Route) {
	if !s.Answered(node) || s.levels[s.routers[node].distance][node] == nil {
		return route
	}
	nodes := []string{node}
	for _, level := range slices.Backward(s.levels[1 : s.routers[node].distance+1]) {
		var hops []network.Hop
		for _, n := range nodes {
			hops = append(hops, level[n]...)
		}
		route.Hops = append(route.Hops, hops[0])
		nodes = nil
		for _, hop := range hops {
			if len(hops) > 1 && !slices.Contains(route.Branches, hop) {
				route.Branches = append(route.Branches, hop)
			}
			if !slices.Contains(nodes, hop.From) {
				nodes = append(nodes, hop.From)
			}
		}
	}
	slices.Reverse(route.Hops)
	return route
}

// DeadEnds returns the hops that a router has named, and beyond which none has answered.
func (s *Tree) DeadEnds() (hops []network.Hop) {
	crossed := map[network.Hop]bool{}
	for node := range s.routers {
		for _, hop := range s.Route(node).AllHops() {
			crossed[hop] = true
		}
	}
	for _, r := range s.routers {
		for _, hop := range r.onward {
			if !crossed[hop] && !s.Answered(hop.To) {
				hops = append(hops, hop)
			}
		}
	}
	slices.SortFunc(hops, func(a, b network.Hop) int { return cmp.Or(cmp.Compare(a.Link, b.Link), cmp.Compare(a.From, b.From)) })
	return hops
}
