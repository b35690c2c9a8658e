package correlate

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/network"
)

// The loops of a plan have one agent and the same timers. So all that a cut takes down fall within
// one interval, and their reports come in order. A loop that is still up after that has cleared its
// links, a whole detection time sooner than any other path could.

// PlannedLoop is what a diagnosis knows of a planned loop, besides its Hops, which it is sure to take.
type PlannedLoop struct {
	Plan string
	// Routed says that it goes to its link and back by node SIDs.
	Routed bool
	// Likely has the other links that the IGP may lead it over by the metrics of the intent, and
	// Possible those that it may take at all. Both are empty if it is pinned.
	Likely, Possible []string
}

// spread returns how much later than the loop another of its plan may be reported down for the same cut.
func (o *Observation) spread() time.Duration { return o.Measuring.Interval + reportDelay }

// noteLoopFalls prepares for awaitsLoops.
func (d *Diagnosis) noteLoopFalls(troubled []*Observation) {
	for _, o := range troubled {
		if o.Planned != nil && o.Failed() {
			d.fallenLoops[o.Planned.Plan] = append(d.fallenLoops[o.Planned.Plan], o)
		}
	}
}

// awaitsLoops reports whether other loops may yet fall with one, or it may yet come back by itself.
func (d *Diagnosis) awaitsLoops(o *Observation) bool {
	last, converging := o.Failure.At, o.Failure.Fell
	for _, other := range d.fallenLoops[o.Planned.Plan] {
		if at := other.Failure.At; at.Sub(o.Failure.At).Abs() <= o.spread() {
			last = latest(last, at)
			converging = converging && d.mayBeMoving(other)
		}
	}
	if converging {
		return !d.clock.reached(last.Add(Recovery))
	}
	return !d.clock.reached(last.Add(o.spread()))
}

// mayBeMoving reports whether a loop may be lost only while the routers converge after another fault, or its repair.
func (d *Diagnosis) mayBeMoving(o *Observation) bool {
	return slices.ContainsFunc(d.memory.standing, func(s *standing) bool {
		moves := slices.ContainsFunc(o.Planned.Likely, func(link string) bool { return s.concerns(d.anyHopOf(link)) })
		return moves && s.precedes(o) && o.began().Before(s.disturbed().Add(convergence))
	})
}

// anyHopOf returns zero for a link that is gone.
func (d *Diagnosis) anyHopOf(name string) network.Hop {
	if link, exists := d.topology.Link(name); exists {
		return link.Hops()[0]
	}
	return network.Hop{}
}

// routedLinks returns those that the IGP may have led a loop over. With a link down, the metrics no longer say.
func (d *Diagnosis) routedLinks(o *Observation) []string {
	displaces := func(s *standing) bool {
		broken := s.Repaired.IsZero() || o.began().Before(s.Repaired.Add(slowestRouter))
		return broken && s.precedes(o) && slices.ContainsFunc(o.Planned.Likely, func(link string) bool { return s.concerns(d.anyHopOf(link)) })
	}
	if slices.ContainsFunc(d.memory.standing, displaces) {
		return o.Planned.Possible
	}
	return o.Planned.Likely
}

// loopCandidates returns a hop of each link that could have taken a loop down.
func (d *Diagnosis) loopCandidates(o *Observation) []network.Hop {
	hops := slices.Clone(o.Hops)
	for _, link := range d.routedLinks(o) {
		if hop := d.anyHopOf(link); hop != (network.Hop{}) && !network.Crosses(o.Hops, link) && !d.survivedCut(o, link) {
			hops = append(hops, hop)
		}
	}
	return slices.DeleteFunc(hops, func(hop network.Hop) bool { return d.carriesLoop(hop, o) || d.worksBothWays(hop, o) })
}

// survivedCut reports whether a loop stayed up after a link had been found broken.
func (d *Diagnosis) survivedCut(o *Observation, link string) bool {
	return d.survived(o, link) || o.Failure.Fell && slices.ContainsFunc(d.memory.standing, func(s *standing) bool {
		isOther := func(hop BrokenHop) bool { return hop.Link != link }
		return s.breaks(link) && !slices.ContainsFunc(s.Broken, isOther) && s.precedes(o)
	})
}

// carriesLoop reports whether another loop across a link stayed up when one of the same plan fell.
func (d *Diagnosis) carriesLoop(hop network.Hop, failed *Observation) bool {
	at := failed.Failure.At
	outlasts := func(s span) bool {
		slowed := s.until.IsZero() && s.lag > failed.lag(failed.Detection)
		return !slowed && !s.from.After(at) && (s.until.IsZero() || s.until.Sub(at) > failed.spread())
	}
	for o := range d.evidence.Crossing(hop) {
		if o.Planned != nil && o.Planned.Plan == failed.Planned.Plan && slices.ContainsFunc(o.spans, outlasts) {
			return true
		}
	}
	return false
}

func (d *Diagnosis) worksBothWays(hop network.Hop, failed *Observation) bool {
	there, back := d.provenUpOf(hop), d.provenUpOf(hop.Reverse())
	works := there.covers(failed.Failure.At) && back.covers(failed.Failure.At)
	if !works && there.growing && back.growing {
		d.clock.reached(d.clock.now.Add(reviewInterval))
	}
	return works
}
