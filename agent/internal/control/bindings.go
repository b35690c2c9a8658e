package control

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// bindings indexes the FECs that end at this router.
type bindings struct {
	byMatch map[spec.Match][]*spec.Binding
	// ingresses holds each bound FEC, and counts its bindings for each ingress.
	ingresses map[lspping.FEC]map[netip.Addr]int
	// adjacencies holds the bound ones, by the form that names no IGP (RFC 8287 §7.4).
	adjacencies map[lspping.FEC][]*spec.Binding
	// bound counts the bindings of each match without its ingress.
	bound map[spec.Match]int
	use   map[string]*bindingUse
}

func newBindings() bindings {
	return bindings{
		byMatch:     make(map[spec.Match][]*spec.Binding),
		ingresses:   make(map[lspping.FEC]map[netip.Addr]int),
		adjacencies: make(map[lspping.FEC][]*spec.Binding),
		bound:       make(map[spec.Match]int),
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
			b.index(was, -1, rebound)
		}
		if is := wanted[name]; is != nil {
			b.index(is, +1, rebound)
			b.use[name] = cmp.Or(b.use[name], new(bindingUse))
		} else {
			delete(b.use, name)
		}
	}
	return rebound
}

// index adds a binding or, for a negative step, removes it. It notes its FEC in rebound.
func (b *bindings) index(binding *spec.Binding, step int, rebound map[lspping.FEC]bool) {
	fec := binding.Match.FEC
	rebound[fec] = true
	enlist(b.byMatch, binding.Match, binding, step)
	count(b.bound, spec.NewMatch(fec, netip.Addr{}, binding.Labels), step)
	if b.ingresses[fec] == nil {
		b.ingresses[fec] = make(map[netip.Addr]int)
	}
	if count(b.ingresses[fec], binding.Match.Ingress, step); len(b.ingresses[fec]) == 0 {
		delete(b.ingresses, fec)
	}
	if f, ok := fec.(lspping.SRAdjacency); ok {
		rebound[f.OfAnyIGP()] = true
		enlist(b.adjacencies, lspping.FEC(f.OfAnyIGP()), binding, step)
	}
}

func count[K comparable](counts map[K]int, key K, step int) {
	if counts[key] += step; counts[key] == 0 {
		delete(counts, key)
	}
}

func enlist[K comparable](lists map[K][]*spec.Binding, key K, binding *spec.Binding, step int) {
	if step > 0 {
		lists[key] = append(lists[key], binding)
		return
	}
	if lists[key] = slices.DeleteFunc(lists[key], func(b *spec.Binding) bool { return b == binding }); len(lists[key]) == 0 {
		delete(lists, key)
	}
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
func (p *Plane) admit(fec lspping.FEC, ingress netip.Addr, labels mpls.Stack) admission {
	best := admission{code: lspping.NoMapping}
	for _, spelling := range p.bindings.spellings(fec) {
		if found := p.admitExactly(spelling, ingress, labels); found.rank() > best.rank() {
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

func (p *Plane) admitExactly(fec lspping.FEC, ingress netip.Addr, labels mpls.Stack) admission {
	arrived, bound := spec.NewMatch(fec, ingress, labels), false
	for _, from := range []netip.Addr{ingress, {}} {
		// An explicit null is welcome where none was asked for.
		for _, null := range []bool{arrived.ExplicitNull, false} {
			match := spec.Match{FEC: fec, Ingress: from, Labels: arrived.Labels, ExplicitNull: null}
			if found := p.bindings.byMatch[match]; found != nil {
				return admission{code: lspping.Egress, bindings: found}
			}
			bound = bound || p.bindings.bound[match] > 0
		}
	}

	admitted := p.bindings.ingresses[fec]
	prefix, own := lspping.PrefixOf(fec)
	switch own = own && p.Network.Owns(prefix); {
	case admitted[ingress] > 0 || admitted[netip.Addr{}] > 0:
		return admission{code: lspping.WrongLabel}
	case own && (bound || len(labels.Ordinary()) == 0):
		return admission{code: lspping.Egress, own: p.config.OwnPrefixes}
	case bound:
		return admission{code: lspping.Egress} // It ends here, but for other ingresses.
	case own || admitted != nil:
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
