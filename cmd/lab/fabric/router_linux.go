package fabric

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/cmd/lab/plan"
	"github.com/pathpulse/pathpulse/internal/network"
)

// hostSysctls are set before a namespace has interfaces, which inherit them. A
// new namespace starts with some of the machine's settings, so none is assumed.
var hostSysctls = []sysctl{
	{"ipv4/conf/all/rp_filter", "0"},
	{"ipv4/conf/default/rp_filter", "0"},
	{"ipv6/conf/all/disable_ipv6", "0"},
	{"ipv6/conf/all/accept_dad", "0"},
	{"ipv6/conf/default/accept_dad", "0"},
	{"ipv4/ip_forward", "1"},
	{"ipv6/conf/all/forwarding", "1"},
	// Any loopback is then an SRv6 segment.
	{"ipv6/conf/all/seg6_enabled", "1"},
	{"ipv6/conf/default/seg6_enabled", "1"},
}

// configureRouter gives the thread's namespace the addresses and routes of node.
func configureRouter(t plan.Topology, node plan.Node) error {
	if _, err := bringUp("lo", hostPrefixes(node.Loopbacks...)...); err != nil {
		return err
	}
	paths := t.Graph().ShortestPaths(node.Name)
	for _, adjacency := range t.Adjacencies(node.Name) {
		if err := configureInterface(t, node, adjacency, paths); err != nil {
			return err
		}
	}
	return nil
}

// configureInterface brings up a node's end of a link, with its addresses and the routes that leave
// by it. What is there already stays.
func configureInterface(t plan.Topology, node plan.Node, adjacency plan.Adjacency, paths map[string][]network.Hop) error {
	link, err := bringUp(adjacency.Local.Interface, hostPrefixes(adjacency.Local.IPv4, adjacency.Local.IPv6)...)
	if err != nil {
		return err
	}
	if err := addNeighbour(link.Attrs().Index, adjacency.Remote); err != nil {
		return err
	}
	for _, other := range t.Nodes {
		if path := paths[other.Name]; len(path) == 0 || path[0].Link != adjacency.Link {
			continue
		}
		for _, dst := range other.Loopbacks {
			if err := addRoute(node, dst, link.Attrs().Index, adjacency.Remote.Addr(dst)); err != nil {
				return err
			}
		}
	}
	return nil
}

// RestoreInterface puts back all that a router has lost if its end of a link was set down.
func (f *Fabric) RestoreInterface(t plan.Topology, d Direction) error {
	node := t.Nodes[slices.IndexFunc(t.Nodes, func(n plan.Node) bool { return n.Name == d.From })]
	link, _ := t.Link(d.Link)
	adjacency, _ := link.At(d.From)
	err := f.Namespaces[d.From].Do(func() error {
		if hasNeighbour(adjacency) {
			return nil
		}
		return configureInterface(t, node, adjacency, t.Graph().ShortestPaths(node.Name))
	})
	if err != nil {
		return fmt.Errorf("link %q at %q: %w", d.Link, d.From, err)
	}
	return nil
}

// hasNeighbour reports whether the far end's permanent entry is there. It goes when the interface goes down.
func hasNeighbour(adjacency plan.Adjacency) bool {
	link, err := netlink.LinkByName(adjacency.Local.Interface)
	if err != nil {
		return false
	}
	entries, err := netlink.NeighList(link.Attrs().Index, netlink.FAMILY_V4)
	return err == nil && slices.ContainsFunc(entries, func(n netlink.Neigh) bool { return n.State == netlink.NUD_PERMANENT })
}

// unlessPresent takes the addition of something that is there for a success.
func unlessPresent(err error) error {
	if errors.Is(err, unix.EEXIST) {
		return nil
	}
	return err
}

func bringUp(name string, addrs ...netip.Prefix) (netlink.Link, error) {
	link, err := netlink.LinkByName(name)
	if err == nil {
		err = netlink.LinkSetUp(link)
	}
	if err != nil {
		return nil, fmt.Errorf("bring up interface %q: %w", name, err)
	}
	for _, addr := range addrs {
		if err := unlessPresent(netlink.AddrAdd(link, &netlink.Addr{IPNet: ipNet(addr), Flags: unix.IFA_F_NODAD})); err != nil {
			return nil, fmt.Errorf("add %s to interface %q: %w", addr, name, err)
		}
	}
	return link, nil
}

// addNeighbour makes the far end of a link reachable. Its entries are permanent,
// or else a cut would show as a failure of ARP, and no longer be silent.
func addNeighbour(index int, peer plan.End) error {
	for _, p := range hostPrefixes(peer.IPv4, peer.IPv6) {
		err := netlink.NeighSet(&netlink.Neigh{LinkIndex: index, State: netlink.NUD_PERMANENT, IP: p.Addr().AsSlice(), HardwareAddr: peer.MAC})
		if err == nil {
			// Several links may have the same link-local neighbour.
			err = unlessPresent(netlink.RouteAppend(&netlink.Route{LinkIndex: index, Dst: ipNet(p), Scope: netlink.SCOPE_LINK}))
		}
		if err != nil {
			return fmt.Errorf("add neighbour %s: %w", p.Addr(), err)
		}
	}
	return nil
}

func addRoute(node plan.Node, dst netip.Addr, index int, via netip.Addr) error {
	route := &netlink.Route{LinkIndex: index, Dst: ipNet(hostPrefixes(dst)[0]), Gw: via.AsSlice()}
	// Only loopbacks are routed, so a packet must come from one to be answered.
	if i := slices.IndexFunc(node.Loopbacks, func(a netip.Addr) bool { return a.Is4() == dst.Is4() }); i >= 0 {
		route.Src = node.Loopbacks[i].AsSlice()
	}
	if err := unlessPresent(netlink.RouteAdd(route)); err != nil {
		return fmt.Errorf("add a route to %s via %s: %w", dst, via, err)
	}
	return nil
}

func hostPrefixes(addrs ...netip.Addr) []netip.Prefix {
	prefixes := make([]netip.Prefix, len(addrs))
	for i, a := range addrs {
		prefixes[i] = netip.PrefixFrom(a, a.BitLen())
	}
	return prefixes
}

func ipNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}
