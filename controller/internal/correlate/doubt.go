package correlate

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/network"
)

// A route that may be out of date can add suspects. It cannot make one the only suspect, and it
// clears nothing.

const (
	// moveDelay is how long the report of a move may take.
	moveDelay = time.Second
	// longestDetour is by how many hops a path is supposed to have gone out of its way unseen.
	longestDetour = 3
)

// followsIGP reports whether the path goes where the routers' tables lead it.
func (o *Observation) followsIGP() bool {
	return o.Routed || slices.ContainsFunc(o.Routes, func(r network.Route) bool { return r.Source == network.FromTables })
}

// began returns when the path's packets stopped arriving.
func (o *Observation) began() time.Time {
	if o.Failure.Unrouted || o.standIn {
		return o.Failure.At
	}
	return o.troubleSince().Add(-o.Detection)
}

func (o *Observation) troubleSince() time.Time {
	if o.Failed() {
		return o.Failure.At
	}
	return o.Since
}

// hasMoved reports whether the path has changed its route since about when its trouble began.
func (o *Observation) hasMoved() bool {
	return len(o.Former) > 0 && len(o.Hops) > 0 && o.Former[0].Until.After(o.began().Add(-moveDelay))
}

// routeAtFailure joins the routes that the path may have had when it failed. While its tables loop
// or cannot be seen, the routers may still be working round a fault on a route that it left earlier.
func (o *Observation) routeAtFailure() *network.Route {
	route := o.Route()
	from := o.began().Add(-moveDelay)
	if o.followsIGP() && (o.hasBreak() || len(route.Traced) > 0) {
		from = from.Add(-convergence)
	}
	route.Hops = route.AllHops()
	for _, former := range o.Former {
		if former.Until.After(from) {
			route.Hops = addHops(route.Hops, former.AllHops())
			route.Traced = addHops(route.Traced, former.Traced)
		}
	}
	return &route
}

// addHops returns the hops of both lists, each once. It writes to neither.
func addHops(hops, more []network.Hop) []network.Hop {
	for _, hop := range more {
		if !slices.Contains(hops, hop) {
			hops = append(slices.Clip(hops), hop)
		}
	}
	return hops
}

// suspectRoute returns the route that a path's failure is set against. That is the one on which it
// fell, until it has stayed down on another for longer than routers converge.
func (d *Diagnosis) suspectRoute(o *Observation) network.Route {
	fell := o.fellOn
	if o.Failed() && fell != nil && len(fell.Hops) > 0 {
		if !o.hasMoved() || o.lacksRoute() || !d.clock.reached(o.Failure.At.Add(convergence)) {
			return *fell
		}
	}
	route := o.Route()
	route.Hops = route.AllHops()
	return route
}

// neededHops returns those of which any one could keep a path down, by the routes that it has had since it fell.
func (d *Diagnosis) neededHops(o *Observation) []network.Hop {
	if o.Failure.Direction == Return {
		return o.Back
	}
	hops := addHops(d.suspectRoute(o).Hops, o.Route().AllHops())
	if len(hops) == 0 {
		hops = o.knownHops()
	}
	if o.Failure.Direction != Forward {
		hops = addHops(hops, o.Back)
	}
	if o.Failure.Direction != Forward && o.IsRoundTrip() {
		hops = addHops(hops, d.unseenHops(o))
	}
	return hops
}

// vouchedUntil returns up to when the path is known to have crossed a hop, and whether it ever is.
// Zero stands for as long as it has its route.
func (o *Observation) vouchedUntil(hop network.Hop) (until time.Time, vouched bool) {
	route := o.Route()
	switch {
	case slices.Contains(o.Back, hop):
	case slices.Contains(route.Branches, hop):
		return time.Time{}, false
	case route.Gapped && hop.To == o.Egress: // The egress sees where its packets arrive.
	case slices.Contains(route.Traced, hop):
		return route.Confirmed, !route.Confirmed.IsZero()
	}
	return time.Time{}, true
}

// routesMoving reports whether a forwarding table has changed since about when a path failed.
func (d *Diagnosis) routesMoving(o *Observation) bool {
	return o.followsIGP() && d.evidence.LastMove().After(o.began().Add(-moveDelay))
}

