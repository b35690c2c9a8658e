package merge

import (
	"cmp"
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/internal/network"
)

// nodePair is the nodes of a link, in order.
type nodePair [2]string

func nodesOf(l network.Link) nodePair {
	return nodePair{min(l.A.Node, l.Z.Node), max(l.A.Node, l.Z.Node)}
}

// port is an interface of a node.
type port struct{ node, name string }

func (t *Topology) mergeLinks() {
	declared, found := map[nodePair][]Link{}, map[nodePair][]network.Link{}
	for _, name := range slices.Sorted(maps.Keys(t.Declared.Links)) {
		if l := t.Declared.Links[name]; l.HasEnds() {
			declared[nodesOf(l.Link)] = append(declared[nodesOf(l.Link)], l)
		}
	}
	names := slices.Sorted(maps.Keys(t.Findings.Links))
	for _, name := range names {
		l := t.Findings.Links[name]
		found[nodesOf(l)] = append(found[nodesOf(l)], l)
	}

	// matched has the found links that the intent declares. reserved has the interfaces of the
	// declared links that were not found.
	matched, reserved := map[string]bool{}, map[port]bool{}
	for pair, links := range declared {
		matches := match(links, found[pair])
		for _, l := range links {
			same, ok := matches[l.Name]
			switch {
			case ok:
				matched[same.Name] = true
				t.addDeclared(l, &same)
			case !l.Retired:
				reserved[port{l.A.Node, l.A.Interface}] = true
				reserved[port{l.Z.Node, l.Z.Interface}] = true
				t.addDeclared(l, nil)
			}
		}
	}
	isReserved := func(e network.End) bool { return e.Interface != "" && reserved[port{e.Node, e.Interface}] }
	for _, name := range names {
		l := t.Findings.Links[name]
		contradicted := !t.Findings.Shared[name] && (isReserved(l.A) || isReserved(l.Z))
		if !matched[name] && !contradicted && t.mayBeNode(l.A.Node) && t.mayBeNode(l.Z.Node) {
			t.addFound(l)
		}
	}
}

// addDeclared adds a link of the intent, and fills its blanks from the one that was found, if any.
func (t *Topology) addDeclared(l Link, found *network.Link) {
	if l.Retired {
		return
	}
	if found != nil {
		a, z := found.Ends(l.A.Node)
		l.A, l.Z = complete(l.A, a), complete(l.Z, z)
		t.FoundAs[l.Name] = *found
	}
	t.Links[l.Name] = l.Link
}

func complete(declared, found network.End) network.End {
	if declared.Interface != "" && found.Interface != "" && declared.Interface != found.Interface {
		return declared // The address that was found is that of another interface.
	}
	declared.Interface = cmp.Or(declared.Interface, found.Interface)
	declared.Address = cmp.Or(declared.Address, found.Address)
	return declared
}

// addFound adds a link that the intent does not declare, with the settings that it has for it.
func (t *Topology) addFound(l network.Link) {
	if t.Declared.HasName(l.Name) { // The intent means something else by it.
		l.Name = FreeName(l.Name+"-"+cmp.Or(l.A.Interface, l.Z.Interface, "found"), func(name string) bool {
			_, found := t.Findings.Links[name]
			_, inUse := t.Links[name]
			return found || inUse || t.Declared.HasName(name)
		})
	}
	settings := t.Declared.Links[l.Name]
	if settings.Retired {
		return
	}
	l.Unmonitored = settings.Unmonitored
	t.Links[l.Name] = l
	t.FoundAs[l.Name] = l
	for _, node := range nodesOf(l) {
		if !t.Declared.HasNode(node) {
			t.Revealed[node] = true
		}
	}
}

// match pairs the declared links between two nodes with those that were found there. It returns
// the found ones by the names of the declared.
func match(declared []Link, found []network.Link) map[string]network.Link {
	matches := map[string]network.Link{}
	found = slices.Clone(found)
	take := func(l Link, fits func(network.Link) bool) {
		if _, done := matches[l.Name]; done {
			return
		}
		if i := slices.IndexFunc(found, fits); i >= 0 {
			matches[l.Name] = found[i]
			found = slices.Delete(found, i, i+1)
		}
	}
	// The links that agree in most go first, so that one mistake does not displace a right one.
	for least := mostAgreement; least > 0; least-- {
		for _, l := range declared {
			take(l, func(f network.Link) bool { return agreement(l.Link, f) >= least })
		}
	}
	for _, l := range declared {
		take(l, func(f network.Link) bool { return f.Name == l.Name && !conflict(l.Link, f) })
	}
	// Of several that say nothing to tell them apart, any pairing would be a guess.
	if len(declared)-len(matches) == 1 {
		for _, l := range declared {
			take(l, func(f network.Link) bool { return !conflict(l.Link, f) })
		}
	}
	return matches
}

// mostAgreement is the number of interfaces and addresses that a link has.
const mostAgreement = 4

// agreement counts the interfaces and addresses that two links between the same nodes share.
func agreement(declared, found network.Link) (count int) {
	for _, end := range [...]network.End{declared.A, declared.Z} {
		other, _ := found.Ends(end.Node)
		if end.Interface != "" && end.Interface == other.Interface {
			count++
		}
		// Parallel links may have the same link-local or borrowed address.
		if end.Address.IsValid() && end.Address == other.Address && !conflict(declared, found) {
			count++
		}
	}
	return count
}

// conflict reports whether two links between the same nodes are on different interfaces.
func conflict(declared, found network.Link) bool {
	for _, end := range [...]network.End{declared.A, declared.Z} {
		if other, _ := found.Ends(end.Node); end.Interface != "" && other.Interface != "" && end.Interface != other.Interface {
			return true
		}
	}
	return false
}
