package correlate

import (
	"slices"
	"time"
)

// reviewInterval is how often a suspect is looked at again while a healthy path
// is on its way to clearing it.
const reviewInterval = 50 * time.Millisecond

// alibi holds the times of failures that a hop cannot have caused.
//
// A path that stayed up for its detection time after a failure clears its hops of
// that failure. One that came up afterwards clears them only when it has been up
// for longer than a recovery takes: until then, the hop may just have healed.
type alibi struct {
	periods []period // in order, and apart
	growing bool     // a path across the hop is up
}

type period struct{ from, until time.Time }

func (d *diagnoser) alibiOf(hop Hop) alibi {
	var a alibi
	var always period
	for o := range d.network.Crossing(hop) {
		for _, s := range o.spans {
			end := s.until
			if end.IsZero() {
				end, a.growing = d.clock.now, true
			}
			switch until := end.Add(-s.lag); {
			case s.long(end) && until.After(always.until):
				always.until = until
			case !s.long(end) && until.After(s.from):
				a.periods = append(a.periods, period{s.from, until})
			}
		}
	}
	a.periods = merge(append(a.periods, always))
	return a
}

func merge(periods []period) []period {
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

func (a alibi) covers(t time.Time) bool {
	return slices.ContainsFunc(a.periods, func(p period) bool { return !t.Before(p.from) && !t.After(p.until) })
}

// candidates returns the hops that could have caused a path's failure.
func (d *diagnoser) candidates(o *Observation, alibis map[Hop]alibi) []Hop {
	hops := o.Hops
	switch {
	case o.Failure.blameless():
		return nil
	case o.Failure.Direction == Return:
		hops = o.Back
	case o.Failure.AtIngress:
		hops = hops[:min(1, len(hops))]
	case o.Failure.Direction != Forward && len(hops) > 0:
		// A link that is crossed both ways must not count twice.
		hops = slices.Concat(hops, slices.DeleteFunc(slices.Clone(o.Back), func(back Hop) bool {
			return slices.ContainsFunc(hops, func(h Hop) bool { return h.Link == back.Link })
		}))
	}
	var left []Hop
	for _, hop := range hops {
		a, known := alibis[hop]
		if !known {
			a = d.alibiOf(hop)
			alibis[hop] = a
		}
		if a.covers(o.Failure.At) {
			continue
		}
		left = append(left, hop)
		if a.growing {
			d.clock.reached(d.clock.now.Add(reviewInterval))
		}
	}
	return left
}
