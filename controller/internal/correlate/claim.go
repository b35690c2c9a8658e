package correlate

import (
	"slices"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/network"
)

// A fault that is known needs no inference. It claims the paths that cross it, and only the rest are diagnosed.

// claim gives a troubled path to the known fault that accounts for it, and reports whether there is one.
func (d *Diagnosis) claim(o *Observation) bool {
	if len(d.failedLinks)+len(d.memory.standing) == 0 || !o.mayFollowFromFault() {
		return false
	}
	if l := d.failedLinkUnder(o); l != nil {
		l.claimed = append(l.claimed, o)
		return true
	}
	for _, s := range d.memory.standing {
		if !d.belongsToLaterFault(o, s) && d.keeps(s, o) {
			d.doubtClaim(o, s)
			d.claimFor(s, o)
			return true
		}
	}
	return d.claimAftermath(o)
}

func (o *Observation) mayFollowFromFault() bool {
	inTrouble := o.Failed() || o.Status == BootstrapFailed || o.Status == Misforwarding && o.followsIGP()
	return inTrouble && !o.isOwnSession() && !o.Failure.blameless() && o.NoWayBack == ""
}

// claimFor adds a path to the failed link of a standing fault if it has one, so that both end up in one finding.
func (d *Diagnosis) claimFor(s *standing, o *Observation) {
	for _, hop := range s.Broken {
		if l := d.failedLinks[hop.Link]; l != nil && !l.waits {
			l.claimed = append(l.claimed, o)
			return
		}
	}
	d.keep(s, o)
}

func (d *Diagnosis) keep(s *standing, o *Observation) {
	if d.kept[s.id] == nil {
		d.kept[s.id] = &Finding{}
	}
	d.kept[s.id].add(o, o.lostOnlyReturn())
}

// failedLinkUnder returns the first to have failed of the links that a path needs, or nil.
func (d *Diagnosis) failedLinkUnder(o *Observation) (first *failedLink) {
	for _, hop := range d.neededHops(o) {
		l := d.failedLinks[hop.Link]
		switch {
		case l == nil || !slices.Contains(l.hops(), hop), d.outlivedSession(o, l):
		case o.Failure.Fell && l.session.Failure.Fell && o.Failure.At.Before(l.began().Add(-together)):
			// The path had failed before the link did.
		case first == nil || l.began().Before(first.began()):
			first = l
		}
	}
	return first
}

// keeps reports whether a path's trouble is still that of a standing fault.
func (d *Diagnosis) keeps(s *standing, o *Observation) bool {
	if o.isUnplacedTail() && d.keepsUnplaced(s, o) {
		return true
	}
	_, isMember := s.members[o.ID]
	converging := !d.clock.reached(s.disturbed().Add(convergence))
	if !s.Repaired.IsZero() {
		lasted := isMember || s.ends[o.ends()] && o.troubleSince().Before(s.Repaired)
		return lasted && converging && d.unsteady(o)
	}
	hops := d.neededHops(o)
	crosses := slices.ContainsFunc(hops, s.breaksHop)
	switch {
	case s.Proof == Inferred && o.Failure.Fell:
		// It is a witness, for as long as it has the route on which it fell.
		return isMember && converging && o.hasMoved()
	case crosses && s.Proof == Inferred:
		return !o.Failed() || isMember && o.hasMoved()
	case crosses:
		return true
	case isMember && converging:
		return o.followsIGP() || o.lostOnlyReturn()
	case len(s.Broken) == 0:
	case isMember && o.lacksRoute():
		return true
	case len(hops) == 0 && !o.Failure.Fell && s.ends[o.ends()]:
		return true // It is one of its paths under a new name.
	case len(hops) == 0 || o.lacksRoute() || o.lostOnlyReturn():
		return d.parted(o.Ingress, o.Egress)
	}
	return false
}

func (o *Observation) lacksRoute() bool {
	return o.Failure.Lacks == bus.NoRoute || o.Break.Kind == network.NoRoute
}

// addClaimed adds each failed link's paths to the finding that has the link.
func (d *Diagnosis) addClaimed() {
	for _, c := range d.cuts {
		for _, name := range c.links {
			if l := d.convicted(name); l != nil {
				for _, o := range l.claimed {
					c.finding.add(o, o.lostOnlyReturn())
				}
				c.followTraffic(l)
				l.claimed = nil
			}
		}
	}
	// A link that has an incident already need not wait to be given its paths.
	for _, l := range d.failedLinksInOrder() {
		i := slices.IndexFunc(d.memory.standing, func(s *standing) bool { return s.breaks(l.Name) })
		if i >= 0 && l.waits && l.missing == "" {
			for _, o := range l.claimed {
				d.keep(d.memory.standing[i], o)
			}
		}
	}
}

// followTraffic dates a cut by its paths, if they all stayed up long after its link's session fell with an agent.
func (c *cut) followTraffic(l *failedLink) {
	fallen := slices.DeleteFunc(slices.Clone(l.claimed), func(o *Observation) bool { return !o.Failure.seenLive })
	if len(fallen) == 0 || len(c.links) > 1 {
		return
	}
	if first := firstToFail(fallen); first.began().Sub(l.began()) > Recovery {
		c.first = first
	}
}
