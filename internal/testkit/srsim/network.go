// Package srsim is a Segment Routing network that forwards label stacks, without time. It shares
// no code with the planner of loops, which it is there to check.
package srsim

import (
	"fmt"
	"hash/fnv"
	"slices"

	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// Server is the node that sends loops. It takes no part in the IGP.
const Server = "mon"

const (
	firstAdjacencySID = 100_000
	longestWay        = 255
)

// Link joins two routers, or the Server to one.
type Link struct {
	Name, A, Z string
	Metric     uint32
}

// Network is routers, their links, and what is broken.
type Network struct {
	// Routers have their place in the list, from 1, as their node SID.
	Routers []string
	Links   []Link

	cut       map[network.Hop]bool
	withdrawn map[string]bool
	// unlabelled are the routers for whose node SID no other has an entry.
	unlabelled map[string]bool
	// costs has those to each router, as the IGP sees the network.
	costs map[string]map[string]uint32
	// Version rises with each change.
	Version int
}

// New returns one in which nothing is broken.
func New(routers []string, links []Link) *Network {
	return &Network{
		Routers: routers, Links: links,
		cut: map[network.Hop]bool{}, withdrawn: map[string]bool{}, unlabelled: map[string]bool{}, costs: map[string]map[string]uint32{},
	}
}

// NodeSID returns a router's index.
func (n *Network) NodeSID(router string) uint32 { return uint32(slices.Index(n.Routers, router) + 1) }

// SRGB returns a router's. Every third has another than the rest.
func (n *Network) SRGB(router string) mpls.Block {
	if n.NodeSID(router)%3 == 0 {
		return mpls.Block{First: 40_000, Last: 47_999}
	}
	return mpls.Block{First: 16_000, Last: 23_999}
}

// AdjacencySID returns the label of the i-th link at one of its ends.
func (n *Network) AdjacencySID(i int, node string) mpls.Label {
	if n.Links[i].A == node {
		return mpls.Label(firstAdjacencySID + 2*i)
	}
	return mpls.Label(firstAdjacencySID + 2*i + 1)
}

// Leaving returns the hops out of a node.
func (n *Network) Leaving(node string) (hops []network.Hop) {
	for _, l := range n.Links {
		switch node {
		case l.A:
			hops = append(hops, network.Hop{Link: l.Name, From: l.A, To: l.Z})
		case l.Z:
			hops = append(hops, network.Hop{Link: l.Name, From: l.Z, To: l.A})
		}
	}
	return hops
}

// Cut drops what some nodes send on a link, or with none, all. The IGP does not notice until Converge.
func (n *Network) Cut(link string, from ...string) {
	l := n.link(link)
	there := network.Hop{Link: link, From: l.A, To: l.Z}
	for _, hop := range [...]network.Hop{there, there.Reverse()} {
		if len(from) == 0 || slices.Contains(from, hop.From) {
			n.cut[hop] = true
		}
	}
	n.Version++
}

// Heal undoes Cut. The link's adjacency SIDs work at once, and the IGP takes it again after Converge.
func (n *Network) Heal(link string) {
	for hop := range n.cut {
		if hop.Link == link {
			delete(n.cut, hop)
		}
	}
	n.Version++
}

// SetLabelled says whether the other routers have an entry for a router's node SID.
func (n *Network) SetLabelled(router string, labelled bool) {
	n.unlabelled[router] = !labelled
	n.Version++
}

// Converge has the IGP go round the links that are cut now, and no others.
func (n *Network) Converge() {
	clear(n.withdrawn)
	clear(n.costs)
	for hop := range n.cut {
		n.withdrawn[hop.Link] = true
	}
	n.Version++
}

func (n *Network) link(name string) Link {
	return n.Links[slices.IndexFunc(n.Links, func(l Link) bool { return l.Name == name })]
}

// Carries reports whether none of some hops is cut.
func (n *Network) Carries(hops []network.Hop) bool {
	return !slices.ContainsFunc(hops, func(hop network.Hop) bool { return n.cut[hop] })
}

// NextHops returns a router's equal-cost hops towards another.
func (n *Network) NextHops(at, to string) []network.Hop {
	costs := n.costsTo(to)
	return slices.DeleteFunc(n.Leaving(at), func(hop network.Hop) bool {
		rest, reaches := costs[hop.To]
		return !reaches || n.withdrawn[hop.Link] || rest+n.link(hop.Link).Metric != costs[at]
	})
}

// costsTo is Bellman and Ford's.
func (n *Network) costsTo(to string) map[string]uint32 {
	if n.costs[to] != nil {
		return n.costs[to]
	}
	costs := map[string]uint32{to: 0}
	for changed := true; changed; {
		changed = false
		for _, l := range n.Links {
			for _, way := range [...][2]string{{l.A, l.Z}, {l.Z, l.A}} {
				rest, reaches := costs[way[1]]
				old, known := costs[way[0]]
				inTransit := way[1] == Server && to != Server
				if reaches && !inTransit && !n.withdrawn[l.Name] && (!known || rest+l.Metric < old) {
					costs[way[0]], changed = rest+l.Metric, true
				}
			}
		}
	}
	if to != Server {
		delete(costs, Server)
	}
	n.costs[to] = costs
	return costs
}

// nextHop picks among equal-cost hops by a packet's flow.
func (n *Network) nextHop(at, to, flow string) (_ network.Hop, found bool) {
	hops := n.NextHops(at, to)
	if len(hops) == 0 {
		return network.Hop{}, false
	}
	hash := fnv.New32a()
	fmt.Fprint(hash, flow, at, to)
	return hops[int(hash.Sum32()>>8)%len(hops)], true
}

// Route returns the hops of an IP packet, and whether it has a route all the way. It may cross a cut.
func (n *Network) Route(from, to, flow string) (hops []network.Hop, routed bool) {
	for at := from; at != to; at = hops[len(hops)-1].To {
		hop, found := n.nextHop(at, to, flow)
		if !found {
			return hops, false
		}
		hops = append(hops, hop)
	}
	return hops, true
}

// Loop follows a packet that is addressed to its own sender. It returns its hops, and whether it came back.
func (n *Network) Loop(first network.Hop, labels mpls.Stack, flow string) (hops []network.Hop, cameBack bool) {
	hops, labels = []network.Hop{first}, slices.Clone(labels)
	for len(labels) > 0 {
		at := hops[len(hops)-1].To
		hop, rest, found := n.switchLabel(at, labels, flow)
		if !found || at == Server || len(hops) == longestWay {
			return hops, false
		}
		hops, labels = append(hops, hop), rest
	}
	back, routed := n.Route(hops[len(hops)-1].To, first.From, flow)
	hops = append(hops, back...)
	return hops, routed && n.Carries(hops)
}

// switchLabel pops at the penultimate hop, so no router has an entry for its own node SID.
func (n *Network) switchLabel(at string, labels mpls.Stack, flow string) (_ network.Hop, rest mpls.Stack, found bool) {
	top := labels[0]
	if top >= firstAdjacencySID {
		i := int(top-firstAdjacencySID) / 2
		for _, hop := range n.Leaving(at) {
			if i < len(n.Links) && hop.Link == n.Links[i].Name && n.AdjacencySID(i, at) == top {
				return hop, labels[1:], true
			}
		}
		return network.Hop{}, nil, false
	}
	index := int(top) - int(n.SRGB(at).First)
	if index < 1 || index > len(n.Routers) || n.unlabelled[n.Routers[index-1]] {
		return network.Hop{}, nil, false
	}
	to := n.Routers[index-1]
	hop, found := n.nextHop(at, to, flow)
	if hop.To == to {
		return hop, labels[1:], found
	}
	labels[0] = n.SRGB(hop.To).First + mpls.Label(index)
	return hop, labels, found
}
