package correlate

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/network"
)

// Routers may lead a path round a cut before its fall could be diagnosed. Where no link speaks for
// itself, that brief fall is all that will ever show the cut, so it is diagnosed afterwards. So is
// the fall of a link's own session that ends while the diagnosis waits for more reports.

// briefWait gives a path that is back the time to be traced, and others the time to clear their links.
const briefWait = 4 * time.Second

// TakeFall returns the path as it was during a fall that has just ended, once, or else nil.
func (o *Observation) TakeFall() *Observation {
	fall := o.endedFall
	o.endedFall = nil
	return fall
}

// keepFall is called with the failure that a path had, when it has come up.
func (o *Observation) keepFall(failure Failure, now time.Time) {
	route := o.fellOn
	if route == nil || !failure.seenLive || failure.Unrouted || failure.blameless() || !failure.Stalled.IsZero() {
		return
	}
	ledRound := o.followsIGP() && (len(route.Traced) > 0 || route.Gapped) && failure.Direction != Return
	if ledRound || o.isOwnSession() {
		failure.Fell = true
		o.endedFall = &Observation{Path: o.Path, Hops: route.Hops, Back: o.Back, Status: Down, Since: failure.At, Failure: failure, fellOn: route, ended: now}
	}
}

// isOver reports whether the observation is of a fall that has ended.
func (o *Observation) isOver() bool { return !o.ended.IsZero() }

// noteFalls collects the falls that have ended without being in any incident. It returns them once the first is due.
func (t *Tracker) noteFalls(n Evidence, clock *clock) []*Observation {
	for _, fall := range n.TakeFalls() {
		told := slices.ContainsFunc(t.open, func(in *incident) bool {
			_, has := in.active[fall.ID]
			return has
		})
		if !told && clock.now.Sub(fall.ended) < convergence {
			t.falls = append(t.falls, fall)
		}
	}
	if len(t.falls) == 0 || !clock.reached(t.falls[0].ended.Add(briefWait)) {
		return nil
	}
	due := t.falls
	t.falls = nil
	return due
}

// triageFall takes a fall that is over, unless something else that is known accounts for it.
func (d *Diagnosis) triageFall(o *Observation) {
	if o.isOwnSession() {
		d.triageSessionFall(o)
		return
	}
	restarted := func(node string) bool {
		a := d.agents[node]
		return !a.InBand && a.Lost.After(o.Failure.At) || a.Stalls.overlap(o.Failure.At)
	}
	if restarted(o.Ingress) || restarted(o.Egress) || d.allWatched(o) {
		return
	}
	for _, s := range d.memory.standing {
		displaced := s.displaced[o.ends()]
		during := o.Failure.At.After(s.Began.Add(-together)) && o.Failure.At.Before(s.Began.Add(convergence))
		switch {
		case during && (s.Repaired.IsZero() || o.began().Before(s.Repaired)):
			if s.Repaired.IsZero() {
				d.keep(s, o)
			}
			return
		case !s.Repaired.IsZero() && o.Failure.At.After(s.Repaired) && o.Failure.At.Before(s.Repaired.Add(slowestRouter)):
			if displaced && !s.isBackOn(o) || d.movedBackOn(s, o) {
				return
			}
		}
	}
	if live := d.evidence.Observation(o.ID); live != nil {
		o.LoopSeen = live.LoopSeen
	}
	d.broken = append(d.broken, o)
}

// movedBackOn reports whether a path has moved onto a link that was just repaired, since about when it fell.
func (d *Diagnosis) movedBackOn(s *standing, fall *Observation) bool {
	o := d.evidence.Observation(fall.ID)
	if o == nil || !s.isBackOn(o) || fall.began().After(s.Repaired.Add(usualRouter)) {
		return false
	}
	return slices.ContainsFunc(o.Former, func(former network.Route) bool {
		return former.Until.After(fall.began().Add(-moveDelay)) && !slices.ContainsFunc(former.AllHops(), s.concerns)
	})
}

func (d *Diagnosis) triageSessionFall(o *Observation) {
	f, quiet := o.Failure, o.quietEnd()
	told := slices.ContainsFunc(d.memory.standing, func(s *standing) bool {
		concerned := s.wasBroken[o.ends()] || s.Router == o.Ingress || s.Router == o.Egress
		return concerned && (s.Repaired.IsZero() || s.Repaired.After(f.At))
	})
	near, far := d.agents[o.Ingress], d.agents[o.Egress]
	stalled := near.Stalls.overlap(f.At) || far.Stalls.overlap(f.At)
	switch a := d.agents[quiet]; {
	case told || stalled || d.failedLinks[o.ID.Name] != nil:
	case f.Confirmed.IsZero() && a.Restarted.After(f.At) && a.Lost.Equal(a.Restarted):
		// It was back before it was missed.
		if !d.memory.blamedAgents[quiet] && !d.memory.recentAgents[quiet] {
			d.ofAgent[quiet] = append(d.ofAgent[quiet], o)
		}
	case !f.Confirmed.IsZero() && (o.Echoed || !near.Lost.After(f.At) && !far.Lost.After(f.At)):
		d.addFailedLink(o.ID.Name, o)
	}
}

// leftBehind returns those of some hops that a path whose fall is over no longer takes, or all if it takes them still.
func (d *Diagnosis) leftBehind(fall *Observation, hops []network.Hop) []network.Hop {
	o := d.evidence.Observation(fall.ID)
	if o == nil || !o.working() || o.Route().SameWay(*fall.fellOn) {
		return hops
	}
	isLeft := func(hop network.Hop) bool {
		until, vouched := o.vouchedUntil(hop)
		return !slices.Contains(o.Hops, hop) || !vouched || !until.IsZero()
	}
	return preferring(hops, isLeft)
}

// lasting leaves out the falls that are over. With no link to blame, they are no longer worth telling.
func lasting(paths []*Observation) []*Observation {
	return slices.DeleteFunc(paths, (*Observation).isOver)
}
