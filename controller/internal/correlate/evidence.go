package correlate

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/network"
)

// reviewInterval is how often a suspect is looked at again while a healthy path
// is on its way to clearing it.
const reviewInterval = 50 * time.Millisecond

// reportCost is how much each failure in a burst may hold up the others' reports.
const reportCost = 200 * time.Microsecond

// provenUp holds the times of failures that a hop cannot have caused.
//
// A path that stayed up for its detection time after a failure clears its hops of
// that failure. One that came up afterwards clears them only when it has been up
// for longer than a recovery takes: until then, the hop may just have healed.
type provenUp struct {
	periods []period // in order, and apart
	// since is a time up to which any failure that lasts is cleared, since the hop has worked after it.
	since time.Time
	// growing says that a path across the hop is up. One has been since growingSince.
	growing      bool
	growingSince time.Time
}

type period struct{ from, until time.Time }

func (d *Diagnosis) provenUpOf(hop network.Hop) provenUp {
	a, known := d.provenUp[hop]
	if known {
		return a
	}
	for o := range d.evidence.Crossing(hop) {
		if t := o.trace(); t != nil && t.passed(o, hop) {
			a.since = latest(a.since, t.Began)
		}
		d.addProofs(&a, o, hop)
		if a.growing && !a.growingSince.After(d.earliest) && (a.spans(d.earliest, d.latest) || !d.horizon.After(d.earliest)) {
			break // No other path could add to that.
		}
	}
	a.periods = merge(a.periods)
	d.provenUp[hop] = a
	return a
}

// addProofs adds the times in which a path was up across a hop.
func (d *Diagnosis) addProofs(a *provenUp, o *Observation, hop network.Hop) {
	vouchedUntil, vouched := o.vouchedUntil(hop)
	if !vouched {
		return
	}
	spans := o.spans
	if o.isOwnSession() && o.FarEndUp {
		spans = []span{{from: o.workingSince, lag: o.lag(o.Detection)}}
	}
	for _, s := range spans {
		end := s.until
		if end.IsZero() {
			end = d.knownUpUntil(o, hop)
		}
		if s.until.IsZero() && vouchedUntil.IsZero() && (!a.growing || s.from.Before(a.growingSince)) {
			a.growing, a.growingSince = true, s.from
		}
		until := end.Add(-s.lag)
		if !vouchedUntil.IsZero() && vouchedUntil.Before(until) {
			until = vouchedUntil
		}
		if s.long(end) {
			a.since = latest(a.since, until)
		}
		if until.After(s.from) {
			a.periods = append(a.periods, period{s.from, until})
		}
	}
}

// spans reports whether the last period that was added has all of a time.
func (a provenUp) spans(from, until time.Time) bool {
	last := len(a.periods) - 1
	return last >= 0 && !a.periods[last].from.After(from) && a.periods[last].until.After(until)
}

// knownUpUntil returns how recently a path that is up could have been reported down, or as having
// left a hop. Nobody speaks for a tail whose router has just died, nor for a router that the fault
// has just cut off.
func (d *Diagnosis) knownUpUntil(o *Observation, hop network.Hop) time.Time {
	until := d.horizon
	needs := func(heard time.Time) {
		if heard := heard.Add(reportDelay); heard.Before(until) {
			until = heard
		}
	}
	ingress, egress := d.agents[o.Ingress], d.agents[o.Egress]
	switch {
	case o.Answers.OnlyEvidence:
		needs(ingress.Heard)
	case o.Multipoint:
		needs(egress.Heard)
		if d.failedTails[o.Egress] { // Else their other trees clear their links one by one, and the last seems guilty.
			needs(d.tailsHeard)
		}
	case ingress.InBand || egress.InBand:
		needs(latest(ingress.Heard, egress.Heard))
	}
	if d.inBand && o.Routed {
		for _, before := range o.Hops[:slices.Index(o.Hops, hop)+1] {
			if a := d.agents[before.From]; a.InBand {
				needs(a.Heard)
			}
		}
	}
	return until
}

// noteFailedTails finds the routers at which a tree has failed, and the time since which all their
// agents have been heard, but for those that have missed a heartbeat.
func (d *Diagnosis) noteFailedTails(troubled []*Observation) {
	d.failedTails, d.tailsHeard = map[string]bool{}, d.clock.now
	for _, o := range troubled {
		if !o.Multipoint {
			continue
		}
		d.failedTails[o.Egress] = true
		if a := d.agents[o.Egress]; a.isHeard() && a.Heard.Before(d.tailsHeard) && d.clock.now.Sub(a.Heard) < time.Second+reportDelay {
			d.tailsHeard = a.Heard
		}
	}
}

