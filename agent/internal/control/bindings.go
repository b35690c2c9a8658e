package control

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// bindings indexes the FECs that end at this router.
type bindings struct {
	byMatch map[spec.Match][]*spec.Binding
	// ingresses holds each bound FEC with the ingresses that it admits.
	ingresses map[lspping.FEC]map[netip.Addr]bool
	// adjacencies holds the bound ones, by the form that names no IGP (RFC 8287 §7.4).
	adjacencies map[lspping.FEC]lspping.FEC
	// bound holds each match without its ingress.
	bound map[spec.Match]bool
	use   map[string]*bindingUse
}

// bindingUse is what a binding remembers of its sessions.
type bindingUse struct {
	sessions int
	// downCount is handed from a removed session to the next, so that the
	// count for an LSP does not restart after each long outage.
	downCount uint32
}

// applyBindings indexes the config's bindings, and reports whether egress
// sessions must be looked at again.
func (p *Plane) applyBindings(old *spec.Config) bool {
	if maps.Equal(old.Bindings, p.config.Bindings) {
		return old.OwnPrefixes != p.config.OwnPrefixes
	}
	index := bindings{
		byMatch:     make(map[spec.Match][]*spec.Binding, len(p.config.Bindings)),
		ingresses:   make(map[lspping.FEC]map[netip.Addr]bool),
		bound:       make(map[spec.Match]bool),
		adjacencies: make(map[lspping.FEC]lspping.FEC),
		use:         make(map[string]*bindingUse, len(p.config.Bindings)),
	}
	for name, b := range p.config.Bindings {
		index.byMatch[b.Match] = append(index.byMatch[b.Match], b)
		if index.ingresses[b.Match.FEC] == nil {
			index.ingresses[b.Match.FEC] = make(map[netip.Addr]bool)
		}
		index.ingresses[b.Match.FEC][b.Match.Ingress] = true
		index.bound[spec.NewMatch(b.Match.FEC, netip.Addr{}, b.Labels)] = true
		if f, ok := b.Match.FEC.(lspping.SRAdjacency); ok {
			index.adjacencies[f.OfAnyIGP()] = f
		}
		index.use[name] = cmp.Or(p.bindings.use[name], new(bindingUse))
	}
	p.bindings = index
	return true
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
	for _, spelling := range lspping.Spellings(cmp.Or(p.bindings.adjacencies[fec], fec)) {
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
			bound = bound || p.bindings.bound[match]
		}
	}

	admitted := p.bindings.ingresses[fec]
	prefix, own := lspping.PrefixOf(fec)
	switch own = own && p.Network.Owns(prefix); {
	case admitted[ingress] || admitted[netip.Addr{}]:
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
