package control

import (
	"errors"
	"fmt"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/capacity"
	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/bus"
)

// Each session takes a share of what the agent can carry, before it sends a packet. The
// oldest come first. Those that do not fit are slowed, and new ones that do not fit even then are refused.

const (
	// Sessions at their own intervals may take all of the capacity, which is 1. Slowed ones
	// have a reserve beyond that, so that they take nothing from the older ones.
	withReserve = 1.1
	// Unless all fit, a session gets its place back only within this part of the room. So a
	// limit that wavers changes nothing.
	comfortable = 0.9
	// A rebalance changes so many sessions at most, since each change is a Poll Sequence and an event.
	mostSlowed   = 4096
	mostRestored = 512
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
	// counted is its part of the Plane's load.
	counted load
	// branches is how many copies of each packet it sends.
	branches uint16
	grant    grant
	// onSockets is set if the kernel did not take it when it was last Up.
	onSockets bool
	// exposed is set once it has been slowed for stalls, or has fallen in one.
	exposed bool
}

// load is in packets a second, sent or received.
type load struct{ sockets, kernel float32 }

// ledger sums loads.
type ledger struct{ sockets, kernel float64 }

func (l *ledger) add(more load) {
	l.sockets += float64(more.sockets)
	l.kernel += float64(more.kernel)
}

func (l *ledger) remove(less load) { l.add(load{-less.sockets, -less.kernel}) }

// of returns the part of the limits that is taken.
func (l *ledger) of(limits capacity.Limits) float64 {
	return l.sockets/limits.Sockets + l.kernel/limits.Kernel
}

func (l load) of(limits capacity.Limits) float64 {
	return float64(l.sockets)/limits.Sockets + float64(l.kernel)/limits.Kernel
}

// isTail reports whether the session has no say in its rate, which is its head's.
func (e *end) isTail() bool {
	_, is := e.kind.(*tail)
	return is
}

// loadAt returns what the session costs if it is allowed no shorter interval than least.
func (e *end) loadAt(least time.Duration) load {
	perSecond := func(configured time.Duration) float32 {
		return float32(1 / max(configured, least, e.share.peerInterval).Seconds())
	}
	var packets float32
	switch e.kind.(type) {
	case *head:
		packets = float32(e.share.branches) * perSecond(e.params.DesiredMinTx)
	case *tail:
		if e.share.peerInterval > 0 {
			packets = float32(1 / e.share.peerInterval.Seconds())
		}
	default:
		packets = perSecond(e.params.DesiredMinTx) + perSecond(e.params.RequiredMinRx)
	}
	switch {
	case e.params.AdminDown:
		return load{}
	case e.share.onSockets || e.params.Auth.Meticulous || !e.plane.Engine.UsesKernel():
		return load{sockets: packets}
	}
	return load{kernel: packets}
}

// floor returns the shortest interval that the agent can keep for the session, if there is room.
func (e *end) floor() time.Duration {
	// A stall of the loop does not reach a session in the kernel, and a change of its timers would let it.
	if e.report.Obstacle == 0 && !e.share.exposed {
		return capacity.LeastInterval(e.params.Multiplier)
	}
	return e.plane.limits.StallInterval(e.params.Multiplier)
}

// leastFor returns the shortest interval that a grant allows.
func (e *end) leastFor(g grant) time.Duration {
	if g == asConfigured {
		return e.floor()
	}
	return capacity.SlowInterval
}

// allow gives the session a grant, and brings the Plane's load in line.
func (e *end) allow(g grant) {
	s, p := &e.share, e.plane
	s.grant, s.least = g, e.leastFor(g)
	s.exposed = s.exposed || g == asConfigured && s.least > capacity.LeastInterval(e.params.Multiplier)
	e.recount()
	p.unbalanced = true
}

func (e *end) recount() {
	s, p := &e.share, e.plane
	p.load.remove(s.counted)
	if s.counted = (load{}); s.grant != refused && !e.ended {
		s.counted = e.loadAt(s.least)
	}
	p.load.add(s.counted)
}

// admit holds a spec to what there is room for. A session that asks for more than it has
// takes only what is free, until the next rebalance puts it in its place by age.
func (e *end) admit(s *engine.Spec) error {
	p, g := e.plane, e.share.grant
	if s.Tree != nil {
		e.share.branches = uint16(min(len(s.Tree.Branches), 1<<16-1))
	}
	had := e.share.counted.of(p.limits)
	others := p.load.of(p.limits) - had
	full, slow := e.loadAt(e.floor()).of(p.limits), e.loadAt(capacity.SlowInterval).of(p.limits)
	switch {
	case g == slowed || g == refused:
	case e.isTail() || full <= had || others+full <= 1:
		g = asConfigured
	case g == ungranted && others+slow > withReserve:
		g = refused
	default:
		g = slowed
	}
	e.allow(g)

	if g == refused {
		s.Send, s.Accept = frame.Wrapping{}, engine.Accept{}
		if h, is := e.kind.(*head); is {
			s.Tree.Branches, h.echoes = nil, nil
		}
		return errRefused
	}
	c := &s.Config
	c.DesiredMinTx, c.RequiredMinRx = max(c.DesiredMinTx, e.share.least), max(c.RequiredMinRx, e.share.least)
	return nil
}

