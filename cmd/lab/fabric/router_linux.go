package fabric

import (
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/pathpulse/pathpulse/cmd/lab/plan"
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
	indexes := map[string]int{}
	neighbours := map[string]plan.End{}
	for _, adjacency := range t.Adjacencies(node.Name) {
		link, err := bringUp(adjacency.Local.Interface, hostPrefixes(adjacency.Local.IPv4, adjacency.Local.IPv6)...)
		if err != nil {
			return err
		}
		indexes[adjacency.Link] = link.Attrs().Index
		neighbours[adjacency.Link] = adjacency.Remote
		if err := addNeighbour(link.Attrs().Index, adjacency.Remote); err != nil {
			return err
		}
	}
	paths := t.Graph().ShortestPaths(node.Name)
	for _, other := range t.Nodes {
		path, reachable := paths[other.Name]
		if !reachable {
			continue
		}
		for _, dst := range other.Loopbacks {
			if err := addRoute(node, dst, indexes[path[0].Link], neighbours[path[0].Link].Addr(dst)); err != nil {
				return err
			}
		}
	}
	return nil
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
		if err := netlink.AddrAdd(link, &netlink.Addr{IPNet: ipNet(addr), Flags: unix.IFA_F_NODAD}); err != nil {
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
			err = netlink.RouteAppend(&netlink.Route{LinkIndex: index, Dst: ipNet(p), Scope: netlink.SCOPE_LINK})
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
	if err := netlink.RouteAdd(route); err != nil {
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
