package session

import (
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/capacity"
	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/bus"
)

var errRefused = errors.New("the agent is overloaded, and has no room for this session even at a slow rate")

// grant is what a session is allowed.
type grant uint8

const (
	// ungranted is for a session that is only now being started.
	ungranted grant = iota
	asConfigured
	slowed
	refused
)

// share is a session's part of what the agent can carry.
type share struct {
	// least is the shortest interval that it is allowed.
	least time.Duration
	// peerInterval is set if the peer holds it to a longer interval than we do.
	peerInterval time.Duration
	// counted is its part of the admitted load.
	counted load
	// branches is how many copies of each packet it sends.
	branches uint16
	grant    grant
	// onSockets is set if the kernel did not take it when it was last Up.
	onSockets bool
	// exposed is set once it has been slowed for stalls, or has fallen in one.
	exposed bool
	// foremost comes from its Identity.
	foremost bool
}

// Refused reports whether the agent has no room for the session, which must then send nothing.
func (s *Session) Refused() bool { return s.share.grant == refused }

// loadAt returns what the session costs if it is allowed no shorter interval than least.
func (s *Session) loadAt(least time.Duration) load {
	perSecond := func(configured time.Duration) float32 {
		return float32(1 / max(configured, least, s.share.peerInterval).Seconds())
	}
	var packets float32
	switch s.role {
	case fsm.Head:
		packets = float32(s.share.branches) * perSecond(s.Params.DesiredMinTx)
	case fsm.Tail: // It has no say in its rate, which is its head's.
		if s.share.peerInterval > 0 {
			packets = float32(1 / s.share.peerInterval.Seconds())
		}
	default:
		packets = perSecond(s.Params.DesiredMinTx) + perSecond(s.Params.RequiredMinRx)
	}
	switch {
	case s.Params.AdminDown:
		return load{}
	case s.share.onSockets || s.needsSockets() || !s.table.Engine.UsesKernel():
		return load{sockets: packets}
	}
	return load{kernel: packets}
}

// needsSockets reports whether its config is sure to keep the session out of the kernel.
func (s *Session) needsSockets() bool {
	p := s.Params
	return p.PDUSize > frame.LongestRepeated || p.Auth.Meticulous && !s.table.keys.isNull(p.Auth)
}

// costs returns the parts of the limits that the session takes at its full rate, and if it is slowed.
func (s *Session) costs(limits capacity.Limits) (full, slow float64) {
	return s.loadAt(s.floor()).of(limits), s.loadAt(capacity.SlowInterval).of(limits)
}

// floor returns the shortest interval that the agent can keep for the session, if there is room.
func (s *Session) floor() time.Duration {
	// A stall of the loop does not reach a session in the kernel, and a change of its timers would let it.
	if s.report.Obstacle == 0 && !s.share.exposed {
		return capacity.LeastInterval(s.Params.Multiplier)
	}
	return s.table.admission.limits.StallInterval(s.Params.Multiplier)
}

// leastFor returns the shortest interval that a grant allows.
func (s *Session) leastFor(g grant) time.Duration {
	if g == asConfigured {
		return s.floor()
	}
	return capacity.SlowInterval
}

// allow gives the session a grant, and brings the admitted load in line.
func (s *Session) allow(g grant) {
	s.share.grant = g
	s.share.least = s.leastFor(g)
	if g == asConfigured && s.share.least > capacity.LeastInterval(s.Params.Multiplier) {
		s.share.exposed = true
	}
	s.recount()
	s.table.admission.unbalanced = true
}

func (s *Session) recount() {
	a, before := &s.table.admission, s.share.counted
	s.share.counted = load{}
	if !s.Refused() && !s.ended {
		s.share.counted = s.loadAt(s.share.least)
	}
	a.load.remove(before)
	a.load.add(s.share.counted)
	if s.share.foremost {
		a.foremost.remove(before)
		a.foremost.add(s.share.counted)
	}
}

