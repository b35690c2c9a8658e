package grey

import (
	"math"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/network"
)

// An incident closes when packets that are known to cross its suspects fare well. Traffic that has
// moved away, and an agent that has stopped or restarted, send none.

const (
	// calm is the least time for which they must. It doubles with each relapse, up to mostRelapses times.
	calm         = 15 * time.Second
	mostRelapses = 4
	// missedLosses is how many of them the fault would have lost.
	missedLosses = 12
	// maybeWeight is what a packet counts for that only may have crossed, where no others do.
	maybeWeight = 0.25
)

func (in *incident) calm() time.Duration { return calm << min(in.shown.Flaps, mostRelapses) }

// followIntent follows renamed links, and gives up what the intent no longer has us watch.
func (d *Diagnoser) followIntent(in *incident, now time.Time) {
	t := d.network.Topology()
	for _, p := range in.parts {
		var hops []correlate.BrokenHop
		likeliest := 0
		for i, hop := range p.Hops {
			current, exists := correlate.FollowRename(t, hop)
			if link, _ := t.Link(current.Link); !exists || link.Unmonitored && !p.Unmonitored && !d.isCrossed(current.Hop) {
				continue
			}
			hops = append(hops, current)
			if i < p.Likeliest {
				likeliest++
			}
		}
		if likeliest > 0 {
			p.Hops, p.Likeliest = hops, likeliest
		}
		if !p.repaired() && (likeliest == 0 && len(p.Hops) > 0 || d.isDisowned(in.shown.Kind, p)) {
			in.abandoned = true
			p.Repaired = now
			if in.shown.Kind == correlate.LossFault {
				d.forgetLosses(p, now)
			}
		}
	}
}

func (d *Diagnoser) isCrossed(hop network.Hop) bool {
	for o := range d.network.Crossing(hop) {
		if !o.AdminDown {
			return true
		}
	}
	return false
}

// isDisowned reports whether the thresholds now allow for a fault, or no path is left that could show it.
func (d *Diagnoser) isDisowned(kind correlate.Kind, p *part) bool {
	left := false
	for _, w := range p.Witnesses {
		o := d.network.Observation(w.Path)
		if o == nil || o.AdminDown {
			continue
		}
		if !tolerates(o.Measuring, kind, p.Figure) {
			return false
		}
		left = true
	}
	if left {
		return true
	}
	for _, w := range p.Witnesses { // They may have new names.
		for o := range d.network.EndingAt(w.From) {
			if len(p.Hops) > 0 && o.ID.Kind != network.OwnSession && (o.Ingress == w.To || o.Egress == w.To) {
				return false
			}
		}
	}
	return !slices.ContainsFunc(p.hops(), d.isCrossed)
}

// noteRepairs needs a fit to judge loss, and there is not one in every round.
func (d *Diagnoser) noteRepairs(fit *lossFit, now time.Time) {
	var ended []*part
	for _, in := range d.open {
		for _, p := range in.parts {
			if !p.repaired() && d.isRepaired(in, p, fit, now) {
				p.Repaired = now
				if in.shown.Kind == correlate.LossFault {
					ended = append(ended, p)
				}
			}
		}
	}
	for _, p := range ended {
		d.forgetLosses(p, now)
	}
}

func (d *Diagnoser) isRepaired(in *incident, p *part, fit *lossFit, now time.Time) bool {
	switch {
	case now.Sub(p.opened) < in.calm():
		return false
	case in.shown.Kind != correlate.LossFault:
		return d.staysWell(in, p, now)
	case fit == nil:
		return false
	case len(p.Hops) == 0, p.RoundTrip && p.Guessed: // No trace will ever show a routed way back.
		return d.witnessesLoseNothing(in, p, now)
	}
	return !slices.ContainsFunc(p.hops(), func(hop network.Hop) bool { return !fit.losesNothing(d.site(hop), p, in.calm()) })
}

// forgetLosses keeps a fault that is over from being found again. Another that shares legs with it
// starts afresh too, since those would seem to have lost nothing.
func (d *Diagnoser) forgetLosses(p *part, now time.Time) {
	p.judgedFrom, p.found = now, false
	hops := p.hops()
	touched := map[network.Hop]bool{}
	d.losses.forget(func(l *loss) bool {
		_, member := p.members[l.leg.flow.path.ID]
		own := member && (len(hops) == 0 || l.leg.way.inDoubt()) || slices.ContainsFunc(hops, l.leg.way.hasHop)
		if own {
			for _, c := range l.leg.way {
				touched[c.site.hop] = true
			}
		}
		return own
	})
	for _, other := range d.parts(correlate.LossFault) {
		if !other.judgedFrom.Equal(now) && slices.ContainsFunc(other.hops(), func(hop network.Hop) bool { return touched[hop] }) {
			d.forgetLosses(other, now)
		}
	}
}

