package responder

import (
	"cmp"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// judgeTransit answers a request whose label does not end here (RFC 8029 §4.4, steps 3 and 4).
func (rs *Responder) judgeTransit(r *Request) Verdict {
	routes, depth := rs.options.Routes, r.Came.Foreign
	label := r.Came.Labels()[len(r.Came.Labels())-int(depth)]
	entry := routes.Transit(rs.config, label)
	v := Verdict{Code: cmp.Or(rs.checkMapping(r), lspping.LabelSwitched), Subcode: depth}
	if routes.Labels().Switches() { // That is the address that a controller knows the router by.
		v.Source = routes.LoopbackAddress(r.VRF, r.From().Is6())
	}
	switch {
	case entry == nil || r.LabelsIgnored:
		v.Code = lspping.NoLabelEntry
		return v
	case v.Code == lspping.DownstreamMismatch || len(r.Mappings) == 0:
		return v
	}

	asked := &r.Mappings[0]
	v.mappings = rs.mappings(r, label, entry)
	fecs, at := r.Targets(), fecDepth(asked.Labels.WithoutEntropy(), depth)
	if r.Flags&lspping.ValidateFEC != 0 && !asked.Router.IsMulticast() && len(fecs) >= at && !IsNil(fecs[0]) {
		if fault := rs.checkTransitFEC(r.VRF, fecs[len(fecs)-at], label, entry); fault != lspping.NoReturnCode {
			v.Code, v.Subcode = fault, uint8(at)
		}
	}
	return v
}

// mappings describes each way that a label goes on, in the form of the request's mapping.
func (rs *Responder) mappings(r *Request, label mpls.Label, entry *spec.Transit) (all []lspping.Mapping) {
	asked := &r.Mappings[0]
	for i := range entry.Downstreams {
		m := rs.options.Routes.Mapping(&entry.Downstreams[i], beneath(r, label))
		m.Old, m.Multipath = asked.Old, asked.Multipath
		// Only the data plane knows how it spreads packets. So with several ways out, none
		// is said to take any of the addresses asked about.
		if m.Multipath != nil && (len(entry.Downstreams) > 1 || !asked.HasAddresses()) {
			m.Multipath = lspping.NoMultipath
		}
		all = append(all, m)
	}
	return all
}

// beneath returns all of the labels that a request has under one.
func beneath(r *Request, label mpls.Label) (stack mpls.Stack) {
	entries := r.Came.Entries()
	for _, e := range entries[1+slices.IndexFunc(entries, func(e mpls.Entry) bool { return e.Label == label }):] {
		stack = append(stack, e.Label)
	}
	return stack
}

// fecDepth returns that of a label's FEC. It is the greater by each implicit null that the
// upstream router put beneath the label.
func fecDepth(sent mpls.Stack, labelDepth uint8) (depth int) {
	for left := labelDepth; left > 0; {
		depth++
		if depth > len(sent) || sent[len(sent)-depth] != mpls.ImplicitNull {
			left--
		}
	}
	return depth
}

// checkTransitFEC returns the fault, if the label is known to be another FEC's.
func (rs *Responder) checkTransitFEC(vrf frame.VRF, fec lspping.FEC, label mpls.Label, entry *spec.Transit) lspping.ReturnCode {
	if rs.leavesRoute(vrf, label, fec) {
		return lspping.WrongLabel
	}
	spellings := lspping.Spellings(fec)
	if _, isTree := fec.(lspping.Tree); isTree || entry.FEC == nil || slices.Contains(spellings, entry.FEC) {
		return lspping.NoReturnCode
	}
	for _, other := range rs.config.Transit {
		if slices.Contains(spellings, other.FEC) {
			return lspping.WrongLabel
		}
	}
	return lspping.NoMapping
}

// leavesRoute reports whether the kernel sends a label to none of the next hops of a host
// FEC's route. The label table names no FECs, so that is all that can be checked.
func (rs *Responder) leavesRoute(vrf frame.VRF, label mpls.Label, fec lspping.FEC) bool {
	prefix, ok := lspping.PrefixOf(fec)
	if !ok || !prefix.IsSingleIP() || rs.config.Transit[label] != nil {
		return false
	}
	routes := rs.options.Routes
	routed, _ := routes.Route(routing.TableOf(vrf), prefix) // Without a route there is nothing to go by.
	return len(routed) > 0 && !slices.ContainsFunc(routes.Labels().Hops(label), func(switched frame.Hop) bool {
		return slices.ContainsFunc(routed, func(h frame.Hop) bool {
			return h.Interface == switched.Interface && (h.Gateway == switched.Gateway || !h.Gateway.IsValid() || !switched.Gateway.IsValid())
		})
	})
}

// checkMapping returns the fault, if a request did not come as its upstream router said that it would.
func (rs *Responder) checkMapping(r *Request) lspping.ReturnCode {
	if len(r.Mappings) == 0 || r.Mappings[0].Router.IsMulticast() {
		return lspping.NoReturnCode
	}
	switch m, routes := &r.Mappings[0], rs.options.Routes; {
	case m.Router.IsLoopback():
		return lspping.UpstreamUnknown
	case !routes.IsLocal(m.Router),
		m.Link.IsValid() && !slices.Contains(routes.Addresses(r.Ifindex), m.Link),
		m.Labels != nil && !slices.Equal(m.Labels.WithoutEntropy().Ordinary(), r.Came.Labels().Ordinary()):
		return lspping.DownstreamMismatch
	}
	return lspping.NoReturnCode
}
