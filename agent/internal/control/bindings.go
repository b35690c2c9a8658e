package control

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"sort"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// bindings indexes the FECs that end at this router.
type bindings struct {
	// byFEC holds each bound FEC's bindings, in the order of compareMatches and then by name.
	byFEC map[lspping.FEC][]*spec.Binding
	// adjacencies holds the bound ones, by the form that names no IGP (RFC 8287 §7.4).
	adjacencies map[lspping.FEC][]*spec.Binding
	use         map[string]*bindingUse
}

func newBindings() bindings {
	return bindings{
		byFEC:       make(map[lspping.FEC][]*spec.Binding),
		adjacencies: make(map[lspping.FEC][]*spec.Binding),
		use:         make(map[string]*bindingUse),
	}
}

// bindingUse is what a binding remembers of its sessions.
type bindingUse struct {
	sessions int
	// downCount is handed from a removed session to the next, so that the
	// count for an LSP does not restart after each long outage.
	downCount uint32
}

// apply follows a change of config, and returns the FECs whose bindings differ.
func (b *bindings) apply(old, wanted map[string]*spec.Binding) (rebound map[lspping.FEC]bool) {
	rebound = make(map[lspping.FEC]bool)
	for _, name := range spec.Changed(old, wanted) {
		if was := old[name]; was != nil {
			rebound[was.Match.FEC] = true
		}
		is := wanted[name]
		if is == nil {
			delete(b.use, name)
			continue
		}
		fec := is.Match.FEC
		rebound[fec], b.byFEC[fec], b.use[name] = true, append(b.byFEC[fec], is), cmp.Or(b.use[name], new(bindingUse))
		if f, ok := fec.(lspping.SRAdjacency); ok {
			b.adjacencies[f.OfAnyIGP()] = append(b.adjacencies[f.OfAnyIGP()], is)
		}
	}
	for _, fec := range slices.Collect(maps.Keys(rebound)) {
		tidy(b.byFEC, fec, wanted)
		if f, ok := fec.(lspping.SRAdjacency); ok {
			rebound[f.OfAnyIGP()] = true
			tidy(b.adjacencies, f.OfAnyIGP(), wanted)
		}
	}
	return rebound
}

// tidy puts one list in order, without the bindings that are no longer wanted.
func tidy(lists map[lspping.FEC][]*spec.Binding, fec lspping.FEC, wanted map[string]*spec.Binding) {
	list := slices.DeleteFunc(lists[fec], func(b *spec.Binding) bool { return wanted[b.Name] != b })
	slices.SortFunc(list, func(x, y *spec.Binding) int {
		return cmp.Or(compareMatches(&x.Match, &y.Match), cmp.Compare(x.Name, y.Name))
	})
	if lists[fec] = list; len(list) == 0 {
		delete(lists, fec)
	}
}

// compareMatches orders those of one FEC, first by their ingress.
func compareMatches(x, y *spec.Match) int {
	if order := cmp.Or(x.Ingress.Compare(y.Ingress), cmp.Compare(x.Labels, y.Labels)); order != 0 || x.ExplicitNull == y.ExplicitNull {
		return order
	}
	if y.ExplicitNull {
		return -1
	}
	return +1
}

// matching returns those of a FEC's bindings that have a match.
func matching(list []*spec.Binding, match *spec.Match) []*spec.Binding {
	list = list[sort.Search(len(list), func(i int) bool { return compareMatches(&list[i].Match, match) >= 0 }):]
	return list[:sort.Search(len(list), func(i int) bool { return compareMatches(&list[i].Match, match) > 0 })]
}

// anyFrom reports whether one of a FEC's bindings has just that ingress.
func anyFrom(list []*spec.Binding, ingress netip.Addr) bool {
	_, found := slices.BinarySearchFunc(list, ingress, func(b *spec.Binding, a netip.Addr) int { return b.Match.Ingress.Compare(a) })
	return found
}

