package survey

import (
	"cmp"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/bus"
)

// With these bounds a report fits one message. Items are addresses, peers and neighbours.
const (
	mostInterfaces = 1024
	mostAddresses  = 64
	mostNeighbours = 64
	mostItems      = 6144
)

// interfaces makes reports of the kernel's lists.
type interfaces struct {
	// management is the index of the one that leads to NATS.
	management int32
	// neighbours are by the name of their interface.
	neighbours map[string]neighbours
}

// lacksNextHop reports whether the routes lead to a neighbour that is not known as a next hop.
func (in *interfaces) lacksNextHop(routes []bus.PrefixRoute) bool {
	for _, r := range routes {
		for _, h := range r.NextHops {
			if !slices.ContainsFunc(in.neighbours[h.Interface], func(n neighbour) bool { return n.addr == h.Address && n.nextHop }) {
				return true
			}
		}
	}
	return false
}

func (in *interfaces) update(links []*frame.Link, nextHops map[string][]netip.Addr, now time.Time) []bus.Interface {
	known := make(map[string]neighbours, len(in.neighbours))
	all := make([]bus.Interface, 0, len(links))
	for _, l := range links {
		i := bus.Interface{
			Name: l.Name, VRF: l.VRF, MemberOf: l.MemberOf, MAC: macText(l.MAC),
			Loopback: l.Loopback, MPLS: l.MPLS, Management: l.Index == in.management,
			Addresses: first(l.Addresses, mostAddresses), Peers: first(l.Peers, mostAddresses),
		}
		known[l.Name] = in.neighbours[l.Name].update(l, nextHops[l.Name], now)
		for _, n := range known[l.Name] {
			i.Neighbours = append(i.Neighbours, bus.Neighbour{Address: n.addr, MAC: macText(n.mac), NextHop: n.nextHop})
		}
		all = append(all, i)
	}
	in.neighbours = known
	return trim(all)
}

func first[T any](all []T, n int) []T { return all[:min(len(all), n)] }

func macText(mac frame.MAC) string {
	if mac == (frame.MAC{}) {
		return ""
	}
	return net.HardwareAddr(mac[:]).String()
}

// trim keeps to the bounds, with the interfaces that matter most first.
func trim(all []bus.Interface) []bus.Interface {
	slices.SortStableFunc(all, func(a, b bus.Interface) int { return cmp.Compare(rank(&a), rank(&b)) })
	items := 0
	for n, i := range all {
		items += len(i.Addresses) + len(i.Peers) + len(i.Neighbours)
		if n == mostInterfaces || items > mostItems {
			return slices.Clone(all[:n])
		}
	}
	return all
}

func rank(i *bus.Interface) int {
	switch {
	case i.Loopback && i.VRF == "" && len(i.Addresses) > 0, i.Management:
		return 0
	case i.MPLS || slices.ContainsFunc(i.Neighbours, func(n bus.Neighbour) bool { return n.NextHop }):
		return 1
	case i.Loopback || len(i.Neighbours) > 0:
		return 2
	case slices.ContainsFunc(i.Addresses, func(own netip.Prefix) bool { return own.Addr().IsGlobalUnicast() }):
		return 3
	}
	return 4
}
