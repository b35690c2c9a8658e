package correlate

import (
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/network"
)

// A fault that is known needs no inference. It claims the paths that cross it, and those that
// fail while the routers converge after it or after its repair. Only the rest are diagnosed.

// memory is what a diagnosis is told of the incidents so far.
type memory struct {
	// blamedAgents are the nodes whose agents have an incident of their own.
	blamedAgents map[string]bool
	// recentAgents are those that have just had one.
	recentAgents map[string]bool
	// standing are the faults that last, or were repaired so recently that routes may still be moving.
	standing []*standing
	// recovering are the links of a router that is coming back.
	recovering map[string]bool
	// withoutLinks has the paths of each open incident that is not about links.
	withoutLinks []map[network.PathID]member
	// falls are over, and are in no incident.
	falls []*Observation
}

// standing is the fault of an incident.
type standing struct {
	Fault
	id      string
	members map[network.PathID]member
	// ends has the ingress and egress of each path that it has taken down.
	ends map[[2]string]bool
	// displaced has the same of each that it has taken down or made move.
	displaced map[[2]string]bool
	// wasBroken has the routers at the ends of each link that it has had broken, in both orders.
	wasBroken map[[2]string]bool
}

func (m memory) isBroken(link string) bool {
	return slices.ContainsFunc(m.standing, func(s *standing) bool { return s.breaks(link) })
}

// isReportedBroken leaves out the links that are only suspects.
func (m memory) isReportedBroken(link string) bool {
	return slices.ContainsFunc(m.standing, func(s *standing) bool { return s.Proof != Inferred && s.breaks(link) })
}

// disturbed returns when the fault last made the routers converge.
func (f *Fault) disturbed() time.Time {
	if f.Repaired.IsZero() {
		return f.Began
	}
	return f.Repaired
}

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
		if d.keeps(s, o) {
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
		case l == nil || !slices.Contains(l.hops(), hop):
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
	_, isMember := s.members[o.ID]
	converging := !d.clock.reached(s.disturbed().Add(convergence))
	if !s.Repaired.IsZero() {
		lasted := isMember || s.ends[[2]string{o.Ingress, o.Egress}] && o.troubleSince().Before(s.Repaired)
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
	case len(hops) == 0 || o.lacksRoute() || o.lostOnlyReturn():
		return isMember && o.lacksRoute() || len(hops) == 0 && !o.Failure.Fell && s.ends[[2]string{o.Ingress, o.Egress}] || d.parted(o.Ingress, o.Egress)
	}
	return false
}

func (o *Observation) lacksRoute() bool {
	return o.Failure.Lacks == bus.NoRoute || o.Break.Kind == network.NoRoute
}

