package engine

import (
	"bytes"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
)

// The kernel's programs go round the router's own stack: its addresses, routes, rules,
// firewall and whatever else may stop or change a packet. So at intervals, for each offloaded session,
// one packet goes through the stack in each direction. If the stack does otherwise than the
// programs, the session goes back to sockets, and these give the verdict. The programs
// never wait for a check, so an agent that is paused in the middle of one flaps nothing.

const (
	// A session is checked at each look, or less often if that would be more than once in checkGap
	// for all sessions together. After a sign of trouble, each is checked at its next look.
	checkGap = time.Millisecond
	// deliveryTime is how long the stack may take to deliver a frame that the kernel has passed on.
	deliveryTime = 50 * time.Millisecond
	// After a pause every check is due, and the frames that all of them ask for would overflow
	// the sockets. So those beyond checksPerTurn are spread out again.
	checksPerTurn = 128
	// witnessWait is how soon a check is tried again that had to wait for a program to be attached.
	witnessWait = 10 * time.Millisecond
	// A probe that the stack sends differently is one packet too many for the peer. So the wait
	// for the next doubles, from firstProbeWait up to so many times.
	firstProbeWait = time.Second
	mostDoublings  = 4
)

// stackCheck is the state of a session's checks.
type stackCheck struct {
	// lookAt is when the session is next looked at, and checkedAt when its last check began.
	lookAt, checkedAt fsm.Time

	// awaiting is set from asking for one of the peer's frames until the stack delivers it.
	// The kernel had passed it on by passedBy, if that is not zero.
	awaiting bool
	passedBy fsm.Time

	// witnessed is set once the stack has sent the frames of the present spec as the kernel does,
	// and trusted while the same held for the last spec, or an earlier run offloaded the session.
	witnessed, trusted bool
	// failures counts the probes in a row that met an obstacle. None is sent before retryAt.
	failures uint8
	obstacle frame.Obstacle
	retryAt  fsm.Time
}

// forgetSending follows a new spec, or a fall.
func (c *stackCheck) forgetSending() {
	c.witnessed, c.failures, c.retryAt, c.checkedAt = false, 0, 0, 0
}

// CheckStack has every offloaded session checked soon. It follows a change of the router's firewall, or the like.
func (e *Engine) CheckStack() { e.enqueue(func() { e.doubtedAt = e.now }) }

// checkStack is a look at an offloaded session. It reports whether that may stay.
func (e *Engine) checkStack(s *Session) bool {
	c := &s.offload.check
	if e.now < c.lookAt {
		return true
	}
	c.lookAt = e.nextLook()
	good := e.followDelivery(s)
	if good && (c.checkedAt <= e.doubtedAt || c.lookAt.Sub(c.checkedAt) > time.Duration(e.offloaded)*checkGap) {
		good = e.beginCheck(s)
	}
	if !good {
		e.doubtedAt = e.now // What stops one session's packets may well stop others'.
	}
	return good
}

func (e *Engine) beginCheck(s *Session) bool {
	o, c := &s.offload, &s.offload.check
	if e.checks >= checksPerTurn {
		c.lookAt = e.now.Add(tick + time.Duration(e.random.Int64N(int64(e.lookPeriod()))))
		return true
	}
	e.checks++
	c.checkedAt = e.now
	for i, slot := range o.slots {
		// If the probe gets to the peer, it is a copy of the last packet.
		e.scratch = e.kernel.Repeated(slot.at, e.scratch[:0])
		if len(e.scratch) > 0 && e.probe(s, s.way(i), e.scratch) != 0 {
			return false
		}
	}
	c.failures = 0
	if o.expecting && !c.awaiting {
		c.awaiting, c.passedBy = true, 0
		e.kernel.Pass(o.slots[0].at)
	}
	return true
}

// witness sends through the stack the packet that the kernel is to repeat as a frame.
func (e *Engine) witness(way *frame.Wrapping, data []byte) frame.Obstacle {
	e.direct = frame.Out{Data: data, Exit: way.Direct()}
	e.routed[0] = frame.Out{Data: data[len(way.Shortcut.Labels):], Exit: way.Exit}
	return e.kernel.Witness(&e.direct, e.sendProbe)
}

// probe is witness for a session's packet.
func (e *Engine) probe(s *Session, way *frame.Wrapping, data []byte) frame.Obstacle {
	c := &s.offload.check
	obstacle := e.witness(way, data)
	switch {
	case obstacle == frame.Changing && c.trusted:
		c.lookAt, c.checkedAt = min(c.lookAt, e.now.Add(witnessWait)), 0
		return 0
	case obstacle != 0 && obstacle != frame.Changing:
		c.witnessed, c.trusted = false, false
		c.obstacle, c.retryAt = obstacle, e.now.Add(firstProbeWait<<c.failures)
		c.failures = min(c.failures+1, mostDoublings)
	}
	return obstacle
}

func (e *Engine) writeProbe() { e.port.Write(e.routed[:]) }

// followDelivery reports false if the stack has not delivered a frame that the kernel passed on.
func (e *Engine) followDelivery(s *Session) bool {
	o, c := &s.offload, &s.offload.check
	switch {
	case !c.awaiting || !o.expecting:
	case e.kernel.Peek(o.slots[0].at).Passing: // The peer has not sent since.
	case c.passedBy == 0:
		c.passedBy = e.now
		c.lookAt = min(c.lookAt, e.now.Add(deliveryTime))
	case e.now.Add(-e.backlog) >= c.passedBy.Add(deliveryTime):
		o.expecting, o.notExpected = false, frame.NotDelivered
		return false
	}
	return true
}

// delivered reports whether the parsed packet is the one that a check is waiting for. The
// kernel has then counted it already, and it tells the session nothing new.
func (e *Engine) delivered(s *Session, in *frame.In) bool {
	o := &s.offload
	if !o.armed || !o.check.awaiting || e.kernel.Peek(o.slots[0].at).Passing {
		return false
	}
	expected := e.kernel.Expected(o.slots[0].at)
	if in.Ifindex != expected.Ifindex || in.Multicast != expected.Multicast || len(in.Data) != len(expected.Data) {
		return false
	}
	e.scratch = append(e.scratch[:0], expected.Data...)
	if expected.Number.At != 0 {
		expected.Number.Write(e.scratch, expected.Number.Read(in.Data))
	}
	if !bytes.Contains(e.scratch, e.parsed.whole) {
		return false
	}
	o.check.awaiting = false
	return true
}
