package sighting

import (
	"cmp"
	"slices"

	"github.com/pathpulse/pathpulse/internal/network"
)

// longestRun is the most hops in a row that are placed by their number alone. A trace gives up
// after three silent routers.
const longestRun = 3

// Place turns a trace's addresses into routers and links, as far as the topology has them.
func Place(t *network.Topology, trace Trace) *Sighting {
	answered := len(trace.Replies)
	for answered > 0 && trace.Replies[answered-1].silent() {
		answered--
	}
	s := &Sighting{Trace: trace, Steps: make([]Step, 0, answered)}
	for i := 0; i < answered && s.nodeBefore(i) != s.Egress; i++ { // An egress that misses a request answers the next.
		step := s.placeReply(t, i)
		if i > 0 {
			s.Steps[i-1].Node = cmp.Or(s.Steps[i-1].Node, step.Hop.From)
		}
		s.Steps = append(s.Steps, step)
	}
	s.fillRuns(t)
	if !s.Delivered {
		s.Next = s.named(t, len(s.Steps))
	}
	return s
}

func (s *Sighting) nodeBefore(i int) string {
	if i == 0 {
		return s.Ingress
	}
	return s.Steps[i-1].Node
}

// exitsBefore returns the next hops that the router before a step has named.
func (s *Sighting) exitsBefore(i int) []network.Exit {
	if i == 0 {
		return []network.Exit{s.First}
	}
	var exits []network.Exit
	for _, addr := range s.Replies[i-1].Next {
		exits = append(exits, network.Exit{Address: addr})
	}
	return exits
}

// named returns the hops of those next hops, or nil unless the topology has them all.
func (s *Sighting) named(t *network.Topology, i int) (hops []network.Hop) {
	for _, exit := range s.exitsBefore(i) {
		hop, ok := t.HopBy(s.nodeBefore(i), exit)
		if !ok {
			return nil
		}
		hops = append(hops, hop)
	}
	return hops
}

// placeReply goes by the interface that the request arrived on, or else by the word of the router before.
func (s *Sighting) placeReply(t *network.Topology, i int) Step {
	reply, from := s.Replies[i], s.nodeBefore(i)
	node := cmp.Or(t.NodeAt(reply.Router), t.NodeAt(reply.Interface))
	if node == "" && s.Delivered && i == len(s.Replies)-1 {
		node = s.Egress
	}
	candidates := t.Leaving(from)
	if from == "" {
		candidates = network.Reversed(t.Leaving(node))
	}
	elsewhere := func(hop network.Hop) bool { return node != "" && hop.To != node }
	arrivals := slices.DeleteFunc(slices.Clone(candidates), func(hop network.Hop) bool {
		_, far := t.Ends(hop)
		return elsewhere(hop) || !far.Address.IsValid() || far.Address != reply.Interface
	})
	if len(arrivals) == 1 {
		return Step{arrivals[0].To, arrivals[0]}
	}
	if named := slices.DeleteFunc(s.named(t, i), elsewhere); len(named) == 1 {
		return Step{named[0].To, named[0]}
	}
	return Step{Node: node}
}

// fillRuns places the hops between two routers if the topology has just one way of that length.
func (s *Sighting) fillRuns(t *network.Topology) {
	start := 0
	for end, step := range s.Steps {
		if step.Node == "" {
			continue
		}
		if step.Hop == (network.Hop{}) && end-start < longestRun {
			if ways := s.ways(t, s.nodeBefore(start), start, end, nil); len(ways) == 1 {
				for i, hop := range ways[0] {
					s.Steps[start+i] = Step{hop.To, hop}
				}
			}
		}
		start = end + 1
	}
}

// ways returns up to two ways from a node that fit the steps from i to end, each after the hops so far.
func (s *Sighting) ways(t *network.Topology, from string, i, end int, sofar []network.Hop) (found [][]network.Hop) {
	for _, hop := range t.Leaving(from) {
		switch {
		case len(found) > 1:
			return found
		case i == end && hop.To == s.Steps[end].Node:
			found = append(found, append(slices.Clone(sofar), hop))
		case i < end && s.mayBeAt(t, hop.To, i):
			found = append(found, s.ways(t, hop.To, i+1, end, append(slices.Clip(sofar), hop))...)
		}
	}
	return found
}

// mayBeAt reports whether a node can be the router of a step. One whose addresses are known did not
// answer from another.
func (s *Sighting) mayBeAt(t *network.Topology, node string, i int) bool {
	_, placed := s.index(node)
	return !placed && (s.Replies[i].silent() || len(t.Addresses(node)) == 0)
}
