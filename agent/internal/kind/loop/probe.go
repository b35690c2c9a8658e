package loop

import (
	"cmp"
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

// tooMany is more routers than any packet can pass.
const tooMany = 255

// probe is the roundtrip.Probe that is forwarded back.
type probe struct {
	session *roundtrip.Session
	farEnd  farEnd
	short   shortCircuit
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
	out.Accept.Loop.MinHops = p.hopsToPass(path, next)
	if routedBack := len(p.back().Labels) == 0; p.canSurvey(path, own.Addr()) {
		p.short.follow(&entrance{push, next, own}, routedBack)
		out.Accept.Loop.RefusedTTL = p.short.refusedTTL()
		if routedBack {
			push = withLastTTL(push, markedTTL)
		}
	} else {
		p.short.follow(nil, false)
	}
	push.Labels = slices.Concat(push.Labels, p.back().Labels)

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

// hopsToPass returns how many routers a packet must have passed.
func (p *probe) hopsToPass(path *spec.Path, next frame.Neighbour) uint8 {
	c, back := p.session.Config(), p.back()
	mayLackLabel := back.MinHops == nil && c.Table != 0 && len(path.Push.Labels) == 0 && path.NextHop != c.FEC.Address()
	p.farEnd.follow(mayLackLabel, path, next.Ifindex)
	switch {
	case back.MinHops != nil:
		return *back.MinHops
	case mayLackLabel && !p.farEnd.isNextHop:
		return tooMany // Whoever sends it back, it has not been along an LSP.
	}
	return 0
}

// canSurvey reports whether the LSP could end early, and its far end has an address to ping.
func (p *probe) canSurvey(path *spec.Path, own netip.Addr) bool {
	far := egressAddress(p.session.Config().FEC)
	return p.back().MinHops == nil && len(path.Push.Labels.Ordinary()) > 0 &&
		rules.Routable(far) && far.Is6() == own.Is6() && far != path.NextHop
}

func (p *probe) React() { p.short.react() }

func (p *probe) Release() {
	p.farEnd.follow(false, nil, 0)
	p.short.follow(nil, false)
}

func (p *probe) Describe(out *status.Status) {
	s := p.session
	out.RemoteAddress = s.Config().FEC.Address()
	if back := p.back().Labels; len(back) > 0 && len(s.GivenPath().Push.Labels) > 0 {
		out.Labels += "/" + back.String()
	}
	if out.Reason != bus.Timeout && out.Reason != bus.NoAnswer && out.Reason != bus.PeerDown {
		return
	}
	switch early := p.short.fault != "" || errors.Is(s.Report().Refused, drop.ShortCircuit); {
	case early && p.farEnd.inDoubt():
		out.Reason = bus.NoLabel
		out.Detail = fmt.Sprintf("the route to %v has no label, and next hop %v does not answer a ping as its owner; if it is, set min-hops to 0",
			out.RemoteAddress, out.NextHop)
	case early && p.back().MinHops != nil:
		out.Reason = bus.ShortCircuit
		out.Detail = fmt.Sprintf("its packets come back through fewer than %d routers, so the LSP ends early", *p.back().MinHops)
	case early:
		out.Reason = bus.ShortCircuit
		out.Detail = cmp.Or(p.short.fault, endsAtFirstHop)
	case out.Reason == bus.NoAnswer:
		out.Detail = s.DropReasonOr("its packets do not come back")
	default:
		out.Reason, out.Detail = bus.Timeout, s.DropReasonOr("its packets stopped coming back")
	}
}
