package plan

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"unicode"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Where the search for a free address starts. All are set aside for
// documentation or benchmarks.
var (
	firstLoopbackIPv4 = netip.MustParseAddr("192.0.2.1")
	firstLoopbackIPv6 = netip.MustParseAddr("2001:db8::1")
	firstLinkIPv4     = netip.MustParseAddr("198.18.0.2")
	firstLinkIPv6     = netip.MustParseAddr("2001:db8:ffff::2")
)

// intentEnd points at the leaves of one end of a link in the intent.
type intentEnd struct {
	at             yangtree.Path
	node           string
	iface, address **string
}

type nodeInterface struct{ node, name string }

// inventory hands out addresses and interface names, around those that the
// intent chose itself.
type inventory struct {
	addresses  map[netip.Addr]bool
	interfaces map[nodeInterface]bool
	problems   []error
}

// completeTopology fills in the nodes and links of network.
func completeTopology(network *Network) (Topology, error) {
	switch nodes, links := len(network.Nodes), len(network.Links); {
	case nodes == 0:
		return Topology{}, errors.New("the intent has no nodes: a lab needs at least one under network/nodes")
	case nodes > MaxNodes || links > MaxLinks:
		return Topology{}, tooLarge(nodes, links)
	}
	nodes, links := slices.Sorted(maps.Keys(network.Nodes)), slices.Sorted(maps.Keys(network.Links))
	inv := inventory{addresses: map[netip.Addr]bool{}, interfaces: map[nodeInterface]bool{}}
	for _, name := range nodes {
		inv.claimNode(name, network.Nodes[name].Addresses)
	}
	for _, name := range links {
		if link := network.Links[name]; link.A.GetNode() == "" || link.Z.GetNode() == "" {
			inv.refuse(entryPath("links", name), "a lab wires its links from the intent, so it needs a node at both a and z")
			continue
		}
		inv.claimLink(linkEnds(network, name))
	}
	t := Topology{Circuits: inv.claimCircuits(network), Controllers: []Server{{Controller, serverAddr(2)}}}
	if len(inv.problems) > 0 {
		return Topology{}, errors.Join(inv.problems...)
	}

	for i, name := range nodes {
		intent := network.Nodes[name]
		if len(intent.Addresses) == 0 {
			intent.Addresses = []string{inv.freeAddress(firstLoopbackIPv4).String(), inv.freeAddress(firstLoopbackIPv6).String()}
		}
		node := Node{Name: name, Agent: agentAddr(i), NoAgent: intent.GetAgent() == NoAgent, Unmanaged: intent.GetAgent() == Unmanaged}
		intent.Agent = new(node.Agent.String())
		if node.NoAgent || node.Unmanaged {
			intent.Agent = nil
		}
		for _, text := range intent.Addresses {
			node.Loopbacks = append(node.Loopbacks, netip.MustParseAddr(text)) // It was claimed.
		}
		t.Nodes = append(t.Nodes, node)
	}
	for i, name := range links {
		a, z := linkEnds(network, name)
		t.Links = append(t.Links, Link{Name: name, A: inv.completeEnd(a, linkMAC(i, 0xa)), Z: inv.completeEnd(z, linkMAC(i, 0xb))})
	}
	return t, nil
}

func tooLarge(nodes, links int) error {
	return fmt.Errorf("a lab has at most %d nodes and %d links, and this one would have %d and %d", MaxNodes, MaxLinks, nodes, links)
}

func linkEnds(network *Network, name string) (a, z intentEnd) {
	link, at := network.Links[name], entryPath("links", name)
	return intentEnd{at.Child("a"), link.A.GetNode(), &link.A.Interface, &link.A.Address},
		intentEnd{at.Child("z"), link.Z.GetNode(), &link.Z.Interface, &link.Z.Address}
}

func linkMAC(link int, side byte) net.HardwareAddr {
	return net.HardwareAddr{2, 0, 0, byte(link >> 8), byte(link), side}
}

func (inv *inventory) refuse(at yangtree.Path, format string, args ...any) {
	inv.problems = append(inv.problems, yangtree.Errorf(at, format, args...))
}

