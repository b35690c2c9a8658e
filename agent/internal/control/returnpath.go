package control

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// returnPath is a way back that an ingress named and that this router has. It
// serves BFD (RFC 9612) and echo replies (RFC 7110).
type returnPath struct {
	// identity names it as exactly as can be.
	identity lspping.Path
	// entrance is not set for a segment list.
	entrance spec.Path
}

// explicitClass is the traffic class of a label stack that the ingress gave.
const explicitClass = 6

func (p *Plane) reversePolicy(found *admission) spec.ReversePolicy {
	if len(found.bindings) > 0 {
		return found.bindings[0].Reverse
	}
	return p.config.Reverse.Policy
}

func (p *Plane) findReturn(path *lspping.Path, policy spec.ReversePolicy, ingress netip.Addr) (returnPath, error) {
	switch {
	case path.Empty():
		return returnPath{}, errors.New("no path is named")
	case len(path.FECs) > 0:
		if l := p.lsps().named(path.FECs[len(path.FECs)-1]); l != nil {
			entrance, err := p.entrance(l)
			// Whether that is an implicit null would show only by the session's failing.
			if err == nil && policy.RoutedFallback && mayLackLabel(l, &entrance) {
				err = fmt.Errorf("the route for %v has no label", l.FEC)
			}
			return returnPath{lspping.Path{FECs: l.Targets()}, entrance}, err
		}
		return returnPath{}, fmt.Errorf("no LSP for %v starts here", path)
	case !policy.AllowExplicit:
		return returnPath{}, errors.New("explicit reverse paths are not allowed: set allow-explicit")
	case len(path.Labels) > 0:
		entrance, err := p.enterStack(path.Labels)
		return returnPath{*path, entrance}, err
	case !ingress.Is6() || slices.ContainsFunc(path.Segments, func(a netip.Addr) bool { return !a.IsGlobalUnicast() || a.Is4In6() }):
		return returnPath{}, errors.New("segments must be routable addresses, and need a session over IPv6")
	}
	return returnPath{identity: *path}, nil
}

// canReturn reports whether packets could take a path now.
func (p *Plane) canReturn(path *lspping.Path, policy spec.ReversePolicy, ingress netip.Addr) bool {
	back, err := p.findReturn(path, policy, ingress)
	if err == nil && len(path.Segments) == 0 {
		_, err = p.nextHop(&back.entrance)
	}
	return err == nil
}

// readyReturns has the next hops of the return paths resolved before they are asked for.
func (p *Plane) readyReturns() {
	p.Network.Tracker().Watch(&p.returns, func() {
		for _, l := range p.config.Returns {
			_, _, _ = p.enter(l) // Whoever asks for the path is told what is amiss.
		}
	})
}

// enterStack finds the next hop for an explicit stack. Its top label is one that
// this router would switch, or else one that it pushes itself.
func (p *Plane) enterStack(labels mpls.Stack) (entrance spec.Path, err error) {
	lsps := p.lsps()
	if routed, ok := p.pushing(lsps.routed, labels); ok {
		entrance = routed
	} else if transit := p.transit(labels[0]); transit != nil && len(transit.Downstreams) > 0 && lsps.byLabels[labels.String()] == nil {
		entrance = transit.Downstreams[0]
		labels = slices.Concat(entrance.Push.Labels, labels[1:])
	} else if l := cmp.Or(lsps.byLabels[labels.String()], lsps.byTop[labels[0]]); l != nil {
		entrance = l.Path
	} else {
		return entrance, fmt.Errorf("label %v leads nowhere from here", labels[0])
	}
	if slices.ContainsFunc(labels, func(l mpls.Label) bool { return l < mpls.FirstOrdinary && !l.IsExplicitNull() }) {
		return entrance, fmt.Errorf("the stack %v has a reserved label", labels)
	}
	entrance.Push = frame.Push{Labels: labels, TrafficClass: explicitClass}
	return entrance, nil
}

// pushing returns the way of an LSP whose route has just those labels.
func (p *Plane) pushing(routed []*spec.LSP, labels mpls.Stack) (spec.Path, bool) {
	for _, l := range routed {
		ways, _ := p.ways(l) // One without a route pushes nothing.
		if i := slices.IndexFunc(ways, func(way spec.Path) bool { return slices.Equal(way.Push.Labels, labels) }); i >= 0 {
			return ways[i], true
		}
	}
	return spec.Path{}, false
}

// along moves packets from IP routing onto a return path. In an LSP they go to
// another destination, which no router forwards.
func (p *Plane) along(path returnPath, routed frame.Wrapping, inLSP netip.AddrPort) (frame.Wrapping, error) {
	if segments := path.identity.Segments; len(segments) > 0 {
		routed.Through(segments)
		return routed, nil
	}
	next, err := p.nextHop(&path.entrance)
	if err != nil {
		return frame.Wrapping{}, err
	}
	push := path.entrance.Push
	push.Labels = push.Labels.For(routed.IP.Src.Is6()) // The LSP's own family may be the other.
	return frame.Labelled(netip.AddrPortFrom(routed.IP.Src, routed.IP.SrcPort), inLSP, push, next), nil
}

// replyPath follows a request's Reply Path TLV, and returns that of the reply
// with the way to send it (RFC 7110 §5.2, §5.3).
func (p *Plane) replyPath(r *request, policy spec.ReversePolicy, routed frame.Wrapping) (*lspping.ReplyPath, frame.Wrapping) {
	codes := p.config.Reverse.Codes
	path, err := r.ReplyPath.Path.Path(codes)
	switch {
	case r.ReplyPath.Malformed():
		return &lspping.ReplyPath{Code: lspping.PathMalformed}, routed
	case r.ReplyPath.Flags&(lspping.PathBidirectional|lspping.PathAlternative) != 0:
		// The flag overrides any path that is named (§4.2), and no LSP here is known as either.
		return &lspping.ReplyPath{Code: lspping.PathNotFoundIP}, routed
	case errors.Is(err, lspping.ErrUnknownSubTLV):
		return &lspping.ReplyPath{Code: lspping.PathNotUnderstood}, routed
	case err != nil && !errors.Is(err, lspping.ErrMulticast):
		return &lspping.ReplyPath{Code: lspping.PathMalformed}, routed
	}
	if back, err := p.findReturn(&path, policy, r.arrival.IP.Src); err == nil && r.ReplyMode == lspping.ReplySpecifiedPath {
		if directed, err := p.along(back, routed, netip.AddrPortFrom(r.arrival.IP.Dst, r.arrival.IP.SrcPort)); err == nil {
			return &lspping.ReplyPath{Code: lspping.PathUsed, Path: back.identity.SubTLVs(codes)}, directed
		}
	}
	return &lspping.ReplyPath{Code: lspping.PathNotFoundIP}, routed
}
