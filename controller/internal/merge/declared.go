package merge

import (
	"net/netip"

	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Declared is the topology as the intent has it. It is never changed.
type Declared struct {
	Nodes      map[string]Node
	Links      map[string]Link
	RiskGroups map[string][]string
}

// Node is an entry of the intent's nodes.
type Node struct {
	Addresses []netip.Addr
	HasAgent  bool
	// Management is the address of its agent or its NETCONF server, unless that is a host name.
	Management netip.Addr
	// VRF is empty for the default one.
	VRF string
}

// FindsAddresses reports whether the node's addresses are left to its agent.
func (n Node) FindsAddresses() bool { return n.HasAgent && len(n.Addresses) == 0 }

// Link is an entry of the intent's links.
type Link struct {
	network.Link
	Retired bool
}

// HasEnds is false for an entry that only adds settings to the found link of its name.
func (l Link) HasEnds() bool { return l.A != network.End{} || l.Z != network.End{} }

// Read reads an intent's /network container.
func Read(intent *yangtree.Node) *Declared {
	d := &Declared{Nodes: map[string]Node{}, Links: map[string]Link{}, RiskGroups: map[string][]string{}}
	for entry := range intent.Child("nodes").Entries() {
		d.Nodes[entry.Child("name").Value()] = readNode(entry)
	}
	for entry := range intent.Child("links").Entries() {
		link := Link{Link: network.ReadLink(entry), Retired: entry.Child("retired").Value() == "true"}
		d.Links[link.Name] = link
	}
	for entry := range intent.Child("risk-groups").Entries() {
		d.RiskGroups[entry.Child("name").Value()] = entry.Child("links").Values()
	}
	return d
}

func readNode(entry *yangtree.Node) Node {
	n := Node{Addresses: network.ReadAddresses(entry), HasAgent: entry.Child("agent") != nil}
	if vrf := entry.Child("vrf").Value(); vrf != "default" {
		n.VRF = vrf
	}
	server := entry.Child("netconf").Child("address").Value()
	if n.HasAgent {
		server = entry.Child("agent").Value()
	}
	if withPort, err := netip.ParseAddrPort(server); err == nil {
		n.Management = withPort.Addr()
	} else {
		n.Management, _ = netip.ParseAddr(server)
	}
	return n
}

// HasNode reports whether the intent has a node.
func (d *Declared) HasNode(name string) bool {
	_, ok := d.Nodes[name]
	return ok
}

// HasName reports whether a node, a link with ends or a risk group has a name.
func (d *Declared) HasName(name string) bool {
	return d.HasNode(name) || d.Links[name].HasEnds() || d.RiskGroups[name] != nil
}
