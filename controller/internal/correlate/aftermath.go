package correlate

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/network"
)

// Routers that converge, after a fault or after its repair, make loops and black holes. The paths
// that fail in those belong to that fault, and are no evidence against their own links.

// claimAftermath gives a path that has failed during a convergence to the fault that set that off.
func (d *Diagnosis) claimAftermath(o *Observation) bool {
	missing := d.missingEnd(o)
	if missing != "" && !d.cutOff[missing] || missing == "" && !d.unsteady(o) {
		return false
	}
	if o.lacksLabel() && d.labelOwners[o.labelOwner()] {
		return false // Paths that have not moved lack that router's labels too.
	}
	// The fault's own reports may come a little after the path's.
	deadline := o.troubleSince().Add(together)
	var since time.Time
	var claim func()
	consider := func(disturbed time.Time, by func()) {
		lasts := !d.clock.reached(disturbed.Add(convergence))
		if lasts && disturbed.Before(deadline) && disturbed.After(since) {
			since, claim = disturbed, by
		}
	}
	for _, l := range d.failedLinksInOrder() {
		began := l.began()
		if d.cutOff[l.A.Node] && d.cutOff[l.Z.Node] && began.After(o.troubleSince()) {
			began = o.troubleSince() // Nobody could tell of it sooner.
		}
		if !d.memory.isBroken(l.Name) && !d.outlivedSession(o, l) {
			consider(began, func() { l.claimed = append(l.claimed, o) })
		}
	}
	for _, s := range d.memory.standing {
		if d.belongsToLaterFault(o, s) || !s.Repaired.IsZero() && !d.mayFollowRepair(s, o) {
			continue
		}
		isWitness := s.Proof == Inferred && s.Repaired.IsZero() && o.Failure.Fell && !s.precedes(o)
		if isWitness && !o.hasBreak() && !o.lostOnlyReturn() {
			return false
		}
		if s.Repaired.IsZero() && !d.stillConverging(s, o) {
			continue
		}
		consider(s.disturbed(), func() {
			d.doubtClaim(o, s)
			if s.Repaired.IsZero() {
				d.claimFor(s, o)
			} else {
				d.afterRepair = append(d.afterRepair, displacedPath{o, s})
			}
		})
	}
	if claim == nil {
		return false
	}
	claim()
	return true
}

// unsteady reports whether routers that converge could be why a path is in trouble. A label that
// is missing on a route which has not moved is a fault of its own.
func (d *Diagnosis) unsteady(o *Observation) bool {
	if !o.followsIGP() {
		return false
	}
	switch b := o.Break; b.Kind {
	case network.Loop, network.NoRoute:
		return true
	case network.Unlabelled, network.NoLabelEntry:
		onOldRoute := slices.ContainsFunc(o.Route().AllHops(), func(h network.Hop) bool { return h.From == b.Node && (h.To == b.Next || b.Next == "") })
		return !onOldRoute || o.hasMoved() || o.Failure.hadNoRoute
	}
	switch route := o.Route(); {
	case o.hasMoved(), o.lacksRoute():
		return true
	case o.Failure.Lacks == bus.NoLabel && !o.Failure.hadNoRoute:
		return false
	case len(route.Hops) == 0, len(route.Traced) > 0, route.Gapped:
		return true
	case d.inBand:
		return true // The report of a move may be held up by that very move, long before its agent is missed.
	case o.lostOnlyReturn() && !d.oppositeLacksLabel(o):
		return true
	}
	return o.BreakChanged.After(o.began())
}

// oppositeLacksLabel reports whether the LSP that carries a path's answers has a label fault of its own.
func (d *Diagnosis) oppositeLacksLabel(o *Observation) bool {
	return d.labelFaults[o.ends().reversed()]
}

// noteLabelFaults prepares for oppositeLacksLabel.
func (d *Diagnosis) noteLabelFaults(troubled []*Observation) {
	for _, o := range troubled {
		if o.lacksLabel() && !d.unsteady(o) {
			d.labelFaults[o.ends()] = true
			d.labelOwners[o.labelOwner()] = true
		}
	}
}

// stillConverging reports whether the routers may not have got over a fault yet, when a path fails.
func (d *Diagnosis) stillConverging(s *standing, o *Observation) bool {
	if !o.Failure.seenLive || d.allWatched(o) || s.displaced[o.ends()] || s.displaced[o.ends().reversed()] {
		return true
	}
	for id := range s.members {
		if id.Kind != network.OwnSession {
			return true
		}
	}
	return o.began().Before(s.Began.Add(Recovery))
}

