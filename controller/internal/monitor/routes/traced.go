package routes

import (
	"cmp"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/pacing"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/sighting"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

// Traced follows the end of a trace, with an answer for each hop or else an error.
func (f *Finder) Traced(r TraceRequest, answers []*probe.Answer, err error, now time.Time) {
	f.queue.Done(r.Ingress, err == nil, now)
	if r.Tree {
		r.tree.traced(r, answers, err, now)
		return
	}
	s := r.sources
	s.running = false
	if s.closed() {
		return
	}
	asked := s.scheduled != nil && !s.scheduled.due.After(now) // There was a sign of a move while it ran.
	switch replies, delivered := sighting.Answers(answers); {
	case err != nil && r.ofFailure:
		f.failedAt[r.Ingress] = now
	case err != nil:
		s.retryTrace(now)
	case r.nextHop != s.nextHop:
	case r.ofFailure:
		s.noteFailureTrace(s.place(replies, delivered, r.began), now)
	default:
		s.learn(s.place(replies, delivered, r.began), now)
	}
	if asked {
		s.traceSoon(pacing.Urgent, now)
	}
}

func (s *Sources) retryTrace(now time.Time) {
	s.traceAfter(s.backoff, now)
	s.backoff = min(s.backoff+1, refresh)
}

// learn takes a trace of a path that is up. It keeps what was known unless that got through.
func (s *Sources) learn(seen *sighting.Sighting, now time.Time) {
	old := s.sighting
	s.tracedAt = seen.Began
	if network.Loops(seen.Crossed()) {
		s.path.LoopSeen = now
	}
	if s.arrival.current && seen.Began.After(s.arrival.at) {
		s.arrival.at = seen.Began
	}
	if !seen.Delivered {
		if s.arrivesOtherwise(old) { // No trace shows the new way, so the arrival is all that is known of it.
			old = nil
		}
		s.take(old, now)
		s.retryTrace(now)
		return
	}
	switch moved := s.take(seen, now); {
	case s.kept || s.path.Route().Gapped && seen.Silent() > old.Silent():
		s.retryTrace(now)
	case moved: // Routers may not have converged yet.
		s.backoff = retry
		s.traceAfter(secondRetry, now)
	default:
		s.backoff = retry
		s.traceAfter(refresh, now)
	}
	s.share(seen, now)
}

// take joins the route with a sighting at once, and reports whether that shows a move.
func (s *Sources) take(seen *sighting.Sighting, now time.Time) (moved bool) {
	before := s.path.Route()
	s.sighting = seen
	s.outdated = true
	s.finder.table.Join(s.path, now)
	return s.finder.isMove(before, s.path.Route())
}

// arrivesOtherwise reports whether the egress hears the path on another link than a trace came by.
func (s *Sources) arrivesOtherwise(seen *sighting.Sighting) bool {
	if seen == nil || !seen.Delivered || len(seen.Steps) == 0 {
		return false
	}
	traced, heard := seen.Steps[len(seen.Steps)-1].Hop, s.lastHop()
	return traced != heard && traced != network.Hop{} && heard != network.Hop{}
}

// share gives a trace to the other paths of the FEC that leave the tables at a router which it passed.
func (s *Sources) share(seen *sighting.Sighting, now time.Time) {
	if !s.method.kernel() {
		return
	}
	for _, step := range seen.Steps {
		if step.Node == "" || !seen.HoldsForAll(step.Node) {
			continue
		}
		for _, other := range slices.Collect(s.finder.entering.All(stretch{step.Node, s.method.FEC.Key()})) {
			newer := other.sighting == nil || other.sighting.Began.Before(seen.Began)
			if newer && !other.closed() && !other.method.Given && other.path.Egress == s.path.Egress && !other.arrivesOtherwise(seen) {
				other.borrow(seen, now)
			}
		}
	}
}

// borrow takes another path's trace. That stands for its own, unless there has been a sign of a move since.
func (s *Sources) borrow(seen *sighting.Sighting, now time.Time) {
	next := s.scheduled
	asked := next != nil && next.due.After(seen.Began) && !next.due.After(now)
	s.take(seen, now)
	if !asked {
		s.traceAfter(refresh, now)
	}
}

// noteFailureTrace gives a failed path its Trace. If that shows another way than the traced hops, the path has moved.
func (s *Sources) noteFailureTrace(seen *sighting.Sighting, now time.Time) {
	topology := s.finder.topology
	var answered []string
	for i, step := range seen.Steps {
		addr := seen.Replies[i].Router
		if router := cmp.Or(topology.NodeAt(addr), step.Node, addr.String()); addr.IsValid() && !slices.Contains(answered, router) {
			answered = append(answered, router)
		}
	}
	interpret := func() *correlate.Trace {
		trace := correlate.NewTrace(&s.path.Observation, answered, topology.HasNode, seen.Delivered, seen.Began, now)
		trace.Crossed, trace.Next = seen.Crossed(), seen.Next
		return trace
	}
	trace := interpret()
	if s.unsure && !s.method.Given && (trace.Strayed || seen.Delivered) {
		s.arrival = arrival{}
		s.take(seen, now)
		if !trace.Strayed {
			trace = interpret() // It counts along the hops.
		}
	}
	s.path.Trace = trace
}
