package lsp

import (
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/responder"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// validation is the egress's view of a FEC.
type validation struct {
	code lspping.ReturnCode
	// labels are those that were found to be the FEC's.
	labels mpls.Stack
	// A session may be made from one of the bindings, which differ only in name, or else
	// from own. With neither, policy forbids one.
	bindings []*Binding
	own      *spec.Params
}

func (v *validation) allowed() bool { return len(v.bindings) > 0 || v.own != nil }

// source returns the configured source address, if there is one.
func (v *validation) source() netip.Addr {
	if len(v.bindings) == 0 {
		return netip.Addr{}
	}
	return v.bindings[0].Source
}

// rank is the greater, the better the FEC has fared.
func (v *validation) rank() int {
	switch {
	case v.bindings != nil:
		return 4
	case v.own != nil:
		return 3
	case v.code == lspping.Egress:
		return 2
	case v.code == lspping.WrongLabel:
		return 1
	}
	return 0
}

// validate checks a FEC against the labels that it came with (RFC 8029 §4.4.1). Of the FECs
// that it may stand for, the one that fares best counts.
func (b *bindings) validate(vrf frame.VRF, fec lspping.FEC, ingress netip.Addr, labels mpls.Stack) validation {
	best := validation{code: lspping.NoMapping}
	for _, spelling := range b.spellings(fec) {
		if found := b.validateExactly(vrf, spelling, ingress, labels); found.rank() > best.rank() {
			best = found
		}
	}
	best.labels = labels
	return best
}

func (b *bindings) validateExactly(vrf frame.VRF, fec lspping.FEC, ingress netip.Addr, labels mpls.Stack) validation {
	arrived, list := NewMatch(fec, ingress, labels), b.byFEC[fec]
	for _, from := range []netip.Addr{ingress, {}} {
		// An explicit null is welcome where none was asked for.
		for _, null := range []bool{arrived.ExplicitNull, false} {
			if found := matching(list, &Match{Ingress: from, Labels: arrived.Labels, ExplicitNull: null}); len(found) > 0 {
				return validation{code: lspping.Egress, bindings: found}
			}
		}
	}
	if anyFrom(list, ingress) || anyFrom(list, netip.Addr{}) {
		return validation{code: lspping.WrongLabel}
	}

	bound := slices.ContainsFunc(list, func(other *Binding) bool {
		return other.Match.Labels == arrived.Labels && (arrived.ExplicitNull || !other.Match.ExplicitNull)
	})
	prefix, isPrefix := lspping.PrefixOf(fec)
	own := isPrefix && b.routes.Owns(vrf, prefix)
	switch {
	case own && (bound || len(labels.Ordinary()) == 0):
		return validation{code: lspping.Egress, own: b.ownPrefixes}
	case bound:
		return validation{code: lspping.Egress} // It ends here, but for other ingresses.
	case own || list != nil:
		return validation{code: lspping.WrongLabel}
	}
	return validation{code: lspping.NoMapping}
}

// validateStack validates a FEC, and each outer one whose label is still there. It also
// returns the depth of the FEC that the result is about.
func (b *bindings) validateStack(vrf frame.VRF, fec lspping.FEC, outer []lspping.FEC, ingress netip.Addr, labels mpls.Stack) (validation, uint8) {
	labels = slices.DeleteFunc(slices.Clone(labels), isReserved)
	found := b.validate(vrf, fec, ingress, labels)
	if left := b.withoutOwnLabels(vrf, fec, labels); found.bindings == nil && len(left) < len(labels) {
		// The session then does not depend on the label. If that goes, it falls, and is not just removed.
		return b.validate(vrf, fec, ingress, left), 1
	}
	if found.code == lspping.WrongLabel && len(outer) > 0 && len(labels) > 1 {
		found = b.validate(vrf, fec, ingress, labels[len(labels)-1:]) // The others may have bindings of their own.
	}
	if found.code != lspping.Egress {
		return found, 1
	}
	for depth := 2; depth <= min(len(labels), len(outer)+1); depth++ {
		above, label := outer[len(outer)+1-depth], labels[len(labels)-depth]
		expected := len(found.labels) >= depth && found.bindings != nil && slices.Contains(found.bindings[0].Outer, above)
		if expected || responder.IsNil(above) && label.IsExplicitNull() {
			continue
		}
		if code := b.validate(vrf, above, ingress, mpls.Stack{label}).code; code != lspping.Egress {
			return validation{code: code}, uint8(depth)
		}
	}
	return found, 1
}

// isReserved reports whether a label is one that no FEC can have.
func isReserved(l mpls.Label) bool { return l < mpls.FirstOrdinary && !l.IsExplicitNull() }

// withoutOwnLabels returns the labels that remain once the kernel has popped those that it
// has for the router itself, if the FEC is the router's own.
func (b *bindings) withoutOwnLabels(vrf frame.VRF, fec lspping.FEC, labels mpls.Stack) mpls.Stack {
	popped := func(label mpls.Label) bool { return b.routes.Labels().EndsIn(vrf, label) }
	if prefix, ok := lspping.PrefixOf(fec); !ok || !slices.ContainsFunc(labels, popped) || !b.routes.Owns(vrf, prefix) {
		return labels
	}
	return slices.DeleteFunc(slices.Clone(labels), popped)
}