// cleanRun returns how many packets in a row rule out a finding's loss, or zero. The fewer losses its
// figure rests on, the lower the truth may be. The more there have been, the more chances a fault
// has had to pause.
func (f *finding) cleanRun() float64 {
	if f.kind != correlate.LossFault || f.basis < leastLost {
		return 0
	}
	level := float64(missedLosses)
	if f.settled {
		level *= newsFactor
	}
	return f.basis * math.Expm1(level/f.basis) / f.figure
}

// losesNothing reports whether a site has had a clean run, or else has lost no more than is allowed
// in the shortest window in which the fault would have shown.
func (fit *lossFit) losesNothing(s *site, p *part, calm time.Duration) bool {
	if p.cleanRun > 0 && s.sent.sure-s.cleanFrom >= p.cleanRun && fit.now.Sub(s.lostAt) >= calm {
		return true
	}
	for _, from := range slices.Backward(fit.losses.checkpoints) {
		if from.at.Before(p.judgedFrom) {
			break
		}
		sent := from.sentSince(s)
		packets := sent.sure
		if s.sureLegs == 0 && !p.Guessed {
			packets += maybeWeight * sent.maybe
		}
		if fit.now.Sub(from.at) < calm || packets*p.leastLoss() < missedLosses {
			continue
		}
		w := fit.window(from)
		if s.index >= len(w.atSite) {
			return true
		}
		// What the legs lose to other faults is not held against it.
		hops := p.hops()
		others := slices.DeleteFunc(fit.places(), func(at place) bool { return at.site != nil && slices.Contains(hops, at.site.hop) })
		w.assume(append(others, place{site: s}), place{site: s})
		e := w.weigh(place{site: s})
		return e.lost < 0.5 || e.rate <= p.leastLoss()/6 && e.gain < margin
	}
	return false
}

func (d *Diagnoser) flowOf(w correlate.Witness) *flow {
	p := d.paths[d.network.Observation(w.Path)]
	switch {
	case p == nil:
		return nil
	case w.Back:
		return &p.back
	}
	return &p.there
}

// witnessesLoseNothing is for a fault that is on no known link. Each witness has to be seen well
// once, since among many the background always hits one.
func (d *Diagnoser) witnessesLoseNothing(in *incident, p *part, now time.Time) bool {
	all := now.Sub(p.lastSeen) >= in.calm() || !p.found
	for _, w := range p.Witnesses {
		if d.network.Observation(w.Path) == nil {
			continue
		}
		f := d.flowOf(w)
		switch {
		case f == nil || f.leg == nil:
		case now.Sub(f.scattered[1]) < in.calm():
			p.mended[w] = false
		case f.leg.steady && (f.leg.sent()-f.leg.cleanFrom)*p.leastLoss() >= missedLosses:
			p.mended[w] = true
		}
		all = all && p.mended[w]
	}
	return all
}

// staysWell reports whether delay or size have been as they should for long enough.
func (d *Diagnoser) staysWell(in *incident, p *part, now time.Time) bool {
	switch {
	case p.found || !d.isWell(in.shown.Kind, p, now):
		p.wellSince = time.Time{}
		return false
	case p.wellSince.IsZero():
		p.wellSince = now
	}
	return now.Sub(p.wellSince) >= in.calm()
}

// isWell reports whether each suspect is crossed by a flow that shows a repair. If there are no
// suspects, each witness has to show it.
func (d *Diagnoser) isWell(kind correlate.Kind, p *part, now time.Time) bool {
	showsRepair := func(f *flow, roundTrip time.Duration) bool {
		switch {
		case f == nil:
			return false
		case kind == correlate.MTUFault:
			return f.hasSize(now) && (f.gauges.holedSince.IsZero() || float64(f.gauges.size.Largest) > p.Figure+labelRoom)
		}
		// An agent that restarts takes the delay that it finds for its baseline.
		return f.hasDelay(now) && (roundTrip == 0 && f.gauges.lateSince.IsZero() || (roundTrip-f.gauges.roundTrip).Seconds() >= p.Figure/2)
	}
	witnesses := slices.DeleteFunc(slices.Clone(p.Witnesses), func(w correlate.Witness) bool { return d.network.Observation(w.Path) == nil })
	if len(p.Hops) == 0 {
		return !slices.ContainsFunc(witnesses, func(w correlate.Witness) bool { return !showsRepair(d.flowOf(w), w.RoundTrip) })
	}
	return !slices.ContainsFunc(p.hops(), func(hop network.Hop) bool {
		s := d.site(hop)
		for _, w := range witnesses {
			if f := d.flowOf(w); showsRepair(f, w.RoundTrip) {
				if c, crosses := f.leg.way.find(s); crosses && !c.traced {
					return false
				}
			}
		}
		for f := range d.flowsAcross(s) {
			c, _ := f.leg.way.find(s)
			switch {
			case !c.sure || !showsRepair(f, 0):
			case kind == correlate.MTUFault && float64(f.gauges.size.Largest) > p.Figure+labelRoom && now.Sub(p.lastSeen) >= f.trialTime():
				return false
			case len(witnesses) == 0:
				return false
			}
		}
		return true
	})
}
