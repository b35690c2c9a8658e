package correlate

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/internal/network"
)

// tablesExplain reports whether a path is down by what the forwarding tables say, with no link to
// look for. A break that came after the fall may follow from a cut, and so may any loop or lost
// route, unless each link has a session to speak for it.
func (d *Diagnosis) tablesExplain(o *Observation) bool {
	if !o.followsIGP() || o.lostOnlyReturn() || !o.mayFollowFromFault() {
		return false
	}
	switch o.Break.Kind {
	case network.Unlabelled, network.NoLabelEntry:
		if !o.Failure.Fell || o.Failure.Unrouted || o.BreakChanged.Before(o.Failure.At) {
			return true
		}
	case network.NoRoute:
		if o.Failure.Lacks != "" {
			return false
		}
	case network.Loop:
	default:
		return d.inConvergence(o)
	}
	return d.allWatched(o)
}

// losesBranch reports whether a path that is up lacks a label on an equal-cost branch that its session does not take.
func (o *Observation) losesBranch() bool {
	return o.Status == Up && o.Break.OnBranch && o.lacksLabel()
}

func (o *Observation) lacksLabel() bool {
	return o.Break.Kind == network.Unlabelled || o.Break.Kind == network.NoLabelEntry
}

// triageBranch takes such a path once the label has had the time to follow its route.
func (d *Diagnosis) triageBranch(o *Observation) {
	converging := slices.ContainsFunc(d.memory.standing, func(s *standing) bool {
		return o.BreakChanged.After(s.Began) && !d.clock.reached(s.disturbed().Add(convergence))
	})
	if !converging && d.clock.reached(o.BreakChanged.Add(Recovery)) {
		d.misrouted = append(d.misrouted, o)
	}
}

// inConvergence reports whether a path has failed while routes move, with no link reported down.
func (d *Diagnosis) inConvergence(o *Observation) bool {
	if !o.Failed() || o.Failure.Lacks != "" || !d.unsteady(o) || !d.allWatched(o) || d.clock.reached(o.Failure.At.Add(convergence)) {
		return false
	}
	return d.evidence.LastMove().After(o.began().Add(-convergence)) || d.mayHaveMovedUnheard(o)
}

// mayHaveMovedUnheard reports whether the report of a move on a path's route could still be on its way.
func (d *Diagnosis) mayHaveMovedUnheard(o *Observation) bool {
	return slices.ContainsFunc(d.suspectRoute(o).Hops, func(hop network.Hop) bool {
		a := d.agents[hop.From]
		return a.InBand && (d.cutOff[hop.From] || !a.Heard.After(o.Failure.At))
	})
}

// allWatched reports whether each link that a path may have taken has a session that has not failed.
func (d *Diagnosis) allWatched(o *Observation) bool {
	route := d.suspectRoute(o)
	all := func(hops []network.Hop) bool {
		return len(hops) > 0 && !slices.ContainsFunc(hops, func(hop network.Hop) bool { return !d.isWatched(hop) })
	}
	if len(route.Hops) > 0 && !route.Gapped {
		return all(route.Hops)
	}
	if d.everyLinkWatched == nil {
		d.everyLinkWatched = new(all(d.topology.AllHops()))
	}
	return *d.everyLinkWatched
}

func (d *Diagnosis) isWatched(hop network.Hop) bool {
	session := d.evidence.Observation(network.LinkID(hop.Link))
	return session != nil && !session.workingSince.IsZero() && !session.Failed() && session.Status != AdminDown
}

// blameTables finds few routers that explain where the tables fail some paths.
func (d *Diagnosis) blameTables(paths []*Observation) {
	var converging, unlabelled, unrouted []*Observation
	for _, o := range paths {
		switch o.Break.Kind {
		case network.Unlabelled, network.NoLabelEntry:
			unlabelled = append(unlabelled, o)
		case network.NoRoute:
			unrouted = append(unrouted, o)
		default:
			if !d.joinsInferred(o) {
				converging = append(converging, o)
			}
		}
	}
	d.blameLabels(unlabelled)
	converging = append(converging, d.joinRoutingFaults(unrouted)...)
	if len(converging) > 0 {
		d.addRoutingFault(convergenceFinding(converging))
	}
}

// joinsInferred gives a path that is lost in a convergence to the inferred fault that came with it, if there is one.
func (d *Diagnosis) joinsInferred(o *Observation) bool {
	if !o.Failed() {
		return false
	}
	if i := slices.IndexFunc(d.cuts, func(c *cut) bool { return c.finding.Kind.ofLinks() && simultaneous(c.first, o) }); i >= 0 {
		d.cuts[i].finding.add(o, false)
		return true
	}
	for _, s := range d.memory.standing {
		if s.Repaired.IsZero() && s.Began.Before(o.Failure.At) && !d.clock.reached(s.Began.Add(convergence)) {
			d.keep(s, o)
			return true
		}
	}
	return false
}

// joinRoutingFaults adds each path that lacks a route in transit to the finding about its egress, and returns the rest.
func (d *Diagnosis) joinRoutingFaults(paths []*Observation) []*Observation {
	return slices.DeleteFunc(paths, func(o *Observation) bool {
		i := slices.IndexFunc(d.findings, func(f *Finding) bool { return f.Kind == RoutingFault && slices.Contains(f.Suspects, o.Egress) })
		if i >= 0 {
			d.findings[i].Paths = append(d.findings[i].Paths, o)
		}
		return i >= 0
	})
}