// mayFollowRepair reports whether a repair can be why a path has failed: it has just moved back
// onto the link, or has yet to.
func (d *Diagnosis) mayFollowRepair(s *standing, o *Observation) bool {
	if !d.evidence.LastMove().After(s.Began) {
		return false // No router has reacted to it.
	}
	for _, members := range d.memory.withoutLinks {
		if _, has := members[o.ID]; has {
			return false
		}
	}
	switch {
	case s.wasBroken[routerPair{o.Break.Node, o.Break.Next}]:
		return true
	case o.began().After(s.Began) && o.began().Before(s.Repaired):
		return true
	case !o.Failure.seenLive && (d.cutOff[o.Ingress] || d.cutOff[o.Egress]) && !d.allWatched(o):
		return true // It may have been down all along, behind the fault.
	case s.isBackOn(o):
		return o.Route().Since.After(o.began().Add(-Recovery)) || o.lostOnlyReturn()
	}
	displaced := s.displaced[o.ends()] || o.lostOnlyReturn() && s.displaced[o.ends().reversed()]
	if d.allWatched(o) {
		return displaced && len(d.cutOff) == 0 // Such an agent may be about to report another fault.
	}
	return displaced && o.began().Before(s.Repaired.Add(slowestRouter))
}

// displacedPath has failed while routers converge after the repair of a fault.
type displacedPath struct {
	*Observation
	fault *standing
}

// placeAfterRepair gives each such path to a cut that came with it, or else to that fault.
func (d *Diagnosis) placeAfterRepair() {
	for _, c := range slices.Clone(d.cuts) {
		switch s := d.repairedUnder(c); {
		case s == nil || d.belongsToLaterFault(c.first, s):
		case len(s.members) == 0 && d.awaitsTrace(c.first):
			d.dropFinding(c.finding, func(*Observation) {})
		default:
			d.dropFinding(c.finding, func(o *Observation) { d.keep(s, o) })
		}
	}
	onlyAnswers := !slices.ContainsFunc(d.afterRepair, func(o displacedPath) bool { return !o.lostOnlyReturn() })
	for _, o := range d.afterRepair {
		i := slices.IndexFunc(d.cuts, func(c *cut) bool { return o.Failed() && simultaneous(c.first, o.Observation) })
		switch {
		case i >= 0:
			d.cuts[i].finding.add(o.Observation, o.lostOnlyReturn())
		case onlyAnswers && len(o.fault.members) == 0:
			d.returnLost = append(d.returnLost, o.Observation) // No path has failed on its way back onto the link.
		case len(o.fault.members) == 0 && slices.ContainsFunc(d.doubted, d.awaitsTrace):
		case d.clock.reached(o.troubleSince().Add(o.lag(o.Detection) + reportDelay)):
			d.keep(o.fault, o.Observation)
		}
	}
}

// repairedUnder returns the fault whose link has just come back, if a new cut is only a guess that
// includes that link. Labels may come later than routes.
func (d *Diagnosis) repairedUnder(c *cut) *standing {
	f := c.finding
	if !f.guessed && !c.first.isOver() || !d.clock.reached(f.failed.Add(c.first.lag(c.first.Detection))) || d.memory.hasMember(c.first.ID) {
		return nil
	}
	for _, s := range d.memory.standing {
		justRepaired := !s.Repaired.IsZero() && f.began.After(s.Repaired.Add(-together)) && f.began.Before(s.Repaired.Add(2*Recovery))
		for hop := range c.hops {
			if justRepaired && s.concerns(hop) {
				return s
			}
		}
	}
	return nil
}

// dropFinding takes a finding and its cuts out of the diagnosis, and hands on the paths that are still down.
func (d *Diagnosis) dropFinding(f *Finding, take func(*Observation)) {
	if !slices.Contains(d.findings, f) {
		return
	}
	for o := range f.members() {
		if !o.isOver() {
			take(o)
		}
	}
	d.findings = slices.DeleteFunc(d.findings, func(other *Finding) bool { return other == f })
	d.cuts = slices.DeleteFunc(d.cuts, func(c *cut) bool { return c.finding == f })
}
