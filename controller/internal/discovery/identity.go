package discovery

import (
	"maps"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/merge"
)

// findOwners works out whose each address is. Agents know best, then the intent, and then the record.
func (f *finder) findOwners() {
	for name, node := range f.declared.Nodes {
		if !f.reports(name) {
			continue
		}
		for _, i := range f.Agents[name].Interfaces {
			for _, own := range i.Addresses {
				f.addReportedAddress(name, own.Addr(), i.VRF == node.VRF)
			}
		}
	}
	for _, name := range f.nodes() {
		node := f.declared.Nodes[name]
		f.claim(name, node.Addresses...)
		f.claim(name, node.Management)
	}
	for _, l := range f.declaredLinks() {
		f.claim(l.A.Node, l.A.Address)
		f.claim(l.Z.Node, l.Z.Address)
	}
	var revealed []string
	for _, name := range f.nodes() {
		switch {
		case f.routers[name].Revealed:
			revealed = append(revealed, name)
		case f.reports(name):
			f.routers[name].Aliases = nil
		default:
			f.claim(name, f.recordedAddresses(name)...)
		}
	}
	for _, name := range revealed {
		addresses := f.recordedAddresses(name)
		if i := slices.IndexFunc(addresses, func(a netip.Addr) bool { return f.owners[a] != "" }); i >= 0 {
			name = f.unite(f.owners[addresses[i]], name)
		}
		f.claim(name, addresses...)
	}
}

func (f *finder) addReportedAddress(node string, addr netip.Addr, inVRF bool) {
	switch owner, known := f.owners[addr]; {
	case !inVRF || !isGlobal(addr):
	case known && owner != node:
		f.owners[addr] = ""
	default:
		f.owners[addr] = node
	}
}

// claim gives a node those of some addresses that have no owner yet.
func (f *finder) claim(node string, addresses ...netip.Addr) {
	for _, addr := range addresses {
		if _, known := f.owners[addr]; !known && isGlobal(addr) {
			f.owners[addr] = node
		}
	}
}

func (f *finder) recordedAddresses(node string) []netip.Addr {
	addresses := slices.Clone(f.routers[node].Aliases)
	for _, l := range f.routers[node].Loopbacks {
		addresses = append(addresses, l.Address)
	}
	for _, l := range f.linksInForce(node) {
		near, _ := l.ends(node)
		addresses = append(addresses, near.Address)
	}
	return addresses
}

// identify returns the node that has some addresses, or "". If they have been taken for several
// nodes, it unites those where it can.
func (f *finder) identify(addresses ...netip.Addr) (node string) {
	for _, addr := range addresses {
		node = f.unite(node, f.owners[addr])
	}
	return node
}

// reveal adds a node that is named after an address. It returns "" if there are too many.
func (f *finder) reveal(addr netip.Addr) string {
	if f.revealed >= MaxRevealed {
		return ""
	}
	f.revealed++
	name := merge.FreeName(addr.String(), func(name string) bool { return f.routers[name] != nil || f.declared.HasName(name) })
	f.routers[name] = &Router{Revealed: true}
	return name
}

// addAliases notes that a router without a reporting agent has some addresses.
func (f *finder) addAliases(node string, addresses ...netip.Addr) {
	router := f.routers[node]
	for _, addr := range addresses {
		owner, known := f.owners[addr]
		fresh := isGlobal(addr) && !slices.Contains(router.Aliases, addr) && (!known || owner == node)
		if fresh && !f.reports(node) && len(router.Aliases) < maxAliases {
			router.Aliases = append(router.Aliases, addr)
			f.owners[addr] = node
		}
	}
}

// unite takes two nodes to be one router, and returns its name. Either may be "". A node of the
// intent is never dissolved.
func (f *finder) unite(kept, other string) string {
	switch {
	case kept == "":
		return other
	case other == "" || other == kept:
		return kept
	case !f.routers[other].Revealed && !f.routers[kept].Revealed:
		return kept
	case !f.routers[other].Revealed:
		kept, other = other, kept
	}
	for addr, owner := range f.owners {
		if owner == other {
			f.owners[addr] = kept
		}
	}
	f.addAliases(kept, f.routers[other].Aliases...)
	if f.routers[kept].Revealed && len(f.routers[kept].Loopbacks) == 0 {
		f.routers[kept].Loopbacks = f.routers[other].Loopbacks
	}
	for _, l := range slices.Clone(f.links[other]) {
		f.moveLink(l, other, kept)
	}
	delete(f.routers, other)
	delete(f.links, other)
	f.revealed--
	return kept
}

// moveLink has a link end at another node, unless that has the same link already.
func (f *finder) moveLink(l *Link, from, to string) {
	f.removeLink(l)
	near, far := l.ends(from)
	near.Node = to
	if far.Node == to {
		return
	}
	twin := f.linkLike(Link{A: *near, Z: *far}, func(other *Link, a, z End) bool {
		return !other.Gone && compatible(a, *near) && compatible(z, *far)
	})
	if twin != nil {
		a, z := twin.ends(to)
		fill(a, *near)
		fill(z, *far)
		return
	}
	// An address stood in for the name of a router that now has one.
	if !f.routers[to].Revealed && !f.isNamedInIntent(l.Name) {
		l.Name = ""
	}
	f.addLink(l)
}

func (f *finder) isNamedInIntent(link string) bool {
	if _, ok := f.declared.Links[link]; ok {
		return true
	}
	for _, members := range f.declared.RiskGroups {
		if slices.Contains(members, link) {
			return true
		}
	}
	return false
}

// declaredLinks returns those that have ends, in order.
func (f *finder) declaredLinks() (links []merge.Link) {
	for _, name := range slices.Sorted(maps.Keys(f.declared.Links)) {
		if l := f.declared.Links[name]; l.HasEnds() {
			links = append(links, l)
		}
	}
	return links
}
