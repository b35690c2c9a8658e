package network

import (
	"net/netip"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// ReadTopology reads the nodes, links and risk groups of an intent's /network container.
func ReadTopology(intent *yangtree.Node) *Topology {
	t := NewTopology()
	for entry := range intent.Child("nodes").Entries() {
		t.SetNode(entry.Child("name").Value(), ReadAddresses(entry))
	}
	for entry := range intent.Child("links").Entries() {
		t.SetLink(ReadLink(entry))
	}
	for entry := range intent.Child("risk-groups").Entries() {
		t.SetRiskGroup(entry.Child("name").Value(), entry.Child("links").Values())
	}
	return t
}

// ReadAddresses reads those of an entry of /network/nodes.
func ReadAddresses(node *yangtree.Node) []netip.Addr {
	var addresses []netip.Addr
	for _, text := range node.Child("addresses").Values() {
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
