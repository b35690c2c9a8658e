package discovery

import (
	"cmp"
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/merge"
)

func (f *finder) addLink(l *Link) {
	f.links[l.A.Node] = append(f.links[l.A.Node], l)
	f.links[l.Z.Node] = append(f.links[l.Z.Node], l)
}

func (f *finder) removeLink(l *Link) {
	for _, node := range [...]string{l.A.Node, l.Z.Node} {
		f.links[node] = slices.DeleteFunc(f.links[node], func(other *Link) bool { return other == l })
	}
}

// forgetLink drops what has never been a link, and frees its name. A link that is left alone
// between the two nodes was never parallel, and is named again. Names that the intent uses stay.
func (f *finder) forgetLink(l *Link) {
	if f.isNamedInIntent(l.Name) {
		return
	}
	f.removeLink(l)
	others := slices.DeleteFunc(slices.Clone(f.links[l.A.Node]), func(other *Link) bool {
		_, far := other.ends(l.A.Node)
		return far.Node != l.Z.Node
	})
	if len(others) == 1 && !f.isNamedInIntent(others[0].Name) {
		others[0].Name = ""
	}
}

// addSighting records a link that is new. It has no name yet.
func (f *finder) addSighting(sighting Link) {
	for _, node := range [...]string{sighting.A.Node, sighting.Z.Node} {
		if len(f.links[node]) >= MaxLinks+MaxGoneLinks || len(f.linksInForce(node)) >= MaxLinks {
			return
		}
	}
	f.addLink(&sighting)
	f.seen[&sighting] = true
}

func (f *finder) linksInForce(node string) []*Link {
	return slices.DeleteFunc(slices.Clone(f.links[node]), func(l *Link) bool { return l.Gone })
}

// linkLike returns a link between the nodes of a sighting that fits, or nil.
func (f *finder) linkLike(sighting Link, fits func(l *Link, a, z End) bool) *Link {
	for _, l := range f.links[sighting.A.Node] {
		if a, z := l.ends(sighting.A.Node); z.Node == sighting.Z.Node && fits(l, *a, *z) {
			return l
		}
	}
	return nil
}

// followMembers moves each end whose interface has joined a bond or a bridge to that one. Links
// that have been bundled then have the same ends, and all but one of them are replaced.
func (f *finder) followMembers() {
	for node, links := range f.links {
		for _, i := range f.Agents[node].Interfaces {
			if !isInterfaceName(i.MemberOf) {
				continue
			}
			for _, l := range links {
				if near, _ := l.ends(node); near.Interface == i.Name && !l.Gone {
					near.Interface = i.MemberOf
				}
			}
		}
	}
}

// recordAdjacencies takes the links that agents report at both ends. One that has moved to
// another port of the same router, at either end, stays the same link.
func (f *finder) recordAdjacencies(sightings []Link) {
	var moved []Link
	for _, s := range sightings {
		l := f.linkLike(s, func(_ *Link, a, z End) bool { return a.Interface == s.A.Interface && z.Interface == s.Z.Interface })
		if l == nil {
			moved = append(moved, s)
		} else {
			f.refresh(l, s)
		}
	}
	for _, s := range moved {
		l := f.linkLike(s, func(l *Link, a, z End) bool {
			sameSubnet := s.Subnet.IsValid() && a.Address == s.A.Address && z.Address == s.Z.Address
			return !f.seen[l] && !l.Gone && (sameSubnet || a.Interface == s.A.Interface || z.Interface == s.Z.Interface)
		})
		if l == nil {
			l = f.linkLike(s, func(l *Link, a, z End) bool { return !f.seen[l] && !l.Gone && compatible(a, s.A) && compatible(z, s.Z) })
		}
		if l == nil {
			f.addSighting(s)
		} else {
			f.refresh(l, s)
		}
	}
}

// refresh brings a link up to what its agents report.
func (f *finder) refresh(l *Link, sighting Link) {
	a, z := l.ends(sighting.A.Node)
	// Neighbours stay listed on a link that has lost its addresses, which is a fault of the link.
	onlyNeighbours := !sighting.Subnet.IsValid() && l.Subnet.IsValid() && a.Interface == sighting.A.Interface && z.Interface == sighting.Z.Interface
	if !onlyNeighbours {
		*a = End{Node: a.Node, Interface: sighting.A.Interface, Address: cmp.Or(sighting.A.Address, a.Address)}
		*z = End{Node: z.Node, Interface: sighting.Z.Interface, Address: cmp.Or(sighting.Z.Address, z.Address)}
		l.Subnet = sighting.Subnet
	}
	l.Confirmed = l.Confirmed || sighting.Confirmed
	l.Gone = false
	f.seen[l] = true
}