// spellings returns the FECs that one in a request may stand for.
func (b *bindings) spellings(fec lspping.FEC) []lspping.FEC {
	if bound := b.adjacencies[fec]; bound != nil {
		fec = bound[0].Match.FEC
	}
	return lspping.Spellings(fec)
}

// among reports whether a request's FEC is in a set, or may stand for one that is.
func (b *bindings) among(set map[lspping.FEC]bool, fec lspping.FEC) bool {
	return len(set) > 0 && (set[fec] || slices.ContainsFunc(b.spellings(fec), func(f lspping.FEC) bool { return set[f] }))
}

// admission is the egress's view of a FEC.
type admission struct {
	code lspping.ReturnCode
	// labels are those that were found to be the FEC's.
	labels mpls.Stack
	// A session may be made from one of the bindings, which differ only in
	// name, or else from own. With neither, policy forbids one.
	bindings []*spec.Binding
	own      *spec.Params
}

func (a *admission) allowed() bool { return len(a.bindings) > 0 || a.own != nil }

// source returns the configured source address, if there is one.
func (a *admission) source() netip.Addr {
	if len(a.bindings) == 0 {
		return netip.Addr{}
	}
	return a.bindings[0].Source
}

// admit validates a FEC against the labels that it came with (RFC 8029 §4.4.1).
// Of the FECs that it may stand for, the one that fares best counts.
func (p *Plane) admit(vrf frame.VRF, fec lspping.FEC, ingress netip.Addr, labels mpls.Stack) admission {
	best := admission{code: lspping.NoMapping}
	for _, spelling := range p.bindings.spellings(fec) {
		if found := p.admitExactly(vrf, spelling, ingress, labels); found.rank() > best.rank() {
			best = found
		}
	}
	best.labels = labels
	return best
}

func (a *admission) rank() int {
	ranks := []bool{a.code == lspping.WrongLabel, a.code == lspping.Egress, a.own != nil, a.bindings != nil}
	for i, holds := range slices.Backward(ranks) {
		if holds {
			return i + 1
		}
	}
	return 0
}

func (p *Plane) admitExactly(vrf frame.VRF, fec lspping.FEC, ingress netip.Addr, labels mpls.Stack) admission {
	arrived, list := spec.NewMatch(fec, ingress, labels), p.bindings.byFEC[fec]
	for _, from := range []netip.Addr{ingress, {}} {
		// An explicit null is welcome where none was asked for.
		for _, null := range []bool{arrived.ExplicitNull, false} {
			if found := matching(list, &spec.Match{Ingress: from, Labels: arrived.Labels, ExplicitNull: null}); len(found) > 0 {
				return admission{code: lspping.Egress, bindings: found}
			}
		}
	}
	if anyFrom(list, ingress) || anyFrom(list, netip.Addr{}) {
		return admission{code: lspping.WrongLabel}
	}

	bound := slices.ContainsFunc(list, func(b *spec.Binding) bool {
		return b.Match.Labels == arrived.Labels && (arrived.ExplicitNull || !b.Match.ExplicitNull)
	})
	prefix, own := lspping.PrefixOf(fec)
	switch own = own && p.Network.Owns(vrf, prefix); {
	case own && (bound || len(labels.Ordinary()) == 0):
		return admission{code: lspping.Egress, own: p.config.OwnPrefixes}
	case bound:
		return admission{code: lspping.Egress} // It ends here, but for other ingresses.
	case own || list != nil:
		return admission{code: lspping.WrongLabel}
	}
	return admission{code: lspping.NoMapping}
}

// leastUsed spreads sessions over bindings that cannot be told apart.
func (b *bindings) leastUsed(candidates []*spec.Binding) *spec.Binding {
	return slices.MinFunc(candidates, func(x, y *spec.Binding) int {
		return cmp.Or(cmp.Compare(b.use[x.Name].sessions, b.use[y.Name].sessions), cmp.Compare(x.Name, y.Name))
	})
}