// horizonOf returns how far the reports can be taken as complete. While failures keep
// coming, a path that is still shown as up may only be further back in the queue.
func horizonOf(troubled []*Observation, now time.Time) time.Time {
	var recent []time.Time
	for _, o := range troubled {
		if now.Sub(o.Failure.At) < bus.SilentAfter {
			recent = append(recent, o.Failure.At)
		}
	}
	slices.SortFunc(recent, time.Time.Compare)
	horizon, lull := now, reportDelay+time.Duration(len(recent))*reportCost
	for _, at := range slices.Backward(recent) {
		if horizon.Sub(at) >= lull {
			break
		}
		horizon = at
	}
	return horizon
}

// outage returns a link's, unless it is too old to have caused a path's failure.
func (d *Diagnosis) outage(link string, o *Observation) *Outage {
	outage := d.evidence.Outage(link)
	if outage != nil && o.Failure.Fell && o.Failure.At.Sub(outage.Since) > together+o.Detection {
		return nil
	}
	return outage
}

// preferring returns the hops that are likely, or all if none is.
func preferring(hops []network.Hop, likely func(network.Hop) bool) []network.Hop {
	if !slices.ContainsFunc(hops, likely) {
		return hops
	}
	return slices.DeleteFunc(hops, func(h network.Hop) bool { return !likely(h) })
}

func merge(periods []period) []period {
	if len(periods) == 0 {
		return nil
	}
	slices.SortFunc(periods, func(a, b period) int { return a.from.Compare(b.from) })
	merged := periods[:1]
	for _, p := range periods[1:] {
		switch last := &merged[len(merged)-1]; {
		case p.from.After(last.until):
			merged = append(merged, p)
		case p.until.After(last.until):
			last.until = p.until
		}
	}
	return merged
}

// covers reports whether the hop cannot be why a path that failed at a time is still down.
func (a provenUp) covers(t time.Time) bool { return !t.After(a.since) || a.workedAt(t) }

func (a provenUp) workedAt(t time.Time) bool {
	return slices.ContainsFunc(a.periods, func(p period) bool { return !t.Before(p.from) && !t.After(p.until) })
}

// candidates returns the hops that could have caused a path's failure.
func (d *Diagnosis) candidates(o *Observation) []network.Hop {
	if l := d.convicted(o.ID.Name); l != nil && l.session == o {
		return l.hops()[:1]
	}
	if o.Failure.Unanswered {
		if hops := d.hopsLosingAnswers(o); hops != nil {
			return hops // Its answers are lost with those of tails that still receive.
		}
	}
	hops := d.possibleHops(o)
	switch hop, stopped := d.stoppedAt[o]; {
	case o.Failure.blameless():
		return nil
	case o.Failure.Unrouted:
		return d.hopsWithoutCarrier(o)
	case stopped:
		hops = []network.Hop{hop}
	case o.Planned != nil:
		return d.loopCandidates(o)
	case o.IsRoundTrip():
		hops = d.roundTripHops(o, hops)
	case o.Failure.Direction == Return:
		hops = o.Back
	case o.Failure.Direction == Unknown && o.followsIGP() && len(o.Back) == 0:
		hops = slices.Concat(hops, network.Reversed(hops)) // Its answers may be what is lost.
	case o.Failure.Direction != Forward && len(hops) > 0:
		// A link that is crossed both ways must not count twice.
		hops = slices.Concat(hops, slices.DeleteFunc(slices.Clone(o.Back), func(back network.Hop) bool {
			return slices.ContainsFunc(hops, func(h network.Hop) bool { return h.Link == back.Link })
		}))
	}
	if o.isOver() && o.fellOn.Gapped { // An access link's own session would have fallen too.
		hops = slices.DeleteFunc(slices.Clone(hops), d.isWatched)
	}
	// While routes move, a path may stay down after the repair of the hop that took it down.
	moving := d.routesMoving(o) || o.isOver()
	var left []network.Hop
	for _, hop := range hops {
		a := d.provenUpOf(hop)
		cleared := a.workedAt(o.Failure.At) || !moving && a.covers(o.Failure.At)
		if cleared || slices.ContainsFunc(left, func(h network.Hop) bool { return h.Link == hop.Link }) {
			continue
		}
		left = append(left, hop)
		if a.growing {
			d.clock.reached(d.clock.now.Add(reviewInterval))
		}
	}
	return left
}

// narrow keeps the candidates that a trace or a lost carrier points to.
func (d *Diagnosis) narrow(c *failedPath) {
	c.candidates = preferring(c.candidates, func(h network.Hop) bool { return d.convicted(h.Link) != nil })
	if c.isOver() {
		c.candidates = d.leftBehind(c.Observation, c.candidates)
	}
	if gap := d.gap(c.Observation); gap != nil && !d.routesMoving(c.Observation) {
		c.candidates = preferring(c.candidates, func(h network.Hop) bool { return slices.Contains(gap, h) })
	}
	c.candidates = preferring(c.candidates, func(h network.Hop) bool { return d.outage(h.Link, c.Observation) != nil })
}
