package network

import (
	"maps"
	"net/netip"
	"slices"
	"strings"
)

// Topology is the graph of a network. A change costs the same however large the graph is.
// Callers must not change the slices and maps that it returns.
type Topology struct {
	nodes      map[string][]netip.Addr
	links      map[string]Link
	riskGroups map[string][]string

	// owners has the node that each loopback address belongs to.
	owners map[netip.Addr]string
	// leaving has the hops out of each node, in order of link.
	leaving map[string][]Hop
}

// NewTopology returns an empty one.
func NewTopology() *Topology {
	return &Topology{
		nodes:      map[string][]netip.Addr{},
		links:      map[string]Link{},
		riskGroups: map[string][]string{},
		owners:     map[netip.Addr]string{},
		leaving:    map[string][]Hop{},
	}
}

// SetNode adds a node, or replaces its loopback addresses.
func (t *Topology) SetNode(name string, addresses []netip.Addr) {
	t.RemoveNode(name)
	t.nodes[name] = addresses
	for _, addr := range addresses {
		t.owners[addr] = name
	}
}

// RemoveNode leaves the node's links in place.
func (t *Topology) RemoveNode(name string) {
	for _, addr := range t.nodes[name] {
		if t.owners[addr] == name { // Another node may have taken it over.
			delete(t.owners, addr)
		}
	}
	delete(t.nodes, name)
}

// SetLink adds a link, or replaces the one of its name.
func (t *Topology) SetLink(l Link) {
	t.RemoveLink(l.Name)
	t.links[l.Name] = l
	for _, hop := range l.Hops() {
		hops := t.leaving[hop.From]
		i, _ := slices.BinarySearchFunc(hops, l.Name, func(h Hop, name string) int { return strings.Compare(h.Link, name) })
		t.leaving[hop.From] = slices.Insert(hops, i, hop)
	}
}

// RemoveLink removes a link, if there is one of that name.
func (t *Topology) RemoveLink(name string) {
	l, ok := t.links[name]
	if !ok {
		return
	}
	delete(t.links, name)
	for _, node := range [...]string{l.A.Node, l.Z.Node} {
		t.leaving[node] = slices.DeleteFunc(t.leaving[node], func(h Hop) bool { return h.Link == name })
		if len(t.leaving[node]) == 0 {
			delete(t.leaving, node)
		}
	}
}

// SetRiskGroup gives a group its links. With none, it removes the group.
func (t *Topology) SetRiskGroup(name string, links []string) {
	if len(links) == 0 {
		delete(t.riskGroups, name)
		return
	}
	t.riskGroups[name] = links
}

// HasNode reports whether there is a node of that name.
func (t *Topology) HasNode(name string) bool {
	_, ok := t.nodes[name]
	return ok
}

// Nodes returns the nodes' names, in order.
func (t *Topology) Nodes() []string { return slices.Sorted(maps.Keys(t.nodes)) }

// Addresses returns a node's loopback addresses.
func (t *Topology) Addresses(node string) []netip.Addr { return t.nodes[node] }

// Link finds a link by name.
func (t *Topology) Link(name string) (Link, bool) {
	l, ok := t.links[name]
	return l, ok
}

// Links returns all links, in order of name.
func (t *Topology) Links() []Link {
	return slices.SortedFunc(maps.Values(t.links), func(a, b Link) int { return strings.Compare(a.Name, b.Name) })
}

// Ends returns the ends of a hop's link: the one that it leaves by, and the one that it arrives at.
func (t *Topology) Ends(h Hop) (near, far End) { return t.links[h.Link].Ends(h.From) }

// Leaving returns every hop out of a node, in order of link.
func (t *Topology) Leaving(node string) []Hop { return t.leaving[node] }

// HopsOf returns both directions of a link, or of each link of a node.
func (t *Topology) HopsOf(name string) []Hop {
	var hops []Hop
	if l, ok := t.links[name]; ok {
		both := l.Hops()
		hops = both[:]
	}
	for _, hop := range t.leaving[name] {
		hops = append(hops, hop, hop.Reverse())
	}
	return hops
}

// RiskGroups maps each group to its links.
func (t *Topology) RiskGroups() map[string][]string { return t.riskGroups }

// LoopbackOwner returns the node that has a loopback address, or "".
func (t *Topology) LoopbackOwner(addr netip.Addr) string { return t.owners[addr] }

// NodeAt returns the node that has an address, or "". It knows the ends of links too, since a
// router in transit may answer from one.
func (t *Topology) NodeAt(addr netip.Addr) string {
	if name := t.owners[addr]; name != "" || !addr.IsGlobalUnicast() {
		return name
	}
	for _, l := range t.links {
		switch addr {
		case l.A.Address:
			return l.A.Node
		case l.Z.Address:
			return l.Z.Node
		}
	}
	return ""
}

// Distances counts the hops from a node to each node that it is connected with.
func (t *Topology) Distances(from string) map[string]int {
	distance := map[string]int{from: 0}
	for queue := []string{from}; len(queue) > 0; queue = queue[1:] {
		for _, hop := range t.leaving[queue[0]] {
			if _, seen := distance[hop.To]; !seen {
				distance[hop.To] = distance[hop.From] + 1
				queue = append(queue, hop.To)
			}
		}
	}
	return distance
}
