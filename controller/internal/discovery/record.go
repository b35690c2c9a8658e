// Package discovery finds the topology in what the routers report. It is a pure function from
// the last record, the intent and the evidence to the next record.
package discovery

import (
	"net/netip"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/internal/network"
)

// Record is all that has been found, by node. It is what is stored, and is never changed.
// Nothing leaves it for being down or unheard.
type Record map[string]Router

// Router is what has been found of a node.
type Router struct {
	// Heard says that its agent has been, and Features are those of its last heartbeat.
	Heard    bool          `json:"heard,omitzero"`
	Features []bus.Feature `json:"features,omitempty"`
	// Revealed says that the intent lacks it.
	Revealed  bool       `json:"revealed,omitzero"`
	Loopbacks []Loopback `json:"loopbacks,omitempty"`
	// Choosing says that it is not decided yet which loopback comes first, so none is used.
	Choosing bool `json:"choosing,omitzero"`
	// Aliases are the addresses that it has been seen by, if no agent reports on it.
	Aliases []netip.Addr `json:"aliases,omitempty"`
	// Links are those that have their A end here, in order of name.
	Links []Link `json:"links,omitempty"`
}

// Loopback is one of a router's own addresses.
type Loopback struct {
	Address netip.Addr `json:"address"`
	// Generation is higher for one that appeared later.
	Generation int `json:"generation,omitzero"`
	// Routed says that another router has had a route to it.
	Routed bool `json:"routed,omitzero"`
}

// Link is a link that has been found.
type Link struct {
	Name string `json:"name"`
	A    End    `json:"a"`
	Z    End    `json:"z"`
	// Subnet has the addresses of both ends. It is zero if there is none.
	Subnet netip.Prefix `json:"subnet,omitzero"`
	// Shared says that one of its interfaces has led to two routers at once.
	Shared bool `json:"shared,omitzero"`
	// Confirmed says that one end has seen the other, so it does not rest on addresses alone.
	Confirmed bool `json:"confirmed,omitzero"`
	// Gone says that another link has replaced it. It keeps its name, in case it comes back.
	Gone bool `json:"gone,omitzero"`
}

// End is a network.End, as it is stored.
type End struct {
	Node      string     `json:"node"`
	Interface string     `json:"interface,omitzero"`
	Address   netip.Addr `json:"address,omitzero"`
}

// ends returns the link's ends as they are seen from the node at one of them.
func (l *Link) ends(from string) (near, far *End) {
	if l.Z.Node == from {
		return &l.Z, &l.A
	}
	return &l.A, &l.Z
}

// Findings returns what the compiler needs of the record.
func (r Record) Findings() *intended.Findings {
	found := &intended.Findings{Nodes: map[string]intended.FoundNode{}, Links: map[string]network.Link{}, Shared: map[string]bool{}}
	for name, router := range r {
		if router.Heard || router.Revealed {
			node := intended.FoundNode{Features: router.Features, Revealed: router.Revealed}
			for _, loopback := range router.Loopbacks {
				node.Loopbacks = append(node.Loopbacks, loopback.Address)
			}
			if router.Choosing {
				node.Candidates, node.Loopbacks = node.Loopbacks, nil
			}
			found.Nodes[name] = node
		}
		for _, l := range router.Links {
			if l.Gone {
				continue
			}
			found.Links[l.Name] = network.Link{Name: l.Name, A: network.End(l.A), Z: network.End(l.Z)}
			if l.Shared || l.Subnet.IsValid() && !isPointToPoint(l.Subnet) {
				found.Shared[l.Name] = true
			}
		}
	}
	return found
}