// followLoad takes from a new report what the session really costs.
func (e *end) followLoad() {
	s, r := &e.share, &e.report
	e.plane.unbalanced = true
	if s.exposed = s.exposed || r.Stalled; !e.up() {
		return // It will need the same again.
	}
	if r.Obstacle != frame.Changing {
		s.onSockets = r.Obstacle != 0
	}
	negotiated, ours := min(r.TxInterval, r.RxInterval), max(e.spec.Config.DesiredMinTx, e.spec.Config.RequiredMinRx)
	switch {
	case e.isTail():
		s.peerInterval = r.RxInterval
	case r.DampedFor > 0: // The slow rate is the engine's.
	case negotiated > ours:
		s.peerInterval = negotiated
	case s.grant != slowed: // Our own slow rate hides the peer's.
		s.peerInterval = 0
	}
	e.recount()
}

// undamp takes over from the engine's slow rate, with an interval that outlasts the stalls.
func (e *end) undamp() {
	p := e.plane
	p.governor.Outlast(e.report.DampedFor, time.Now())
	p.limits, p.unbalanced = p.governor.Limits(), true
	e.share.exposed = true
	e.refresh()
	p.Engine.Undamp(e.session)
}

// slowedTo returns the interval that the agent holds the session to, or zero if it does not.
func (e *end) slowedTo() time.Duration {
	s, configured := &e.share, min(e.params.DesiredMinTx, e.params.RequiredMinRx)
	if e.spec.Tree != nil {
		configured = e.params.DesiredMinTx
	}
	switch {
	case s.grant == refused, e.isTail(), e.params.AdminDown, s.least <= max(configured, s.peerInterval):
		return 0
	case s.grant != slowed && !e.up() && e.shown.lastUp == 0: // The peer may yet turn out to be slower.
		return 0
	}
	return s.least
}

// describeLoad has the last word on a status.
func (e *end) describeLoad(s *Status) {
	s.Stalled = e.report.Stalled
	s.Timers.SlowedTo = uint32(e.slowedTo().Microseconds())
	switch {
	case e.share.grant == refused && !e.params.AdminDown:
		s.State, s.Reason, s.Detail = bus.Down, bus.Overloaded, errRefused.Error()
	case s.Stalled && (s.Reason == bus.Timeout || s.Reason == bus.PeerDown):
		s.Detail += ", when this agent had stalled"
	case s.Timers.SlowedTo != 0 && s.State == bus.Up && s.Detail == "":
		s.Detail = fmt.Sprintf("slowed to %v, since its agent cannot keep up", e.slowedTo())
	}
}

// rebalance grants every session anew, oldest first. One that runs is never refused: it is
// enough to slow them all.
func (p *Plane) rebalance() {
	limits := p.limits
	// total starts as what the sessions take if all are slowed, and wanted is what they take if none is.
	var total, wanted float64
	p.load = ledger{}
	for _, e := range p.inOrder {
		if e.ended {
			e.share.counted = load{}
			continue
		}
		p.load.add(e.share.counted)
		e.share.exposed = e.share.exposed && (limits.Stall > 0 || e.report.Stalled)
		wanted += e.loadAt(e.floor()).of(limits)
		if e.share.grant != refused {
			total += e.loadAt(capacity.SlowInterval).of(limits)
		}
	}

	var fast float64
	var survey survey
	slowings, restorings := mostSlowed, mostRestored
	for _, e := range p.inOrder {
		if e.ended {
			continue
		}
		was := e.share.grant
		full, slow := e.loadAt(e.floor()).of(limits), e.loadAt(capacity.SlowInterval).of(limits)
		room := 1.0
		if was != asConfigured && wanted > 1 {
			room = comfortable
		}
		g := slowed
		if was == refused && total+slow > withReserve*room {
			g = refused
		} else if was == refused {
			total += slow
		}
		if g != refused && (full <= slow || fast+full <= room && total+full-slow <= withReserve*room) {
			g, fast, total = asConfigured, fast+full, total+full-slow
		}

		if least := e.leastFor(g); g != was || least != e.share.least {
			turns := &restorings
			if least > e.share.least {
				turns = &slowings
			}
			if *turns--; *turns >= 0 {
				e.allow(g)
				e.refresh()
			}
		}
		survey.add(e)
	}
	p.survey = survey
	p.unbalanced = slowings < mostSlowed || restorings < mostRestored
}