// claimAftermath gives a path that has failed during a convergence to the fault that set that off.
func (d *Diagnosis) claimAftermath(o *Observation) bool {
	missing := d.missingEnd(o)
	if missing != "" && !d.cutOff[missing] || missing == "" && !d.unsteady(o) {
		return false
	}
	// The fault's own reports may come a little after the path's.
	latest := o.troubleSince().Add(together)
	var since time.Time
	var claim func()
	consider := func(disturbed time.Time, by func()) {
		lasts := !d.clock.reached(disturbed.Add(convergence))
		if lasts && disturbed.Before(latest) && disturbed.After(since) {
			since, claim = disturbed, by
		}
	}
	for _, l := range d.failedLinksInOrder() {
		began := l.began()
		if d.cutOff[l.A.Node] && d.cutOff[l.Z.Node] && began.After(o.troubleSince()) {
			began = o.troubleSince() // Nobody could tell of it sooner.
		}
		if !d.memory.isBroken(l.Name) {
			consider(began, func() { l.claimed = append(l.claimed, o) })
		}
	}
	for _, s := range d.memory.standing {
		if !s.Repaired.IsZero() && !d.mayFollowRepair(s, o) {
			continue
		}
		isWitness := s.Proof == Inferred && s.Repaired.IsZero() && o.Failure.Fell && o.began().Sub(s.Began) <= together+o.Detection
		if isWitness && o.Break == (network.Break{}) && !o.lostOnlyReturn() {
			return false
		}
		if s.Repaired.IsZero() && !d.stillConverging(s, o) {
			continue
		}
		consider(s.disturbed(), func() {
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

// stillConverging reports whether the routers may not have got over a fault yet, when a path fails.
func (d *Diagnosis) stillConverging(s *standing, o *Observation) bool {
	if s.displaced[[2]string{o.Ingress, o.Egress}] && o.Break != (network.Break{}) || !o.Failure.seenLive || d.allWatched(o) {
		return true
	}
	for id := range s.members {
		if id.Kind != network.OwnSession {
			return true
		}
	}
	return o.began().Before(s.Began.Add(Recovery)) || s.displaced[[2]string{o.Ingress, o.Egress}] || s.displaced[[2]string{o.Egress, o.Ingress}]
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
	// It may have been down all along, behind the fault.
	foundDown := !o.Failure.seenLive && (d.cutOff[o.Ingress] || d.cutOff[o.Egress])
	if s.wasBroken[[2]string{o.Break.Node, o.Break.Next}] || foundDown && !d.allWatched(o) || o.began().Before(s.Repaired) && o.began().After(s.Began) {
		return true
	}
	if s.isBackOn(o) {
		return o.Route().Since.After(o.began().Add(-Recovery)) || o.lostOnlyReturn()
	}
	displaced := s.displaced[[2]string{o.Ingress, o.Egress}] || o.lostOnlyReturn() && s.displaced[[2]string{o.Egress, o.Ingress}]
	if d.allWatched(o) {
		return displaced && len(d.cutOff) == 0 // Such an agent may be about to report another fault.
	}
	return displaced && o.began().Before(s.Repaired.Add(slowestRouter))
}

// isBackOn reports whether a path is known to take a link that the fault had broken.
func (s *standing) isBackOn(o *Observation) bool {
	return slices.ContainsFunc(addHops(o.Hops, o.Route().Branches), func(hop network.Hop) bool { return s.wasBroken[[2]string{hop.From, hop.To}] })
}

// displacedPath has failed while routers converge after the repair of a fault.
type displacedPath struct {
	*Observation
	fault *standing
}

// repairedUnder returns the fault whose link has just come back, if a new cut is only a guess that
// includes that link. Labels may come later than routes.
func (d *Diagnosis) repairedUnder(c *cut) *standing {
	f := c.finding
	if !f.guessed || !d.clock.reached(f.failed.Add(c.first.lag(c.first.Detection))) || d.memory.hasMember(c.first.ID) {
		return nil
	}
	for _, s := range d.memory.standing {
		justRepaired := !s.Repaired.IsZero() && f.began.After(s.Repaired.Add(-together)) && f.began.Before(s.Repaired.Add(2*Recovery))
		for hop := range c.hops {
			if justRepaired && s.wasBroken[[2]string{hop.From, hop.To}] {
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

// placeAfterRepair gives each such path to a cut that came with it, or else to that fault.
func (d *Diagnosis) placeAfterRepair() {
	for _, c := range slices.Clone(d.cuts) {
		if s := d.repairedUnder(c); s != nil {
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
		case d.clock.reached(o.troubleSince().Add(o.lag(o.Detection) + reportDelay)):
			d.keep(o.fault, o.Observation)
		}
	}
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
	route := o.Route()
	// In band, the report of a move may be held up by that very move, long before its agent is missed.
	unseen := len(route.Hops) == 0 || len(route.Traced) > 0 || route.Gapped || d.inBand
	if o.Failure.Lacks == bus.NoLabel && !o.Failure.hadNoRoute && !o.hasMoved() {
		return false
	}
	return unseen || o.lacksRoute() || o.hasMoved() || o.lostOnlyReturn() && !d.oppositeLacksLabel(o) || o.BreakChanged.After(o.began())
}

// oppositeLacksLabel reports whether the LSP that carries a path's answers has a label fault of its own.
func (d *Diagnosis) oppositeLacksLabel(o *Observation) bool {
	return d.labelFaults[[2]string{o.Egress, o.Ingress}]
}

// noteLabelFaults prepares for oppositeLacksLabel.
func (d *Diagnosis) noteLabelFaults(troubled []*Observation) {
	for _, o := range troubled {
		lacksLabel := o.Break.Kind == network.Unlabelled || o.Break.Kind == network.NoLabelEntry
		if lacksLabel && !d.unsteady(o) {
			d.labelFaults[[2]string{o.Ingress, o.Egress}] = true
		}
	}
}

// addClaimed adds each failed link's paths to the finding that has the link.
func (d *Diagnosis) addClaimed() {
	for _, c := range d.cuts {
		for _, name := range c.links {
			if l := d.convicted(name); l != nil {
				for _, o := range l.claimed {
					c.finding.add(o, o.lostOnlyReturn())
				}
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

// parted reports whether the links that are known to be down are all that join two routers.
func (d *Diagnosis) parted(a, b string) bool {
	if d.islands == nil {
		down := map[string]bool{}
		for name := range maps.Keys(d.failedLinks) {
			down[name] = true
		}
		for _, s := range d.memory.standing {
			for _, hop := range s.Broken {
				down[hop.Link] = true
			}
		}
		d.islands = d.topology.Islands(down)
	}
	_, joined := d.distancesFrom(a)[b]
	return joined && d.islands[a] != d.islands[b]
}
