package loop

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind/roundtrip"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

const (
	// beyondFirstHop is the least that a packet has passed if any router but the first hop has seen it.
	beyondFirstHop = 2
	// tooMany is more than any packet can pass.
	tooMany = 255
)

// probe is the roundtrip.Probe that is forwarded back.
type probe struct {
	session *roundtrip.Session
	farEnd  farEnd
}

func (p *probe) back() *Return { return p.session.Config().Method.(*Return) }

func (p *probe) Idle() engine.Spec {
	return engine.Spec{Accept: engine.Accept{Via: engine.ViaEcho, ReportArrival: true, Loop: engine.Loop{On: true}}}
}

func (p *probe) Resolve(path *spec.Path, next frame.Neighbour, own netip.AddrPort) (engine.Spec, error) {
	out, push := p.Idle(), path.Push
	if err := checkDepth(&push, p.back()); err != nil { // The route's labels were not known at the commit.
		return out, err
	}
	push.Labels = slices.Concat(push.Labels, p.back().Labels)
	out.Accept.Loop = p.hopsToPass(path, next)

	// Our own address passes a reverse-path check at the far end, wherever that routes to us by the link
	// that the LSP arrives on. Linux would drop a packet from the far end's own, which RFC 7746 §3 asks for.
	// But only that one passes a check on the way back, so it is the second choice.
	out.Send = frame.LoopedAlong(own, own.Addr(), push, next)
	if err := p.session.Route(&out.Send); err != nil {
		return out, err
	}
	if far := p.session.Config().FEC.Address(); rules.Routable(far) && far.Is6() == own.Addr().Is6() {
		fromFarEnd := out.Send
		fromFarEnd.IP.Src = far
		out.Fallback = &fromFarEnd
	}
	return out, nil
}

// hopsToPass returns the check against a short circuit. A router that ends the LSP too early routes the
// packet back, just as the far end would, and only the TTL tells them apart.
func (p *probe) hopsToPass(path *spec.Path, next frame.Neighbour) engine.Loop {
	c, back := p.session.Config(), p.back()
	labels := len(path.Push.Labels.Ordinary())
	mayLackLabel := back.MinHops == nil && c.Table != 0 && len(path.Push.Labels) == 0 && path.NextHop != c.FEC.Address()
	p.farEnd.follow(mayLackLabel, path, next.Ifindex)
	switch {
	case back.MinHops != nil:
		return engine.Loop{On: true, MinHops: *back.MinHops}
	case mayLackLabel && !p.farEnd.isNextHop:
		// Whoever sends it back, it has not been along an LSP.
		return engine.Loop{On: true, MinHops: tooMany}
	case labels == 0, path.NextHop == c.FEC.Address(): // The first hop is the far end.
		return engine.Loop{On: true}
	case len(back.Labels) > 1, c.NoFEC && labels+len(back.Labels) > 1:
		// The last label may be the first hop's own, and Linux starts each label's TTL anew.
		return engine.Loop{On: true}
	}
	return engine.Loop{On: true, MinHops: beyondFirstHop, OnlyByExit: true}
}

func (p *probe) Release() { p.farEnd.follow(false, nil, 0) }

func (p *probe) Describe(out *status.Status) {
	s := p.session
	out.RemoteAddress = s.Config().FEC.Address()
	if back := p.back().Labels; len(back) > 0 && len(s.GivenPath().Push.Labels) > 0 {
		out.Labels += "/" + back.String()
	}
	if out.Reason != bus.Timeout && out.Reason != bus.NoAnswer && out.Reason != bus.PeerDown {
		return
	}
	switch early := errors.Is(s.Report().Refused, drop.ShortCircuit); {
	case early && p.farEnd.inDoubt():
		out.Reason = bus.NoLabel
		out.Detail = fmt.Sprintf("the route to %v has no label, and next hop %v does not answer a ping as its owner; if it is, set min-hops to 0",
			out.RemoteAddress, out.NextHop)
	case early && p.back().MinHops != nil:
		out.Reason = bus.ShortCircuit
		out.Detail = fmt.Sprintf("its packets come back through fewer than %d routers, so the LSP ends early", *p.back().MinHops)
	case early:
		out.Reason = bus.ShortCircuit
		out.Detail = "the first hop sends its packets straight back, so the LSP ends there; if it should, or if routers hide their hops, set min-hops to 0"
	case out.Reason == bus.NoAnswer:
		out.Detail = s.DropReasonOr("its packets do not come back")
	default:
		out.Reason, out.Detail = bus.Timeout, s.DropReasonOr("its packets stopped coming back")
	}
}
