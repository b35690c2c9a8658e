package network

import "net/netip"

// Link joins two nodes.
type Link struct {
	Name string
	A, Z End
	// Unmonitored says that the operator does not want it watched in its own right.
	Unmonitored bool
}

// End is where a link meets a node. Its interface and address may be unknown.
type End struct {
	Node, Interface string
	Address         netip.Addr
}

// Leaving returns the hop that leaves a node by the link, if the link ends there.
func (l Link) Leaving(node string) (Hop, bool) {
	near, far := l.Ends(node)
	if near.Node != node {
		return Hop{}, false
	}
	return Hop{Link: l.Name, From: node, To: far.Node}, true
}

// Ends returns the link's ends as they are seen from the node at one of them.
func (l Link) Ends(from string) (near, far End) {
	if l.Z.Node == from {
		return l.Z, l.A
	}
	return l.A, l.Z
}

// Hops returns both directions, the one from A first.
func (l Link) Hops() [2]Hop {
	hop := Hop{Link: l.Name, From: l.A.Node, To: l.Z.Node}
	return [2]Hop{hop, hop.Reverse()}
}
