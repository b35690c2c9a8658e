package discovery

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/multimap"
)

// findLoopbacks updates those of the live agents. Those of a node that has addresses in the
// intent are kept too, so that leaving these out later changes no LSP.
func (f *finder) findLoopbacks() {
	var holders multimap.Map[netip.Addr, string]
	for name, node := range f.declared.Nodes {
		for _, addr := range node.Addresses {
			holders.Add(addr, name)
		}
		if f.reports(name) {
			for _, addr := range loopbackAddresses(f.Agents[name], node.VRF) {
				holders.Add(addr, name)
			}
		}
	}
	for name, node := range f.declared.Nodes {
		if !f.reports(name) || !f.Agents[name].Live {
			continue
		}
		router := f.routers[name]
		choice := loopbackChoice{node: name, present: loopbackAddresses(f.Agents[name], node.VRF), holders: &holders, routed: f.Routed}
		if !node.FindsAddresses() {
			router.Loopbacks, router.Choosing = choice.update(choice.declared(node.Addresses)), false
			continue
		}
		unused := router.Choosing || len(router.Loopbacks) == 0
		router.Loopbacks = choice.update(router.Loopbacks)
		router.Choosing = unused && f.mayReorder(name, router.Loopbacks)
	}
}

// mayReorder reports whether the agents are about to tell which of several loopbacks is the first.
func (f *finder) mayReorder(node string, loopbacks []Loopback) bool {
	several := len(loopbacks) > 1 && loopbacks[0].Address.Is4() == loopbacks[1].Address.Is4()
	return several && (f.Incomplete || f.Agents[node].New && !loopbacks[0].Routed)
}

// loopbackAddresses returns those of a VRF, the likeliest to be the router's identity first.
func loopbackAddresses(agent Agent, vrf string) (addresses []netip.Addr) {
	type candidate struct {
		netip.Prefix
		onDummy bool
	}
	var all []candidate
	for _, i := range agent.Interfaces {
		for _, own := range i.Addresses {
			if i.Loopback && i.VRF == vrf && isGlobal(own.Addr()) {
				all = append(all, candidate{own, i.Name != "lo" && i.Name != vrf})
			}
		}
	}
	slices.SortFunc(all, func(a, b candidate) int {
		return cmp.Or(trueFirst(a.IsSingleIP(), b.IsSingleIP()), trueFirst(!a.onDummy, !b.onDummy), a.Addr().Compare(b.Addr()))
	})
	for _, c := range all {
		addresses = append(addresses, c.Addr())
	}
	return addresses
}

func trueFirst(a, b bool) int {
	switch {
	case a == b:
		return 0
	case a:
		return -1
	}
	return 1
}

// loopbackChoice decides which addresses stand for one router.
type loopbackChoice struct {
	node    string
	present []netip.Addr
	holders *multimap.Map[netip.Addr, string]
	routed  map[netip.Addr]bool
}

// declared returns the router's loopbacks, with those first that the intent gives it.
func (c loopbackChoice) declared(addresses []netip.Addr) (loopbacks []Loopback) {
	for _, addr := range addresses {
		if slices.Contains(c.present, addr) {
			loopbacks = append(loopbacks, Loopback{Address: addr, Routed: true})
		}
	}
	for _, addr := range c.present {
		if !slices.Contains(addresses, addr) && c.isOwn(addr) {
			loopbacks = append(loopbacks, Loopback{Address: addr})
		}
	}
	return loopbacks[:min(len(loopbacks), MaxLoopbacks)]
}

// update returns the router's loopbacks, those of IPv4 first.
func (c loopbackChoice) update(old []Loopback) []Loopback {
	return slices.Concat(c.updateFamily(old, netip.Addr.Is4), c.updateFamily(old, netip.Addr.Is6))
}

func (c loopbackChoice) updateFamily(all []Loopback, inFamily func(netip.Addr) bool) []Loopback {
	old := slices.DeleteFunc(slices.Clone(all), func(l Loopback) bool { return !inFamily(l.Address) })
	next := slices.DeleteFunc(slices.Clone(old), func(l Loopback) bool { return !c.isOwn(l.Address) })
	generation := 0
	for _, l := range old {
		generation = max(generation, l.Generation+1)
	}
	for _, addr := range c.present {
		known := slices.ContainsFunc(next, func(l Loopback) bool { return l.Address == addr })
		if inFamily(addr) && c.isOwn(addr) && !known && len(next) < MaxLoopbacks {
			next = append(next, Loopback{Address: addr, Generation: generation})
		}
	}
	if len(old) > 0 && !c.isOwn(old[0].Address) {
		next = c.succeed(old[0], next)
	}
	for i := range next {
		next[i].Routed = next[i].Routed || c.routed[next[i].Address]
	}
	// The order changes only until the first is one that others route to.
	slices.SortStableFunc(next, func(a, b Loopback) int { return trueFirst(a.Routed, b.Routed) })
	return next
}

// isOwn reports whether the router has an address, and no other has.
func (c loopbackChoice) isOwn(addr netip.Addr) bool {
	return c.holders.Has(addr, c.node) && c.holders.Len(addr) == 1
}

// succeed returns the loopbacks of a router whose first one is no longer its own.
func (c loopbackChoice) succeed(first Loopback, others []Loopback) []Loopback {
	lost := !c.holders.Has(first.Address, c.node)
	newer := slices.IndexFunc(others, func(l Loopback) bool { return l.Generation > first.Generation })
	switch {
	case lost && newer >= 0: // It has been renumbered.
		successor := others[newer]
		successor.Routed = first.Routed
		return slices.Insert(slices.Delete(others, newer, newer+1), 0, successor)
	case lost && c.holders.Len(first.Address) > 0: // It has moved to another router.
		return others
	case !lost && (len(others) > 0 || !first.Routed): // It is an anycast address.
		return others
	}
	// Losing it is a fault, and so is another router's taking it too. Its LSPs are to show that.
	return slices.Insert(others[:min(len(others), MaxLoopbacks-1)], 0, first)
}
