package discovery

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/merge"
	"github.com/pathpulse/pathpulse/internal/network"
)

// gateway is a router on a port that no agent reports from.
type gateway struct {
	mac string
	// addresses has the best one for a link's end first.
	addresses []netip.Addr
	// nextHop says that a reported route has led to it, and labelled that one did with a label.
	nextHop, labelled bool
}

// followNextHops finds the links from agents to the routers that have none.
func (f *finder) followNextHops() {
	declared := map[string][]merge.Link{}
	for _, l := range f.declaredLinks() {
		declared[l.A.Node] = append(declared[l.A.Node], l)
		declared[l.Z.Node] = append(declared[l.Z.Node], l)
	}
	for _, p := range f.ports {
		gateways := f.gatewaysOn(p)
		for _, g := range gateways {
			node := f.declaredPeer(p, g, declared[p.node], len(gateways) == 1)
			node = f.unite(node, f.recordedPeer(p, g))
			if node == "" && !carriesLSPs(p, g) {
				continue
			}
			node = f.unite(node, f.identify(g.addresses...))
			if node == "" && f.mayReveal(p, declared[p.node]) {
				node = f.reveal(g.addresses[0])
			}
			if node != "" && node != p.node && !f.reports(node) {
				f.addAliases(node, g.addresses...)
				f.recordGlimpse(linkTo(p, node, g.addresses[0]))
			}
		}
	}
}

func (f *finder) gatewaysOn(p *port) (gateways []*gateway) {
	for _, n := range p.Neighbours {
		owner, known := f.owners[n.Address]
		if !isOnLink(n.Address) || len(f.byMAC[n.MAC]) > 0 || known && (owner == "" || f.reports(owner)) {
			continue
		}
		i := slices.IndexFunc(gateways, func(g *gateway) bool { return g.mac == n.MAC && (n.MAC != "" || p.MAC == "") })
		if i < 0 {
			i = len(gateways)
			gateways = append(gateways, &gateway{mac: n.MAC})
		}
		g := gateways[i]
		g.addresses = append(g.addresses, n.Address)
		g.nextHop = g.nextHop || n.NextHop
		g.labelled = g.labelled || f.Agents[p.node].Labelled[NextHop{p.Name, n.Address}]
	}
	for _, g := range gateways {
		slices.SortFunc(g.addresses, func(a, b netip.Addr) int { return cmp.Or(trueFirst(isGlobal(a), isGlobal(b)), a.Compare(b)) })
	}
	// Until its MAC is known, a link-local next hop may be any router on the port.
	return slices.DeleteFunc(gateways, func(g *gateway) bool {
		return g.mac == "" && !isGlobal(g.addresses[0]) && (p.MAC != "" || f.leadsToAgent(p))
	})
}

func (f *finder) leadsToAgent(p *port) bool {
	return slices.ContainsFunc(f.linksInForce(p.node), func(l *Link) bool {
		near, far := l.ends(p.node)
		return near.Interface == p.Name && far.Interface != ""
	})
}

// carriesLSPs tells a core router from a default gateway and from a customer's router.
func carriesLSPs(p *port, g *gateway) bool {
	return g.labelled || g.nextHop && !p.edge && !p.mayLeadToNATS
}

// declaredPeer returns the node that the intent has across a port, if that must be the gateway.
func (f *finder) declaredPeer(p *port, g *gateway, links []merge.Link, alone bool) string {
	for _, l := range links {
		near, far := l.Ends(p.node)
		onPort := near.Interface == p.Name || near.Interface == "" && isGlobal(near.Address) && hasAddress(p.Interface, near.Address)
		byAddress := slices.Contains(g.addresses, far.Address) && (onPort || near.Interface == "" && isGlobal(far.Address))
		if !f.reports(far.Node) && (byAddress || onPort && alone) {
			return far.Node
		}
	}
	return ""
}

// recordedPeer returns the node that a gateway was taken for before, or "".
func (f *finder) recordedPeer(p *port, g *gateway) string {
	for _, l := range f.links[p.node] {
		near, far := l.ends(p.node)
		if near.Interface == p.Name && slices.Contains(g.addresses, far.Address) && !f.reports(far.Node) && !l.Gone {
			return far.Node
		}
	}
	return ""
}

// mayReveal reports whether an unknown gateway on a port can only be a router that is new to us.
func (f *finder) mayReveal(p *port, declared []merge.Link) bool {
	if f.Incomplete || f.Agents[p.node].Unsettled {
		return false
	}
	// The intent may have it already, by a link that says nothing of its ends.
	return !slices.ContainsFunc(declared, func(l merge.Link) bool {
		near, far := l.Ends(p.node)
		bare := near == network.End{Node: p.node} && !far.Address.IsValid()
		located := f.linkLike(Link{A: End(near), Z: End(far)}, func(_ *Link, a, _ End) bool { return a.Interface != "" }) != nil
		return bare && !located && !l.Retired && !f.reports(far.Node)
	})
}

// linkTo returns the link from a port to a node that has an address on it.
func linkTo(p *port, node string, addr netip.Addr) Link {
	l := Link{A: p.end(netip.Addr{}), Z: End{Node: node, Address: addr}, Confirmed: true}
	for _, own := range p.Addresses {
		if own.Contains(addr) && isOnLink(own.Addr()) {
			l.A.Address = own.Addr()
			if isGlobal(addr) {
				l.Subnet = own.Masked()
			}
			break
		}
	}
	return l
}
