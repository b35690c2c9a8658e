package network

import "net/netip"

// Exit is how a router names a way out: by its own interface, its neighbour's address, or both.
type Exit struct {
	Interface string
	Address   netip.Addr
}

// HopBy returns the hop that an exit leads across, if the topology has just one such.
func (t *Topology) HopBy(from string, exit Exit) (Hop, bool) {
	var best Hop
	bestFit, tied := 0, false
	for _, hop := range t.leaving[from] {
		switch fit := t.fit(hop, exit); {
		case fit > bestFit:
			best, bestFit, tied = hop, fit, false
		case fit == bestFit:
			tied = true
		}
	}
	if bestFit == 0 || tied {
		return Hop{}, false
	}
	return best, true
}

// fit says how well an exit fits a hop, from 0 for not at all. An interface may be on a shared
// subnet, and an address may be borrowed by parallel links, so both together fit best.
func (t *Topology) fit(hop Hop, exit Exit) int {
	near, far := t.Ends(hop)
	named := near.Interface != "" && exit.Interface != ""
	byInterface := named && near.Interface == exit.Interface
	byAddress := exit.Address.IsValid() && far.Address == exit.Address
	byLoopback := t.owners[exit.Address] == hop.To
	switch {
	case byInterface && (byAddress || byLoopback):
		return 4
	case byAddress && (!named || !exit.Address.IsLinkLocalUnicast()):
		return 3
	case byInterface && !sameScope(far.Address, exit.Address):
		return 2
	case byLoopback && !named:
		return 1
	}
	return 0
}

// sameScope reports whether two addresses on one link would be those of different routers.
func sameScope(a, b netip.Addr) bool {
	return a.IsValid() && b.IsValid() && a.Is4() == b.Is4() && a.IsLinkLocalUnicast() == b.IsLinkLocalUnicast()
}