// admit holds a spec to what there is room for. A session that asks for more than it has
// takes only what is free, until the next rebalance puts it in its place by age.
func (s *Session) admit(out *engine.Spec) error {
	a, g := &s.table.admission, s.share.grant
	if out.Tree != nil {
		s.share.branches = uint16(min(len(out.Tree.Branches), math.MaxUint16))
	}
	had := s.share.counted.of(a.limits)
	others := a.load.of(a.limits) - had
	if s.share.foremost { // The rest make way at the next rebalance.
		others = a.foremost.of(a.limits) - had
	}
	full, slow := s.costs(a.limits)
	switch {
	case g == slowed || g == refused:
	case s.role == fsm.Tail || full <= had || others+full <= 1:
		g = asConfigured
	case g == ungranted && others+slow > withReserve:
		g = refused
	default:
		g = slowed
	}
	s.allow(g)

	if g == refused {
		out.Send, out.Accept = frame.Wrapping{}, engine.Accept{}
		if out.Tree != nil {
			out.Tree.Branches = nil
		}
		return errRefused
	}
	out.Config.DesiredMinTx = max(out.Config.DesiredMinTx, s.share.least)
	out.Config.RequiredMinRx = max(out.Config.RequiredMinRx, s.share.least)
	return nil
}

// followLoad takes from a new report what the session really costs.
func (s *Session) followLoad() {
	share, r := &s.share, &s.report
	s.table.admission.unbalanced = true
	share.exposed = share.exposed || r.Stalled
	if !s.Up() {
		return // It will need the same again.
	}
	if r.Obstacle != frame.Changing {
		share.onSockets = r.Obstacle != 0
	}
	negotiated, ours := min(r.TxInterval, r.RxInterval), max(s.spec.Config.DesiredMinTx, s.spec.Config.RequiredMinRx)
	switch {
	case s.role == fsm.Tail:
		share.peerInterval = r.RxInterval
	case r.DampedFor > 0: // The slow rate is the engine's.
	case negotiated > ours:
		share.peerInterval = negotiated
	case share.grant != slowed: // Our own slow rate hides the peer's.
		share.peerInterval = 0
	}
	s.recount()
}

// undamp takes over from the engine's slow rate, with an interval that outlasts the stalls.
func (s *Session) undamp() {
	a := &s.table.admission
	a.estimator.Outlast(s.report.DampedFor, time.Now())
	a.limits = a.estimator.Limits()
	a.unbalanced = true
	s.share.exposed = true
	s.Refresh()
	s.table.Engine.Undamp(s.running)
}

// slowedTo returns the interval that the agent holds the session to, or zero if it does not.
func (s *Session) slowedTo() time.Duration {
	configured := min(s.Params.DesiredMinTx, s.Params.RequiredMinRx)
	if s.role == fsm.Head {
		configured = s.Params.DesiredMinTx
	}
	switch {
	case s.Refused(), s.role == fsm.Tail, s.Params.AdminDown, s.share.least <= max(configured, s.share.peerInterval):
		return 0
	case s.share.grant != slowed && !s.Up() && !s.shown.HasBeenUp(): // The peer may yet turn out to be slower.
		return 0
	}
	return s.share.least
}

// describeLoad overrides what the kind has said, where the agent itself is to blame.
func (s *Session) describeLoad(out *status.Status) {
	out.Stalled = s.report.Stalled
	out.Timers.SlowedTo = uint32(s.slowedTo().Microseconds())
	switch {
	case s.Refused() && !s.Params.AdminDown:
		out.State, out.Reason, out.Detail = bus.Down, bus.Overloaded, errRefused.Error()
	case out.Stalled && (out.Reason == bus.Timeout || out.Reason == bus.PeerDown):
		out.Detail += ", when this agent had stalled"
	case out.Timers.SlowedTo != 0 && out.State == bus.Up && out.Detail == "":
		out.Detail = fmt.Sprintf("slowed to %v, since its agent cannot keep up", s.slowedTo())
	}
}
