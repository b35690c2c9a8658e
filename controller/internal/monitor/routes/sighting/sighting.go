// Package sighting places the replies to a traceroute in the topology.
package sighting

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

// Trace is a traceroute as it was answered.
type Trace struct {
	Ingress, Egress string
	// First is how it left the ingress.
	First network.Exit
	Began time.Time
	// Replies has an item for each TTL.
	Replies []Reply
	// Delivered says that the last reply is the egress's.
	Delivered bool
}

// Reply is what one router said. The zero value is silence.
type Reply struct {
	probe.Hop
	// Next has the address of each next hop that it named.
	Next []netip.Addr
}

func (r Reply) silent() bool { return r.Hop == probe.Hop{} }

// Answers returns the replies in an agent's answers, and whether the last is the egress's.
func Answers(answers []*probe.Answer) (replies []Reply, delivered bool) {
	for _, a := range answers {
		var reply Reply
		if !a.Lost {
			reply.Hop = probe.Hop{Router: a.From, Interface: a.Interface}
		}
		for _, next := range a.Downstreams {
			reply.Next = append(reply.Next, next.Address)
		}
		replies = append(replies, reply)
		delivered = a.Egress
	}
	return replies, delivered
}

// Searched returns the replies behind a route that an ingress found in its search for paths.
func Searched(route probe.Route) []Reply {
	replies := make([]Reply, len(route))
	for i, hop := range route {
		replies[i].Hop = hop
	}
	return replies
}

// Sighting is a trace, placed in the topology. It is never changed. A nil Sighting shows nothing.
type Sighting struct {
	Trace
	// Steps has an item for each reply, up to the last router that answered.
	Steps []Step
	// Next has the hops by which that router says that it goes on, unless it is the egress.
	Next []network.Hop
}

// Step is a router that a trace reached, and the hop that led there. Either may be unknown.
type Step struct {
	Node string
	Hop  network.Hop
}

// index returns which step is a node's: -1 for the ingress.
func (s *Sighting) index(node string) (i int, passes bool) {
	if s == nil {
		return 0, false
	}
	i = slices.IndexFunc(s.Steps, func(step Step) bool { return step.Node == node })
	return i, i >= 0 || node == s.Ingress
}

// Onward returns the next router after a node that is placed, and how many hops away it is. That
// is 0 if the trace does not pass the node, or shows nothing after it.
func (s *Sighting) Onward(node string) (next Step, distance int) {
	i, passes := s.index(node)
	if !passes {
		return Step{}, 0
	}
	for n, step := range s.Steps[i+1:] {
		if step.Node != "" {
			return step, n + 1
		}
	}
	if i == len(s.Steps)-1 && len(s.Next) == 1 {
		return Step{s.Next[0].To, s.Next[0]}, 1
	}
	return Step{}, 0
}

// HoldsForAll reports whether all packets of the FEC go from a node to the egress as the trace did.
// A router that does not name just one next hop may send other flows another way.
func (s *Sighting) HoldsForAll(node string) bool {
	i, _ := s.index(node)
	if i < 0 || !s.Delivered {
		return false
	}
	return !slices.ContainsFunc(s.Replies[i:len(s.Steps)-1], func(r Reply) bool { return len(r.Next) != 1 })
}

// Crossed returns the hops that it is known to have taken.
func (s *Sighting) Crossed() (hops []network.Hop) {
	for _, step := range s.Steps {
		if step.Hop != (network.Hop{}) {
			hops = append(hops, step.Hop)
		}
	}
	return hops
}

// Silent counts the routers that did not answer.
func (s *Sighting) Silent() (n int) {
	if s == nil {
		return 0
	}
	for _, reply := range s.Replies {
		if reply.silent() {
			n++
		}
	}
	return n
}

// String names each step by its link, or else by its router.
func (s *Sighting) String() string {
	names := make([]string, len(s.Steps))
	for i, step := range s.Steps {
		switch {
		case step.Hop.Link != "":
			names[i] = step.Hop.Link
		case step.Node != "":
			names[i] = step.Node
		default:
			names[i] = probe.Route{s.Replies[i].Hop}.String()
		}
	}
	return strings.Join(names, ", ")
}
