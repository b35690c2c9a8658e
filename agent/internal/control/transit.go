package control

import (
	"cmp"
	"math"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// judgeTransit answers a request whose label does not end here (RFC 8029 §4.4,
// steps 3 and 4).
func (p *Plane) judgeTransit(r *request) verdict {
	depth := r.arrival.Foreign
	labels := r.arrival.Labels()[len(r.arrival.Labels())-int(depth):]
	entry := p.transit(labels[0])
	v := verdict{code: cmp.Or(p.checkMapping(r), lspping.LabelSwitched), subcode: depth}
	if p.Network.Labels().Switches() { // That is the address that a controller knows the router by.
		v.source = p.loopback(r.vrf, r.arrival.IP.Src.Is6())
	}
	switch {
	case entry == nil || p.ignoresLabels(r.ifindex):
		v.code = lspping.NoLabelEntry
		return v
	case v.code == lspping.DownstreamMismatch || len(r.Mappings) == 0:
		return v
	}

	asked := &r.Mappings[0]
	for i := range entry.Downstreams {
		m := p.mappingOf(&entry.Downstreams[i], beneath(r, labels[0]))
		// Only the data plane knows how it spreads packets. So with several ways
		// out, none is said to take any of the addresses asked about.
		if m.Multipath = asked.Multipath; m.Multipath != nil && (len(entry.Downstreams) > 1 || !asked.HasAddresses()) {
			m.Multipath = lspping.NoMultipath
		}
		v.mappings = append(v.mappings, m)
	}
	fecs, at := targets(r), fecDepth(asked.Labels.WithoutEntropy(), depth)
	if r.Flags&lspping.ValidateFEC != 0 && !asked.Router.IsMulticast() && len(fecs) >= at && !isNil(fecs[0]) {
		if fault := p.checkTransitFEC(r.vrf, fecs[len(fecs)-at], labels[0], entry); fault != lspping.NoReturnCode {
			v.code, v.subcode = fault, uint8(at)
		}
	}
	return v
}

// beneath returns all of the labels that a request has under one.
func beneath(r *request, label mpls.Label) (stack mpls.Stack) {
	entries := r.arrival.Entries()
	for _, e := range entries[1+slices.IndexFunc(entries, func(e mpls.Entry) bool { return e.Label == label }):] {
		stack = append(stack, e.Label)
	}
	return stack
}

// fecDepth returns that of a label's FEC. It is the greater by each implicit null
// that the upstream router put beneath the label.
func fecDepth(sent mpls.Stack, labelDepth uint8) (depth int) {
	for left := labelDepth; left > 0; {
		if depth++; depth > len(sent) || sent[len(sent)-depth] != mpls.ImplicitNull {
			left--
		}
	}
	return depth
}

// checkTransitFEC returns the fault, if the label is known to be another FEC's.
func (p *Plane) checkTransitFEC(vrf frame.VRF, fec lspping.FEC, label mpls.Label, entry *spec.Transit) lspping.ReturnCode {
	if p.strays(vrf, label, fec) {
		return lspping.WrongLabel
	}
	spellings := lspping.Spellings(fec)
	if _, tree := fec.(lspping.Tree); tree || entry.FEC == nil || slices.Contains(spellings, entry.FEC) {
		return lspping.NoReturnCode
	}
	for _, other := range p.config.Transit {
		if slices.Contains(spellings, other.FEC) {
			return lspping.WrongLabel
		}
	}
	return lspping.NoMapping
}

// mappingOf describes a way out, for packets with further labels beneath.
func (p *Plane) mappingOf(out *spec.Path, beneath mpls.Stack) lspping.Mapping {
	m := lspping.Mapping{Interface: lspping.Interface{Router: out.NextHop, Link: out.NextHop}, Labels: slices.Concat(out.Push.Labels, beneath)}
	if len(out.Push.Labels) == 0 {
		m.Labels = slices.Insert(m.Labels, 0, mpls.ImplicitNull)
	}
	if out.InUDP {
		m.Interface = lspping.Interface{Router: out.NextHop}
	}
	if !out.NextHop.IsValid() { // The neighbour's address is not known (RFC 8029 §3.4).
		m.Interface = lspping.Interface{Router: netip.AddrFrom4([4]byte{127, 0, 0, 1})}
	}
	if next, err := p.nextHop(out); err == nil {
		m.MTU = uint16(min(p.Network.MTU(next.Ifindex), math.MaxUint16))
	}
	return m
}

// checkMapping returns the fault, if a request did not come as its upstream
// router said that it would.
func (p *Plane) checkMapping(r *request) lspping.ReturnCode {
	if len(r.Mappings) == 0 || r.Mappings[0].Router.IsMulticast() {
		return lspping.NoReturnCode
	}
	switch m := &r.Mappings[0]; {
	case m.Router.IsLoopback():
		return lspping.UpstreamUnknown
	case !p.Network.IsLocal(m.Router),
		m.Link.IsValid() && !slices.Contains(p.Network.Addresses(r.ifindex), m.Link),
		m.Labels != nil && !slices.Equal(m.Labels.WithoutEntropy().Ordinary(), r.arrival.Labels().Ordinary()):
		return lspping.DownstreamMismatch
	}
	return lspping.NoReturnCode
}

// arrivalOf says how a request came, if it asks or if that was not as expected.
func (p *Plane) arrivalOf(r *request, v verdict) *lspping.Arrival {
	if len(r.Mappings) == 0 || !r.Mappings[0].WantArrival && v.code != lspping.DownstreamMismatch && v.code != lspping.UpstreamUnknown {
		return nil
	}
	a := &lspping.Arrival{Interface: lspping.Interface{Router: v.source, Index: uint32(r.ifindex)}, Labels: r.arrival.Entries()}
	for _, addr := range p.Network.Addresses(r.ifindex) {
		if addr.Is4() == v.source.Is4() && !a.Link.IsGlobalUnicast() {
			a.Link = addr
		}
	}
	return a
}
