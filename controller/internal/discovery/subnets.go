package discovery

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/bus"
)

// MaxSharers is how many routers a subnet may have, for all pairs of them to be links. On a
// larger one, only those are that have seen each other.
const MaxSharers = 16

// reusedRanges are where container runtimes, hypervisors and small sites take their subnets from.
var reusedRanges = []netip.Prefix{
	netip.MustParsePrefix("172.16.0.0/12"),
	netip.MustParsePrefix("192.168.0.0/16"),
	netip.MustParsePrefix("169.254.0.0/16"),
	netip.MustParsePrefix("fc00::/7"),
}

// verdict says whether two ports are on one link.
type verdict int

const (
	refuted verdict = iota
	undecided
	likely
	confirmed
)

// subnet is the ports that have an address in one prefix.
type subnet struct {
	prefix  netip.Prefix
	members []member
	// reused says that two routers have the same address in it, so it is not one segment.
	reused bool
	// management says that it is there to reach the routers, and carries no LSP.
	management bool
	// mayBeManagement says that it is, or could be once its agents have told how they reach NATS.
	mayBeManagement bool
}

type member struct {
	*port
	address netip.Addr
}

// findSubnets returns those that have several members, IPv4 first.
func findSubnets(ports []*port) (subnets []*subnet) {
	members := map[netip.Prefix][]member{}
	for _, p := range ports {
		for _, own := range p.Addresses {
			addr := own.Addr()
			if own.IsValid() && !own.IsSingleIP() && isOnLink(addr) && (addr.Is4() || isGlobal(addr)) {
				members[own.Masked()] = append(members[own.Masked()], member{p, addr})
			}
		}
	}
	for _, prefix := range slices.SortedFunc(maps.Keys(members), netip.Prefix.Compare) {
		if len(members[prefix]) > 1 {
			subnets = append(subnets, newSubnet(prefix, members[prefix]))
		}
	}
	return subnets
}

func newSubnet(prefix netip.Prefix, members []member) *subnet {
	s := &subnet{prefix: prefix, members: members}
	holders, macs := map[netip.Addr]string{}, map[string]bool{}
	for _, m := range members {
		if holder, taken := holders[m.address]; taken && holder != m.node {
			s.reused = true
		}
		holders[m.address] = m.node
		macs[m.MAC] = m.MAC != ""
	}
	var leadsToNATS, mayLeadToNATS, carriesLSPs bool
	edges := 0
	for _, m := range members {
		leadsToNATS = leadsToNATS || m.Management
		mayLeadToNATS = mayLeadToNATS || m.mayLeadToNATS
		if m.edge {
			edges++
			continue
		}
		for _, n := range m.Neighbours {
			carriesLSPs = carriesLSPs || n.NextHop && (holders[n.Address] != "" || macs[n.MAC])
		}
	}
	// With in-band management, the way to NATS is a link like any other.
	inBand := carriesLSPs || isPointToPoint(prefix) && edges == 0
	s.management = leadsToNATS && !inBand
	s.mayBeManagement = mayLeadToNATS && !inBand
	return s
}

func (s *subnet) judge(x, y member) verdict {
	switch {
	case s.management || x.node == y.node || x.address == y.address:
		return refuted
	case isPointToPoint(s.prefix) && (x.seesOnlyOthers(y.port) || y.seesOnlyOthers(x.port)):
		return refuted
	case x.sees(y.port) || y.sees(x.port):
		return confirmed
	case s.reused || x.seesImpostor(y) || y.seesImpostor(x):
		return refuted
	case x.routesTo(y.address) || y.routesTo(x.address):
		return likely
	case len(s.members) > MaxSharers || x.edge || y.edge:
		return undecided
	case x.MPLS && y.MPLS || isPointToPoint(s.prefix):
		return likely
	case slices.ContainsFunc(reusedRanges, s.prefix.Overlaps):
		return undecided
	}
	return likely
}

// member returns the one at a link's end, if it is there.
func (s *subnet) member(e End) (member, bool) {
	for _, m := range s.members {
		if m.end(m.address) == e {
			return m, true
		}
	}
	return member{}, false
}

// sees reports whether a port has had frames from another.
func (p *port) sees(other *port) bool {
	return other.MAC != "" && slices.ContainsFunc(p.Neighbours, func(n bus.Neighbour) bool { return n.MAC == other.MAC })
}

// seesOnlyOthers reports whether a port has had frames from some router, and none from another port.
// An agent keeps a neighbour listed until a new one comes, so the port that sees one knows best.
func (p *port) seesOnlyOthers(other *port) bool {
	return other.MAC != "" && !p.sees(other) && slices.ContainsFunc(p.Neighbours, func(n bus.Neighbour) bool { return n.MAC != "" })
}

// seesImpostor reports whether, on this port, a member's address is that of another machine.
func (p *port) seesImpostor(m member) bool {
	return m.MAC != "" && slices.ContainsFunc(p.Neighbours, func(n bus.Neighbour) bool {
		return n.Address == m.address && n.MAC != "" && n.MAC != m.MAC
	})
}

// routesTo reports whether the router takes an address on this port for that of another router.
func (p *port) routesTo(addr netip.Addr) bool {
	return slices.ContainsFunc(p.Neighbours, func(n bus.Neighbour) bool { return n.Address == addr })
}