func (inv *inventory) claimNode(name string, addresses []string) {
	at := entryPath("nodes", name)
	if name == Controller {
		inv.refuse(at, "lab commands use this name for the controller; give the router another")
	}
	for _, text := range addresses {
		inv.claimAddress(at.Child("addresses"), text)
	}
}

func (inv *inventory) claimLink(a, z intentEnd) {
	if a.node == z.node {
		inv.refuse(z.at.Child("node"), "both ends are on %q; a link joins two different nodes", z.node)
	}
	for _, end := range []intentEnd{a, z} {
		if name := *end.iface; name != nil && !fitsLinux(*name) {
			*end.iface = nil // A Linux router stands in for a vendor's, so the lab picks a name.
		}
		if name := *end.iface; name != nil {
			inv.claimInterface(end.at.Child("interface"), nodeInterface{end.node, *name})
		}
		if text := *end.address; text != nil && !isLinkLocal(*text) {
			inv.claimAddress(end.at.Child("address"), *text)
		}
	}
	if *a.address != nil && *z.address != nil && **a.address == **z.address && isLinkLocal(**z.address) {
		inv.refuse(z.at.Child("address"), "both ends have the address %s", **z.address)
	}
}

func isLinkLocal(text string) bool {
	addr, err := netip.ParseAddr(text)
	return err == nil && addr.Is6() && addr.IsLinkLocalUnicast()
}

func (inv *inventory) claimAddress(at yangtree.Path, text string) {
	addr, err := netip.ParseAddr(text)
	switch {
	case err != nil || !addr.IsGlobalUnicast() || addr.Is4In6():
		inv.refuse(at, "a lab router cannot have the address %s; use a routable unicast one", text)
	case ManagementNet.Contains(addr):
		inv.refuse(at, "%s is in %s, the lab's management network; use another address", addr, ManagementNet)
	case inv.addresses[addr]:
		inv.refuse(at, "%s is used twice; in a lab each address must be unique", addr)
	}
	inv.addresses[addr] = true
}

// fitsLinux reports whether a Linux interface can have a name.
func fitsLinux(name string) bool {
	illegal := func(r rune) bool { return r <= ' ' || r >= unicode.MaxASCII || strings.ContainsRune("/:%", r) }
	return schema.CheckAgentInterface(name) == nil && !strings.ContainsFunc(name, illegal)
}

func (inv *inventory) claimInterface(at yangtree.Path, iface nodeInterface) {
	switch {
	case slices.Contains([]string{ManagementInterface, "lo", "all", "default", ".", ".."}, iface.name):
		inv.refuse(at, "%q is reserved in a lab; use another name, or leave it out", iface.name)
	case !fitsLinux(iface.name):
		inv.refuse(at, "%q is no name for a Linux interface; use up to 15 ASCII characters without spaces, '/', ':' and '%%', or leave it out", iface.name)
	case inv.interfaces[iface]:
		inv.refuse(at, "node %q has another link on %q; in a lab each link needs its own interface", iface.node, iface.name)
	}
	inv.interfaces[iface] = true
}

func (inv *inventory) freeAddress(addr netip.Addr) netip.Addr {
	for inv.addresses[addr] {
		addr = addr.Next()
	}
	inv.addresses[addr] = true
	return addr
}

func (inv *inventory) freeInterface(node string) string {
	for i := 0; ; i++ {
		if iface := (nodeInterface{node, fmt.Sprint("eth", i)}); !inv.interfaces[iface] {
			inv.interfaces[iface] = true
			return iface.name
		}
	}
}

func (inv *inventory) completeEnd(intent intentEnd, mac net.HardwareAddr) End {
	if *intent.iface == nil {
		*intent.iface = new(inv.freeInterface(intent.node))
	}
	if *intent.address == nil {
		*intent.address = new(inv.freeAddress(firstLinkIPv4).String())
	}
	end := End{Node: intent.node, Interface: **intent.iface, MAC: mac}
	if addr := netip.MustParseAddr(**intent.address); addr.Is4() {
		end.IPv4, end.IPv6 = addr, inv.freeAddress(firstLinkIPv6)
	} else {
		end.IPv4, end.IPv6 = inv.freeAddress(firstLinkIPv4), addr
	}
	return end
}
