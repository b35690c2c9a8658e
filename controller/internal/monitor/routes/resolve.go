package routes

import (
	"net/netip"
	"strings"

	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

// resolve turns a route's addresses into links, and into words. The links are nil unless all
// are known, up to the egress.
func resolve(t *network.Topology, from, to string, route probe.Route) (hops []network.Hop, words string) {
	var names []string
	for _, answer := range route {
		next := t.LoopbackOwner(answer.Router)
		switch hop, ok := hopInto(t, from, next, answer.Interface); {
		case ok:
			hops = append(hops, hop)
			names = append(names, hop.Link)
			next = hop.To
		case next != "":
			names = append(names, next)
		default:
			names = append(names, probe.Route{answer}.String())
		}
		from = next
	}
	if from != to || len(hops) < len(route) {
		hops = nil
	}
	return hops, strings.Join(names, ", ")
}

// hopInto finds a link by the address that it ends at, or else as the only one between two nodes.
func hopInto(t *network.Topology, from, to string, arrival netip.Addr) (network.Hop, bool) {
	var joining []network.Hop
	for _, hop := range t.Leaving(from) {
		if _, far := t.Ends(hop); arrival.IsValid() && far.Address == arrival && (to == "" || hop.To == to) {
			return hop, true
		}
		if hop.To == to {
			joining = append(joining, hop)
		}
	}
	if len(joining) == 1 {
		return joining[0], true
	}
	return network.Hop{}, false
}

// firstHop returns the hop that a next hop is across, if the topology has just one such. Otherwise it returns nil.
func firstHop(t *network.Topology, from string, next nextHop) []network.Hop {
	var byInterface []network.Hop
	for _, hop := range t.Leaving(from) {
		near, far := t.Ends(hop)
		if far.Address.IsValid() && far.Address == next.address && !far.Address.IsLinkLocalUnicast() {
			return []network.Hop{hop}
		}
		if near.Interface != "" && near.Interface == next.iface {
			byInterface = append(byInterface, hop)
		}
	}
	if len(byInterface) == 1 {
		return byInterface
	}
	return nil
}
