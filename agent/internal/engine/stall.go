package engine

import (
	"math/bits"
	"sync/atomic"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// A session that falls because this end was not run in time says nothing about its path.
// So the loop keeps a record of its delays, and sets each fall against that.

const (
	// delayClasses reach from a tick to about half a minute.
	delayClasses = 16
	// roundTrip allows for the peer's news of its timeout to reach us.
	roundTrip = 100 * time.Millisecond
	// A session that falls in two stalls within relapseWindow is damped: it comes back at dampedInterval.
	relapseWindow  = 5 * time.Second
	dampedInterval = time.Second
	// longestBusyTurn keeps a pause in the middle of a turn from counting as work.
	longestBusyTurn = 50 * time.Millisecond
)

// Delay is a time for which packets were not sent or read. It may be read at any time.
type Delay struct {
	ended, length atomic.Int64
}

func (d *Delay) store(ended fsm.Time, length time.Duration) {
	d.length.Store(int64(length))
	d.ended.Store(int64(ended))
}

// Load returns when the delay ended, by the engine's clock, and how long it was. Both are zero
// if there has been none.
func (d *Delay) Load() (ended, length time.Duration) {
	return time.Duration(d.ended.Load()), time.Duration(d.length.Load())
}

// delays has, at each index n, the last delay of at least 2^n ticks.
type delays [delayClasses]Delay

func classOf(length time.Duration) int { return min(bits.Len64(uint64(length/tick)), delayClasses) - 1 }

func (d *delays) note(ended fsm.Time, length time.Duration) {
	if length < tick {
		return
	}
	for class := range classOf(length) + 1 {
		d[class].store(ended, length)
	}
}

// harmful returns the last delay that came close to using up a session's slack, if that ended
// after since. Any of three quarters of the slack counts, and none of less than three eighths.
func (d *delays) harmful(slack time.Duration, since fsm.Time) (ended fsm.Time, length time.Duration) {
	at, length := d[harmfulClass(slack)].Load()
	if fsm.Time(at) <= since {
		return 0, 0
	}
	return fsm.Time(at), length
}

// longest is like harmful, but returns about the longest such delay, or zero.
func (d *delays) longest(slack time.Duration, since fsm.Time) (longest time.Duration) {
	for class := harmfulClass(slack); class < delayClasses; class++ {
		if ended, length := d[class].Load(); fsm.Time(ended) > since {
			longest = max(longest, length)
		}
	}
	return longest
}

func harmfulClass(slack time.Duration) int { return classOf(max(slack*3/4, tick)) }

// Meter has what the loop has done since it started. It may be read at any time.
type Meter struct {
	// Packets counts those that the loop itself sent or read, and Busy the nanoseconds that its turns took.
	Packets, Busy atomic.Int64
	// StalledFalls counts the falls that a delay may have caused, and Harm is the last such delay.
	StalledFalls atomic.Uint64
	Harm         Delay

	// due is when the loop is to turn next, and dampedAt when it last damped a session.
	due, dampedAt atomic.Int64
	// loop has the delays of the loop, and kernel those of the sessions that are offloaded.
	loop, kernel delays
}

// noteTurn follows a turn that began at e.now, and ended with the next one due.
func (e *Engine) noteTurn(ended, due fsm.Time) {
	took := ended.Sub(e.now)
	e.Meter.loop.note(ended, max(took, e.backlog))
	e.Meter.Busy.Add(int64(min(took, longestBusyTurn)))
	e.Meter.Packets.Store(e.packets)
	e.Meter.due.Store(int64(due))
}

// noteDelay records how late a turn began. The kernel goes on meanwhile, until its lease ends.
func (e *Engine) noteDelay(late time.Duration) {
	e.late = late
	e.Meter.loop.note(e.now, late)
	if e.offloaded > 0 && late > e.kernel.Lease()-longestTending {
		e.Meter.kernel.note(e.now, late)
	}
}

// blameDelay returns a delay of our own that may have brought down a session that was Up at its
// last report, or for a head one of its tails. It counts that. The length is zero if there is none.
func (e *Engine) blameDelay(s *Session) (ended fsm.Time, length time.Duration) {
	was, multiplier := &s.report.Status, s.spec.Config.DetectMult
	slack := was.Slack(multiplier)
	window := max(was.DetectionTime, time.Duration(multiplier)*was.TxInterval) + roundTrip
	since := max(e.now.Add(-window), 0)

	// This very turn may have been held up since it looked at the clock.
	now := e.clock()
	e.Meter.loop.note(now, max(now.Sub(e.now), e.backlog))

	ended, length = e.Meter.loop.harmful(slack, since)
	if length == 0 || s.offload.armedAt < ended.Add(-length-window) { // It did not need the loop.
		ended, length = e.Meter.kernel.harmful(slack, max(since, s.offload.armedAt))
	}
	if length > 0 {
		e.Meter.Harm.store(ended, length)
		e.Meter.StalledFalls.Add(1)
	}
	return ended, length
}

// noteLateHead counts a head's delay as harmful if its tails must have timed out. Silent ones never say so.
func (e *Engine) noteLateHead(s *Session) {
	if late := s.machine.Late(e.now); s.report.State == bfd.Up && s.usual.usable && late > s.report.Slack(s.spec.Config.DetectMult) {
		e.Meter.Harm.store(e.now, late)
	}
}

// markStall sets or clears the mark of a session whose status has changed.
func (e *Engine) markStall(s *Session, is *fsm.Status) {
	switch {
	case is.State == bfd.Up:
		s.report.Stalled = false
	case s.report.State == bfd.Up && (is.Cause == fsm.TimedOut || is.Cause == fsm.PeerDown):
		ended, length := e.blameDelay(s)
		s.report.Stalled = length > 0
		if !s.report.Stalled {
			return
		}
		if s.stallLength > 0 && ended != s.stallEnded && ended.Sub(s.stallEnded) < relapseWindow {
			e.damp(s, min(length, s.stallLength))
		}
		s.stallEnded, s.stallLength = ended, length
	}
}

// damp ends a session's flapping at once. The control plane could not: on a starved agent,
// sessions fall and rise faster than it can take the reports.
func (e *Engine) damp(s *Session, stall time.Duration) {
	s.report.DampedFor = stall
	s.machine.Configure(s.configOf(s.spec))
	e.Meter.dampedAt.Store(int64(e.now))
}

// configOf returns what the state machine is to make of a spec.
func (s *Session) configOf(spec *Spec) fsm.Config {
	c := spec.Config
	if s.report.DampedFor > 0 {
		c.DesiredMinTx, c.RequiredMinRx = max(c.DesiredMinTx, dampedInterval), max(c.RequiredMinRx, dampedInterval)
	}
	return c
}

// Undamp gives a session whose report has DampedFor the intervals of its spec again.
func (e *Engine) Undamp(s *Session) {
	e.command(s, func() {
		s.report.DampedFor = 0
		s.machine.Configure(s.spec.Config)
		e.report(s)
	})
}

// Damping reports whether a session has been damped within some time.
func (e *Engine) Damping(within time.Duration) bool {
	at := fsm.Time(e.Meter.dampedAt.Load())
	return at != 0 && e.clock().Sub(at) < within
}

// HeldUp returns the longest that the loop has been delayed within some time, if that endangered
// a session with the slack, and else zero. A delay that has yet to end counts too.
func (e *Engine) HeldUp(slack, within time.Duration) time.Duration {
	now, due := e.clock(), fsm.Time(e.Meter.due.Load())
	longest := e.Meter.loop.longest(slack, now.Add(-within))
	if overdue := now.Sub(due); due != 0 && overdue >= slack*3/4 {
		return max(longest, overdue)
	}
	return longest
}

// KernelHeldUp is HeldUp for the sessions that are offloaded.
func (e *Engine) KernelHeldUp(slack, within time.Duration) time.Duration {
	return e.Meter.kernel.longest(slack, e.clock().Add(-within))
}