// recordGlimpse takes a link of which a next hop or a trace shows only a part.
func (f *finder) recordGlimpse(s Link) {
	l := f.linkLike(s, func(_ *Link, a, z End) bool { return identical(a, s.A) || identical(z, s.Z) })
	if l == nil {
		l = f.linkLike(s, func(l *Link, a, z End) bool { return !l.Gone && compatible(a, s.A) && compatible(z, s.Z) })
	}
	if l == nil {
		f.addSighting(s)
		return
	}
	a, z := l.ends(s.A.Node)
	if s.A.Interface != "" && z.Interface == "" && isGlobal(s.Z.Address) { // An agent knows the present addresses.
		*a, z.Address, l.Subnet = s.A, s.Z.Address, s.Subnet
	}
	fill(a, s.A)
	fill(z, s.Z)
	l.Gone = false
	f.seen[l] = true
}

func fill(e *End, from End) {
	e.Interface = cmp.Or(e.Interface, from.Interface)
	e.Address = cmp.Or(e.Address, from.Address)
}

// identical reports whether two ends at one node are known to be the same.
func identical(a, b End) bool {
	if a.Interface != "" && b.Interface != "" {
		return a.Interface == b.Interface
	}
	return isGlobal(a.Address) && a.Address == b.Address
}

// compatible reports whether two ends at one node may be the same.
func compatible(a, b End) bool {
	if a.Interface != "" && b.Interface != "" {
		return a.Interface == b.Interface
	}
	return !isGlobal(a.Address) || !isGlobal(b.Address) || a.Address.Is4() != b.Address.Is4() || a.Address == b.Address
}

// replaceLinks ends each link that is not seen, and whose interface now leads to another router.
// One that is only not seen has failed, and stays.
func (f *finder) replaceLinks() {
	for node := range f.links {
		byInterface := map[string][]*Link{}
		for _, l := range f.links[node] {
			if near, _ := l.ends(node); near.Interface != "" && f.seen[l] {
				byInterface[near.Interface] = append(byInterface[near.Interface], l)
			}
		}
		for _, l := range f.links[node] {
			near, _ := l.ends(node)
			switch current := byInterface[near.Interface]; {
			case f.seen[l]:
				l.Shared = l.Shared || len(current) > 1
			case len(current) > 0 && !couldShare(node, l, current):
				l.Gone = true
			}
		}
	}
}

// couldShare reports whether a link could be on a node's interface beside those that are there now.
func couldShare(node string, l *Link, current []*Link) bool {
	_, far := l.ends(node)
	onSegment := false
	for _, other := range current {
		if _, otherFar := other.ends(node); far.Address.IsValid() && otherFar.Address == far.Address {
			return false
		}
		if l.Subnet.IsValid() {
			onSegment = onSegment || other.Subnet == l.Subnet && !isPointToPoint(l.Subnet) || !other.Subnet.IsValid() && l.Shared
		} else {
			onSegment = onSegment || l.Shared && other.Shared
		}
	}
	return onSegment
}

// nameLinks names the new links after their nodes, and parallel ones after an interface too.
func (f *finder) nameLinks() {
	taken := map[string]bool{}
	var unnamed []*Link
	for _, node := range f.nodes() {
		taken[node] = true
		for _, l := range f.links[node] {
			taken[l.Name] = true
			if l.Name == "" && l.A.Node == node {
				unnamed = append(unnamed, l)
			}
		}
	}
	for _, l := range unnamed {
		if cmp.Or(trueFirst(!f.routers[l.A.Node].Revealed, !f.routers[l.Z.Node].Revealed), cmp.Compare(l.A.Node, l.Z.Node)) > 0 {
			l.A, l.Z = l.Z, l.A
		}
		name := l.A.Node + "-" + l.Z.Node
		parallel := f.linkLike(*l, func(other *Link, _, _ End) bool { return other != l }) != nil
		if detail := distinction(l); parallel && detail != "" {
			name += "-" + detail
		}
		l.Name = merge.FreeName(name, func(name string) bool { return taken[name] })
		taken[l.Name] = true
	}
}

// distinction returns what tells a link from others between the same nodes, or "".
func distinction(l *Link) string {
	if name := cmp.Or(l.A.Interface, l.Z.Interface); name != "" {
		return name
	}
	if addr := cmp.Or(l.A.Address, l.Z.Address); addr.IsValid() {
		return addr.String()
	}
	return ""
}
