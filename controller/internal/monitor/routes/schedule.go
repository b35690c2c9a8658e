package routes

import (
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/pacing"
)

// delay is how long after one trace the next is due, unless there is a sign of a move.
type delay int

// Each trace that shows less than it should is followed by the next longer delay.
const (
	retry delay = iota
	secondRetry
	thirdRetry
	refresh
	delays
)

var durations = [delays]time.Duration{2 * time.Second, 15 * time.Second, time.Minute, 10 * time.Minute}

// schedule is when a path that is up is traced, to learn its hops.
type schedule struct {
	// scheduled is its next trace, or nil.
	scheduled *routeTrace
	// tracedAt is when the last one began, and running says that it has not ended.
	tracedAt time.Time
	running  bool
	// backoff is the delay after the next one, if that shows less than it should.
	backoff delay
}

// routeTrace is a trace that is to come. It holds only while it is the one that its Sources have scheduled.
type routeTrace struct {
	sources *Sources
	// due is the earliest start that will do. After that it is queued, and waits for its turn.
	due      time.Time
	queued   bool
	priority pacing.Priority
}

// ScheduleTrace has a path that has come up traced, unless its hops are known without that.
func (s *Sources) ScheduleTrace(now time.Time) {
	if s.tracedAt.IsZero() {
		s.traceSoon(pacing.Routine, now)
	} else {
		s.traceSoon(pacing.Urgent, now) // Routers may have gone round a failure.
	}
}

func (s *Sources) needsTrace() bool {
	return s.finder.start != nil && s.unsure && !s.method.Given && s.path.Status == correlate.Up
}

// traceSoon has the path traced when its turn comes.
func (s *Sources) traceSoon(p pacing.Priority, now time.Time) {
	if !s.needsTrace() {
		return
	}
	if next := s.scheduled; next != nil && next.queued && next.priority <= p {
		next.due = now
		return
	}
	s.scheduled = &routeTrace{sources: s, due: now, queued: true, priority: p}
	s.finder.queue.Add(s.path.Ingress, s.scheduled, p)
	if s.tracedAt.IsZero() && s.sighting == nil {
		s.finder.untraced[s] = true
	}
}

func (s *Sources) traceAfter(d delay, now time.Time) {
	s.cancelTrace()
	if s.needsTrace() {
		s.scheduled = &routeTrace{sources: s, due: now.Add(durations[d])}
		s.finder.delayed[d] = append(s.finder.delayed[d], s.scheduled)
	}
}

func (s *Sources) cancelTrace() {
	s.scheduled = nil
	delete(s.finder.untraced, s)
}

// queueDelayed has the traces whose delay is over wait for their turn.
func (t *tracer) queueDelayed(now time.Time) {
	for d := range t.delayed {
		for len(t.delayed[d]) > 0 && !t.delayed[d][0].due.After(now) {
			trace := t.delayed[d][0]
			t.delayed[d][0] = nil
			t.delayed[d] = t.delayed[d][1:]
			if s := trace.sources; s.scheduled == trace {
				s.traceSoon(pacing.Routine, now)
			}
		}
	}
}

// stillNeeded reports whether a trace whose turn has come is to run. A path that is not up gets
// another when it comes up, and one that is being traced gets another when that ends.
func (trace *routeTrace) stillNeeded() bool {
	s := trace.sources
	switch {
	case s.scheduled != trace:
		return false
	case !s.needsTrace():
		s.cancelTrace()
		return false
	case s.running:
		trace.queued = false
		return false
	}
	return true
}
