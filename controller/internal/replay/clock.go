package replay

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

const (
	// A sample takes in the heartbeats of sampleSpan, and an agent has the latest samplesKept.
	sampleSpan  = 5 * time.Second
	samplesKept = 64
	// Two heartbeats agree on a clock if their offsets are within agreement.
	agreement = 500 * time.Millisecond
	// Two monotonic clocks drift apart by at most one part in drift.
	drift = 5000
	// A sample speaks for an agent's wall clock within nearby of it.
	nearby = 30 * time.Second
)

// reading returns the agent's clock at an event: the monotonic one, or else the wall clock.
func reading(e *bus.Event) time.Time {
	if e.Uptime > 0 {
		return time.UnixMilli(e.Uptime)
	}
	return e.Time
}

// sample sets an agent's clock against ours. A heartbeat that was held up gives too large an
// offset, so the least counts.
type sample struct {
	bootID string
	// arrived, read and seq are those of its first heartbeat.
	arrived, read time.Time
	seq           uint64
	// anchor is the heartbeat with the least offset.
	anchor anchor
	// agreed says that another heartbeat had much the same offset.
	agreed bool
}

// anchor is a reading of an agent's clock, and the latest that it can have been made by ours.
type anchor struct{ read, at time.Time }

func (a anchor) timeOf(read time.Time) time.Time { return a.at.Add(read.Sub(a.read)) }

// agentClock is what heartbeats have shown of an agent's clock, oldest first.
type agentClock []sample

func (c *agentClock) heartbeat(e *bus.Event, now time.Time) {
	read := reading(e)
	if n := len(*c); n > 0 && (*c)[n-1].bootID == e.BootID && now.Sub((*c)[n-1].arrived) < sampleSpan {
		s := &(*c)[n-1]
		late := now.Sub(s.anchor.timeOf(read))
		s.agreed = late.Abs() < agreement || s.agreed && late > 0
		if late < 0 {
			s.anchor = anchor{read, now}
		}
		return
	}
	*c = append(*c, sample{bootID: e.BootID, arrived: now, read: read, seq: e.Seq, anchor: anchor{read, now}})
	*c = slices.Delete(*c, 0, max(0, len(*c)-samplesKept))
}

// lateness returns for how long an event was held up. It goes by the monotonic clock alone.
func (c agentClock) lateness(e *bus.Event, now time.Time) time.Duration {
	late := time.Duration(e.Age) * time.Millisecond
	for _, s := range c[max(0, len(c)-2):] {
		if e.Uptime > 0 && s.bootID == e.BootID {
			late = max(late, now.Sub(s.anchor.timeOf(reading(e))))
		}
	}
	return late
}

// date sets the time of each of an agent's events, which comes as when it was stored. It leaves out
// those that cannot be dated, as lost. None by a wall clock is taken to be before floor.
func (c agentClock) date(events []Event, floor time.Time) []Event {
	var best anchor
	var bootID string
	undated := make([]bool, len(events))
	var next time.Time
	for i := range slices.Backward(events) {
		e := &events[i]
		if e.BootID != bootID {
			bootID = e.BootID
			best = c.latestAnchor(bootID)
		}
		if e.Uptime > 0 {
			e.At, best = byMonotonicClock(e, best)
		} else if at, ok := c.byWallClock(e, floor); ok {
			e.At = at
		} else {
			undated[i] = true
			continue
		}
		if !next.IsZero() {
			e.At = earliest(e.At, next)
		}
		next = e.At
	}

	dated := events[:0]
	for i, e := range events {
		if i > 0 && undated[i-1] {
			e.Lost++
		}
		if !undated[i] {
			dated = append(dated, e)
		}
	}
	return dated
}

func (c agentClock) latestAnchor(bootID string) anchor {
	for _, s := range slices.Backward(c) {
		if s.bootID == bootID {
			return s.anchor
		}
	}
	return anchor{}
}

// byMonotonicClock goes by the event's age, unless a later message shows that this one was held up
// on its way. It returns the anchor for the event before.
func byMonotonicClock(e *Event, later anchor) (time.Time, anchor) {
	own := anchor{reading(&e.Event), e.At.Add(-time.Duration(max(0, e.Age)) * time.Millisecond)}
	if later.at.IsZero() {
		return own.at, own
	}
	if at := later.timeOf(own.read).Add(later.read.Sub(own.read).Abs() / drift); at.Before(own.at) {
		return at, later
	}
	return own.at, own
}

// byWallClock is for an agent that gives no ages. Its clock may be off by any amount, which the
// heartbeats show: those from just after the event was stored, or else those from before. With
// neither, the event was stored while nobody listened, and at once.
func (c agentClock) byWallClock(e *Event, floor time.Time) (_ time.Time, ok bool) {
	stored := e.At
	var before, after *sample
	for i := range c {
		s := &c[i]
		if s.bootID != e.BootID || !s.agreed {
			continue
		}
		if s.seq < e.Seq { // It had not happened yet.
			before = s
			floor = s.anchor.timeOf(s.read).Add(-agreement)
		} else if after == nil && s.arrived.Sub(stored).Abs() < nearby {
			after = s
		}
	}
	if before == nil && after == nil {
		return stored, true
	}
	for _, s := range [...]*sample{after, before} {
		if s == nil {
			continue
		}
		// If the clock was stepped between the two, the result is likely to be impossible.
		if at := s.anchor.timeOf(e.Time); !at.Before(floor) && at.Before(stored.Add(agreement)) {
			return earliest(at, stored), true
		}
	}
	return time.Time{}, false
}