// addRoutingFault also lets the finding take the ways back that were lost with it.
func (d *Diagnosis) addRoutingFault(f *Finding) {
	d.findings = append(d.findings, f)
	if failed := slices.DeleteFunc(slices.Clone(f.Paths), func(o *Observation) bool { return !o.Failed() }); len(failed) > 0 {
		d.cuts = append(d.cuts, &cut{finding: f, first: firstToFail(failed)})
	}
}

func firstToFail(paths []*Observation) *Observation {
	return slices.MinFunc(paths, func(a, b *Observation) int { return a.Failure.At.Compare(b.Failure.At) })
}

// labelSuspects returns the routers that could be why a path has no label: the one that lacks
// it, and the one that should have given it.
func labelSuspects(o *Observation) []string {
	if b := o.Break; b.Kind == network.Unlabelled && b.Next != "" {
		return []string{b.Node, b.Next}
	}
	return []string{o.Break.Node}
}

// labelOwner returns the router that should have given out, or kept, the label that a path lacks.
func (o *Observation) labelOwner() string {
	suspects := labelSuspects(o)
	return suspects[len(suspects)-1]
}

func (d *Diagnosis) blameLabels(paths []*Observation) {
	for len(paths) > 0 {
		counts := map[string]int{}
		for _, o := range paths {
			for _, node := range labelSuspects(o) {
				counts[node]++
			}
		}
		nodes := slices.Sorted(maps.Keys(counts))
		most := slices.MaxFunc(nodes, func(a, b string) int { return cmp.Compare(counts[a], counts[b]) })
		f := &Finding{Kind: RoutingFault}
		paths = slices.DeleteFunc(paths, func(o *Observation) bool {
			explained := slices.Contains(labelSuspects(o), most)
			if explained {
				f.Paths = append(f.Paths, o)
			}
			return explained
		})
		f.Suspects = slices.DeleteFunc(nodes, func(node string) bool {
			return slices.ContainsFunc(f.Paths, func(o *Observation) bool { return !slices.Contains(labelSuspects(o), node) })
		})
		f.Cause = labelCause(f)
		f.partial = !slices.ContainsFunc(f.Paths, func(o *Observation) bool { return !o.losesBranch() })
		d.addRoutingFault(f)
	}
}

func labelCause(f *Finding) string {
	node := f.Suspects[0]
	egresses, deprived := map[string]bool{}, map[string]bool{}
	for _, o := range f.Paths {
		egresses[o.Egress] = true
		if o.Break.Node != node {
			deprived[o.Break.Node] = true
		}
	}
	fecs := List(slices.Sorted(maps.Keys(egresses)), "and")
	switch first := f.Paths[0].Break; {
	case len(f.Suspects) > 1:
		return fmt.Sprintf("%s has no label from %s for %s; check LDP or SR on both", first.Node, first.Next, fecs)
	case len(deprived) > 0:
		return fmt.Sprintf("%s gives %s no label for %s; check LDP or SR on %[1]s", node, List(slices.Sorted(maps.Keys(deprived)), "and"), fecs)
	case first.Kind == network.NoLabelEntry:
		return fmt.Sprintf("%s has no entry for the label that it gave out for %s; check its label table", node, fecs)
	}
	return fmt.Sprintf("%s has no label for %s; check LDP or SR on %[1]s and its neighbours", node, fecs)
}

// convergenceFinding is one finding for all loops and black holes, since one change makes many.
func convergenceFinding(paths []*Observation) *Finding {
	looping, routeless := map[string]bool{}, map[string]bool{}
	for _, o := range paths {
		switch b := o.Break; b.Kind {
		case network.Loop:
			looping[b.Node], looping[b.Next] = true, true
		case network.NoRoute:
			routeless[b.Node] = true
		default:
		}
	}
	f := &Finding{Kind: RoutingFault, Paths: paths, converging: true}
	switch {
	case len(looping) > 0:
		f.Suspects = slices.Sorted(maps.Keys(looping))
		f.Cause = fmt.Sprintf("Traffic loops among %s, whose routes disagree; check that the IGP converges", List(f.Suspects, "and"))
	case len(routeless) > 0:
		f.Suspects = slices.Sorted(maps.Keys(routeless))
		f.Cause = fmt.Sprintf("Traffic is dropped at %s for want of a route; check the IGP there", List(f.Suspects, "and"))
	default:
		f.Cause = "Traffic is lost while routes move, and no link is reported down; check that the IGP converges"
	}
	return f
}

// blameCore makes one finding of the paths that are lost between their access links, among
// routers that show nothing. It returns the rest.
func (d *Diagnosis) blameCore(unexplained []*Observation) []*Observation {
	f := &Finding{Kind: PathFault, converging: true}
	edges := map[string]bool{}
	rest := slices.DeleteFunc(unexplained, func(o *Observation) bool {
		route := o.Route()
		if o.isOver() {
			route = *o.fellOn
		}
		if !route.Gapped || o.Failure.blameless() || o.Failure.Lacks != "" {
			return false
		}
		f.Paths = append(f.Paths, o)
		for i := range len(route.Hops) - 1 {
			if before, after := route.Hops[i].To, route.Hops[i+1].From; before != after {
				edges[before], edges[after] = true, true
			}
		}
		return true
	})
	if len(f.Paths) > 0 {
		f.Suspects = slices.DeleteFunc(slices.Sorted(maps.Keys(edges)), func(node string) bool { return d.agents[node].isHeard() })
		f.Cause = "Traffic is lost in the core, where its hops cannot be seen; the access links work"
		d.addRoutingFault(f)
	}
	return rest
}
