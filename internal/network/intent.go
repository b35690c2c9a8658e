package network

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// ReadTopology reads the nodes, links and risk groups of a /network container. If that has a
// controller's state beside the intent, they include what was found.
func ReadTopology(intent *yangtree.Node) *Topology {
	t := NewTopology()
	for entry := range intent.Child("nodes").Entries() {
		t.SetNode(entry.Child("name").Value(), ReadAddresses(entry))
	}
	for entry := range intent.Child("links").Entries() {
		if InForce(entry) {
			t.SetLink(ReadLink(entry))
		}
	}
	for entry := range intent.Child("risk-groups").Entries() {
		links := slices.DeleteFunc(slices.Clone(entry.Child("links").Values()), func(name string) bool {
			_, known := t.Link(name)
			return !known
		})
		t.SetRiskGroup(entry.Child("name").Value(), links)
	}
	return t
}

// InForce is false for an entry of /network/links that is retired, or that has only the name
// of a link which has not been found.
func InForce(link *yangtree.Node) bool {
	return link.Child("retired").Value() != "true" && link.Child("a").Child("node") != nil && link.Child("z").Child("node") != nil
}

// AddressesLeaf returns the leaf with the addresses of an entry of /network/nodes: the intent's, or
// else those that were found.
func AddressesLeaf(node *yangtree.Node) *yangtree.Node {
	return cmp.Or(node.Child("addresses"), node.Child("state").Child("addresses"))
}

// ReadAddresses reads those of an entry of /network/nodes.
func ReadAddresses(node *yangtree.Node) []netip.Addr {
	var addresses []netip.Addr
	for _, text := range AddressesLeaf(node).Values() {
		addresses = append(addresses, readAddress(text))
	}
	return addresses
}

// ReadLink reads an entry of /network/links.
func ReadLink(entry *yangtree.Node) Link {
	return Link{
		Name:        entry.Child("name").Value(),
		A:           readEnd(entry.Child("a")),
		Z:           readEnd(entry.Child("z")),
		Unmonitored: entry.Child("monitored").Value() == "false",
	}
}

func readEnd(end *yangtree.Node) End {
	return End{
		Node:      end.Child("node").Value(),
		Interface: end.Child("interface").Value(),
		Address:   readAddress(end.Child("address").Value()),
	}
}

// readAddress reads what the schema has checked. An absent address is not valid.
func readAddress(text string) netip.Addr {
	addr, _ := netip.ParseAddr(text)
	return addr
}