// possibleHops returns all that a failed path may have taken: those of its route, those that a
// trace has shown since, and the ways round any that nothing vouches for.
func (d *Diagnosis) possibleHops(o *Observation) []network.Hop {
	route := d.suspectRoute(o)
	t := o.trace()
	if len(route.Traced) == 0 && len(route.Hops) > 0 || route.Gapped {
		return route.Hops
	}
	if t != nil && len(t.Next) > 0 && !d.routesMoving(o) && (t.Strayed || len(route.Hops) == 0) {
		return d.beyond(t, o.Egress)
	}
	hops := route.Hops
	if len(hops) > 0 && (t == nil || !t.stopped || len(t.Crossed) == 0 || d.routesMoving(o)) {
		hops = addHops(hops, d.detours(o, route))
	}
	if t != nil {
		hops = addHops(hops, t.Next)
	}
	return hops
}

// hasUnknownHops reports whether a path's route has a gap, or what is lost may be its answers, by a
// way that nothing shows.
func (d *Diagnosis) hasUnknownHops(o *Observation) bool {
	route := d.suspectRoute(o)
	return route.Gapped || len(o.RoutedBack.UnseenFrom) > 0 || len(route.Traced) > 0 && o.Failure.Direction == Unknown && o.followsIGP()
}

// beyond returns the hops that a trace could have been lost on, after the last router that answered.
func (d *Diagnosis) beyond(t *Trace, egress string) []network.Hop {
	hops := t.Next
	for _, next := range t.Next {
		hops = addHops(hops, d.waysWithin(next.To, egress, d.distancesFrom(egress)[next.To]))
	}
	return hops
}

// detours returns the hops of the other ways that the traced part of a route may have taken. If no
// table shows a move between that trace and the failure, those are no longer than it.
func (d *Diagnosis) detours(o *Observation, route network.Route) []network.Hop {
	egress := o.Egress
	first := slices.IndexFunc(route.Hops, func(h network.Hop) bool { return slices.Contains(route.Traced, h) })
	if first < 0 {
		return nil
	}
	from := route.Hops[first].From
	length := slices.IndexFunc(route.Hops[first:], func(h network.Hop) bool { return h.To == egress }) + 1
	if moved := d.evidence.LastMove(); route.Source == network.FromTables && !o.isOver() && (route.Confirmed.After(moved) || moved.After(o.began())) {
		return d.waysWithin(from, egress, length)
	}
	var hops []network.Hop
	for extra := 1; extra <= longestDetour; extra++ {
		hops = d.waysWithin(from, egress, length+extra)
		if slices.ContainsFunc(hops, func(h network.Hop) bool { return !slices.Contains(route.Hops, h) }) {
			break
		}
	}
	return hops
}

// way is a search for the hops between two routers.
type way struct {
	from, to string
	length   int
}

// waysWithin returns the hops of the ways between two routers that have at most a length.
func (d *Diagnosis) waysWithin(from, to string, length int) []network.Hop {
	key := way{from, to, length}
	hops, known := d.ways[key]
	if !known {
		hops = d.topology.WaysWithin(from, to, length, d.distancesFrom(to))
		d.ways[key] = hops
	}
	return hops
}

func (d *Diagnosis) distancesFrom(node string) map[string]int {
	if d.distances[node] == nil {
		d.distances[node] = d.topology.Distances(node)
	}
	return d.distances[node]
}

// guessed reports whether all that ties a failed path to its candidates is a route that may be out of date.
func (d *Diagnosis) guessed(v *failedPath) bool {
	if v.isOwnSession() {
		return false
	}
	route := d.suspectRoute(v.Observation)
	if t := v.trace(); t != nil && len(t.Next) > 0 && !d.routesMoving(v.Observation) {
		return false
	}
	return v.followsIGP() && len(route.Traced) > 0 && !route.Gapped
}

func (d *Diagnosis) isGuess(c *cut) bool {
	return !slices.ContainsFunc(c.witnesses, func(v *failedPath) bool { return !d.guessed(v) })
}

// mergeGuesses makes one finding of the cuts that came together, where all but one rest on guessed
// routes. Those paths may well have crossed the other cut, so their links only join its suspects.
func (d *Diagnosis) mergeGuesses() {
	cuts := slices.Clone(d.cuts)
	slices.SortStableFunc(cuts, func(a, b *cut) int { return len(b.witnesses) - len(a.witnesses) })
	for i, c := range cuts {
		for _, larger := range cuts[:i] {
			into, from := larger.finding, c.finding
			if into == from || !simultaneous(larger.first, c.first) || !d.isGuess(c) || from.dead {
				continue
			}
			d.absorb(into, from)
			if !into.dead && into.proof == Inferred {
				into.Suspects = slices.Compact(slices.Sorted(slices.Values(slices.Concat(into.Suspects, from.Suspects))))
				into.Cause = guessedCause(into.Suspects)
			}
			break
		}
	}
}
