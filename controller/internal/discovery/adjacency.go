package discovery

import (
	"net/netip"
	"path"
	"slices"

	"github.com/pathpulse/pathpulse/bus"
)

// adjacencies are the pairs of ports that are on one link now.
type adjacencies struct {
	links []Link
	pairs map[[2]*port]bool
}

func pairOf(x, y *port) [2]*port {
	if y.node < x.node {
		return [2]*port{y, x}
	}
	return [2]*port{x, y}
}

// add takes the first sighting of each pair, so that a link with several subnets is one link.
func (a *adjacencies) add(x, y *port, l Link) {
	if !a.pairs[pairOf(x, y)] {
		a.pairs[pairOf(x, y)] = true
		a.links = append(a.links, l)
	}
}

// findLinksBetweenAgents finds those whose ends are both reported.
func (f *finder) findLinksBetweenAgents() {
	found := &adjacencies{pairs: map[[2]*port]bool{}}
	managed := map[*port]bool{}
	for _, s := range findSubnets(f.ports) {
		f.withdrawRefuted(s)
		for i, x := range s.members {
			if s.mayBeManagement {
				managed[x.port] = true
				continue
			}
			for _, y := range s.members[i+1:] {
				if v := s.judge(x, y); v >= likely {
					found.add(x.port, y.port, Link{A: x.end(x.address), Z: y.end(y.address), Subnet: s.prefix, Confirmed: v == confirmed})
				}
			}
		}
	}

	byNode := map[string][]*port{}
	for _, p := range f.ports {
		byNode[p.node] = append(byNode[p.node], p)
	}
	for _, x := range f.ports {
		for _, n := range neighboursAndPeers(x) {
			y := f.portAcross(x, n, byNode)
			if y == nil || managed[x] || managed[y] || !mayCarryLSPs(x, y, n) {
				continue
			}
			near, far := f.addressesAcross(x, y)
			found.add(x, y, Link{A: x.end(near), Z: y.end(far), Confirmed: true})
		}
	}
	f.recordAdjacencies(found.links)
}

// withdrawRefuted takes back the links on a subnet that rested on addresses alone, and were wrong.
func (f *finder) withdrawRefuted(s *subnet) {
	for _, x := range s.members {
		for _, l := range slices.Clone(f.links[x.node]) {
			if l.Confirmed || l.Subnet != s.prefix || l.A != x.end(x.address) {
				continue
			}
			y, ok := s.member(l.Z)
			if !ok || s.judge(x, y) != refuted {
				continue
			}
			l.Gone = true
			if s.management {
				f.forgetLink(l)
			}
		}
	}
}

func neighboursAndPeers(p *port) []bus.Neighbour {
	all := slices.Clip(p.Neighbours)
	for _, peer := range p.Peers {
		all = append(all, bus.Neighbour{Address: peer})
	}
	return all
}

// mayCarryLSPs tells a link without a subnet from the management network.
func mayCarryLSPs(x, y *port, n bus.Neighbour) bool {
	return !x.mayLeadToNATS && !y.mayLeadToNATS || n.NextHop && !x.edge
}

// portAcross returns the live port that a neighbour of x is, if there is just one that it can be.
func (f *finder) portAcross(x *port, n bus.Neighbour, byNode map[string][]*port) *port {
	var candidates []*port
	if n.MAC != "" {
		for _, y := range f.byMAC[n.MAC] {
			if f.Agents[y.node].Live && y.node != x.node && !y.seesOnlyOthers(x) {
				candidates = append(candidates, y)
			}
		}
	} else if owner := f.owners[n.Address]; owner != x.node {
		// Without a MAC, as on a tunnel, each end must name the other.
		for _, y := range byNode[owner] {
			if f.namesNode(y, x.node) && !y.seesOnlyOthers(x) && !x.seesOnlyOthers(y) && !hasSubnetOf(x, n.Address) {
				candidates = append(candidates, y)
			}
		}
	}
	// The VLANs of one port have the same MAC, and parallel links may have the same addresses.
	for _, fits := range [...]func(y *port) bool{
		func(y *port) bool { return hasAddress(y.Interface, n.Address) },
		func(y *port) bool { return sharesSubnet(x, y) },
		func(y *port) bool { return y.sees(x) },
		func(y *port) bool { return path.Ext(y.Name) == path.Ext(x.Name) },
		func(y *port) bool { return y.Name == x.Name },
	} {
		if slices.ContainsFunc(candidates, fits) {
			candidates = slices.DeleteFunc(candidates, func(y *port) bool { return !fits(y) })
		}
	}
	if len(candidates) != 1 {
		return nil
	}
	return candidates[0]
}

// namesNode reports whether a port has an address of a node as a neighbour or a peer.
func (f *finder) namesNode(p *port, node string) bool {
	return slices.ContainsFunc(neighboursAndPeers(p), func(n bus.Neighbour) bool { return f.owners[n.Address] == node })
}

func hasSubnetOf(p *port, addr netip.Addr) bool {
	return isGlobal(addr) && slices.ContainsFunc(p.Addresses, func(own netip.Prefix) bool { return own.Contains(addr) })
}

func sharesSubnet(x, y *port) bool {
	return slices.ContainsFunc(y.Addresses, func(own netip.Prefix) bool { return hasSubnetOf(x, own.Addr()) })
}

// addressesAcross returns those by which two ports without a common subnet reach each other.
func (f *finder) addressesAcross(x, y *port) (near, far netip.Addr) {
	near, far = f.borrowedAddress(x, y), f.borrowedAddress(y, x)
	if near.IsValid() && far.IsValid() {
		return near, far
	}
	return linkLocalAddress(x), linkLocalAddress(y)
}

// borrowedAddress returns the IPv4 address of an unnumbered port, as another port knows it.
func (f *finder) borrowedAddress(p, from *port) netip.Addr {
	for _, own := range p.Addresses {
		if own.IsSingleIP() && own.Addr().Is4() && isGlobal(own.Addr()) {
			return own.Addr()
		}
	}
	for _, n := range neighboursAndPeers(from) {
		if n.Address.Is4() && f.owners[n.Address] == p.node {
			return n.Address
		}
	}
	return netip.Addr{}
}

func linkLocalAddress(p *port) netip.Addr {
	for _, own := range p.Addresses {
		if addr := own.Addr(); addr.Is6() && isOnLink(addr) && !isGlobal(addr) {
			return addr
		}
	}
	return netip.Addr{}
}
