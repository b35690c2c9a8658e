package correlate

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/model/alarm"
	"github.com/pathpulse/pathpulse/internal/network"
)

// redundancyRefresh is how often an incident looks whether the topology has changed what it leaves unprotected.
const redundancyRefresh = 10 * time.Second

// Traffic is what a fault of links does to traffic, named as in the pathpulse-network module.
type Traffic string

// What it may do.
const (
	TrafficLost       Traffic = "lost"
	TrafficRerouted   Traffic = "rerouted"
	TrafficUnaffected Traffic = "unaffected"
	TrafficUnknown    Traffic = "unknown"
)

// Departure is a path's move away from a link.
type Departure struct {
	Path network.PathID
	Link string
	At   time.Time
}

// effect is what an incident's fault does, and has done, to the network.
type effect struct {
	traffic Traffic
	// crossed is as in an Incident.
	crossed  bool
	rerouted map[network.PathID]bool
	// departuresRead is how far the moves have been looked through.
	departuresRead time.Time

	// unreported is as in an Incident.
	unreported []network.PathID

	unprotected, isolated []string
	// downLinks are those of all incidents, as they were when unprotected was worked out at assessed.
	downLinks map[string]bool
	assessed  time.Time
}

// assess works out what the fault does to traffic now.
func (in *incident) assess(n Evidence, downLinks map[string]bool, clock *clock) {
	e := &in.effect
	if !in.kind.ofLinks() {
		*e = effect{}
		return
	}
	if in.fault.exists() && in.fault.Repaired.IsZero() && !in.mending {
		in.noteDepartures(n, clock.now)
		in.noteUnreported(n)
		in.assessRedundancy(n.Topology(), downLinks, clock.now)
	}
	switch {
	case in.losesTraffic():
		e.traffic = TrafficLost
	case in.awaitsRoute(n, clock):
	case len(in.fault.Broken) == 0 && e.traffic == TrafficUnknown: // The repair says nothing of what it did.
	case in.mayLoseTraffic(n, clock):
		e.traffic = TrafficUnknown
	case len(e.rerouted) > 0 || in.tookDownTraffic():
		e.traffic = TrafficRerouted
	default:
		e.traffic = TrafficUnaffected
		e.crossed = e.crossed && len(in.fault.Broken) == 0 || in.isCrossed(n)
	}
}

func (in *incident) isCrossed(n Evidence) bool {
	for _, hop := range in.fault.Broken {
		for o := range n.Crossing(hop.Hop) {
			if !o.isOwnSession() && !o.AdminDown {
				return true
			}
		}
		for o := range n.Crossing(hop.Reverse()) {
			if !o.isOwnSession() && o.working() {
				return true
			}
		}
	}
	return false
}

// noteUnreported finds the tails behind the fault of which nothing shows whether they receive.
func (in *incident) noteUnreported(n Evidence) {
	certain := in.certainLinks()
	var tails []network.PathID
	for _, hop := range in.fault.Broken {
		if !slices.Contains(certain, hop.Link) {
			continue
		}
		var unreported []network.PathID
		delivered := map[string]bool{} // the trees that other tails beyond the hop have never lost
		for o := range n.Crossing(hop.Hop) {
			switch returnOnly, listed := in.affected[o.ID]; {
			case !o.Multipoint, listed && !returnOnly:
			case o.Status == Unreported:
				unreported = append(unreported, o.ID)
			case o.Status == Up:
				delivered[o.ID.Name] = true
			}
		}
		tails = append(tails, slices.DeleteFunc(unreported, func(id network.PathID) bool { return delivered[id.Name] })...)
	}
	slices.SortFunc(tails, network.PathID.Compare)
	in.effect.unreported = slices.Compact(tails)
}

// notePadding follows whether the fault may be one that only large packets feel.
func (in *incident) notePadding(n Evidence) {
	var sizes []uint16
	for id := range in.affected {
		if o := n.Observation(id); o != nil && o.Failed() {
			sizes = append(sizes, o.Measuring.Padding)
		}
	}
	switch {
	case !in.kind.ofLinks() && in.kind != PathFault && in.kind != ReturnFault && in.kind != BranchFault && in.kind != PseudowireFault,
		in.fault.Proof == ByCarrier, in.fault.Dead:
		in.shown.Padding = 0
	case len(sizes) > 0:
		in.shown.Padding = slices.Min(sizes)
	}
}

func (in *incident) noteDepartures(n Evidence, now time.Time) {
	e := &in.effect
	if e.rerouted == nil {
		e.rerouted = map[network.PathID]bool{}
	}
	for _, left := range n.Departures(latest(e.departuresRead, in.fault.Began.Add(-reportDelay))) {
		if in.fault.breaks(left.Link) {
			e.rerouted[left.Path] = true
			if o := n.Observation(left.Path); o != nil {
				in.displaced[o.ends()] = true
			}
		}
	}
	e.departuresRead = now
}

// losesTraffic goes by the last word on each path, so it holds while their agents are away.
func (in *incident) losesTraffic() bool {
	for id, m := range in.active {
		if id.Kind.CarriesTraffic() && !m.delivers {
			return true
		}
	}
	return false
}

func (in *incident) tookDownTraffic() bool {
	for id, returnOnly := range in.affected {
		if id.Kind.CarriesTraffic() && !returnOnly {
			return true
		}
	}
	return false
}

// awaitsRoute reports whether the paths have come back, and it is not known yet whether by a repair or by another way.
func (in *incident) awaitsRoute(n Evidence, clock *clock) bool {
	if in.effect.traffic != TrafficLost || len(in.effect.rerouted) > 0 {
		return false
	}
	for _, hop := range in.fault.Broken {
		for o := range n.Crossing(hop.Hop) {
			_, fell := in.affected[o.ID]
			if fell && o.working() && (in.fault.Proof == Inferred || !clock.reached(o.workingSince.Add(Recovery))) {
				return true
			}
		}
	}
	return len(in.fault.Broken) == 0 || in.anyRenamedStarting(n)
}

// anyRenamedStarting reports whether a path has yet to come up between two routers that the fault has parted.
func (in *incident) anyRenamedStarting(n Evidence) bool {
	for ends := range in.ends {
		for o := range n.EndingAt(ends.from) {
			if o.Egress == ends.to && !o.isOwnSession() && !o.working() {
				return true
			}
		}
	}
	return false
}

// mayLoseTraffic reports whether a path across the fault cannot be seen to deliver.
func (in *incident) mayLoseTraffic(n Evidence, clock *clock) bool {
	for id := range in.active {
		if id.Kind != network.OwnSession {
			return true // It has lost its way back or is a planned loop, so routed traffic may be lost too.
		}
	}
	for _, hop := range in.fault.Broken {
		for o := range n.Crossing(hop.Hop) {
			switch {
			case o.isOwnSession(), o.AdminDown:
			case !o.working(), !clock.reached(in.failed.Add(o.lag(o.Detection))):
				return true
			}
		}
	}
	return false
}

// certainLinks returns the links that the incident knows to be down.
func (in *incident) certainLinks() []string { return in.fault.certainLinks(in.kind) }

// CertainLinks returns the links that the incident knows to be down.
func (in *Incident) CertainLinks() []string { return in.Fault.certainLinks(in.Kind) }

func (f *Fault) certainLinks(kind Kind) (links []string) {
	for _, hop := range f.Broken {
		links = append(links, hop.Link)
	}
	slices.Sort(links)
	links = slices.Compact(links)
	if f.Proof == Inferred && kind == LinkFault && len(links) > 1 {
		return nil
	}
	return links
}

// assessRedundancy finds the routers that hang by one link or by none, and would not but for this fault.
func (in *incident) assessRedundancy(t *network.Topology, downLinks map[string]bool, now time.Time) {
	e := &in.effect
	if maps.Equal(e.downLinks, downLinks) && now.Sub(e.assessed) < redundancyRefresh {
		return
	}
	e.downLinks, e.assessed = downLinks, now
	mended := maps.Clone(downLinks)
	for _, link := range in.certainLinks() {
		delete(mended, link)
	}
	e.unprotected = t.Unprotected(mended, downLinks)
	e.isolated = t.Isolated(mended, downLinks)
	isSuspect := func(node string) bool { return slices.Contains(in.suspects, node) }
	e.unprotected = slices.DeleteFunc(e.unprotected, isSuspect)
	e.isolated = slices.DeleteFunc(e.isolated, isSuspect)
}

// severity follows the worst explanation that is still possible.
func (in *incident) severity() alarm.Severity {
	switch e := in.effect; {
	case in.isDetoured():
		return alarm.Minor
	case in.mayBeDark:
		return alarm.Critical
	case !in.kind.ofLinks():
		return alarm.SeverityOf(string(in.kind), string(in.about.Topic), in.anyLost())
	case e.traffic == TrafficLost, e.traffic == TrafficUnknown:
		return alarm.Critical
	case len(e.unprotected) > 0, len(e.isolated) > 0, in.kind != LinkFault, len(in.suspects) > 1:
		return alarm.Major
	}
	return alarm.Minor
}

func (in *incident) anyLost() bool {
	for _, returnOnly := range in.affected {
		if !returnOnly {
			return true
		}
	}
	return false
}

// showEffect brings what is shown of the effect up to date, and keeps the time in which traffic was lost.
func (in *incident) showEffect(now time.Time) {
	next, e := &in.shown, in.effect
	wasLost := !next.LostSince.IsZero()
	switch isLost := e.traffic == TrafficLost; {
	case isLost && !wasLost:
		next.LostSince = in.firstLoss(now)
		if next.Traffic == TrafficRerouted || next.Traffic == TrafficUnaffected {
			next.note(now, "Traffic is being lost.")
		}
	case !isLost && wasLost:
		next.TimeLost += now.Sub(next.LostSince)
		next.LostSince = time.Time{}
		if e.traffic == TrafficRerouted && len(in.fault.Broken) > 0 {
			next.note(now, "Traffic has moved away, and is no longer lost.")
		}
	}
	next.Traffic, next.Unprotected, next.Isolated = e.traffic, e.unprotected, e.isolated
	next.Unreported = e.unreported
	next.Crossed = e.crossed && e.traffic == TrafficUnaffected
	next.Rerouted = slices.SortedFunc(maps.Keys(e.rerouted), network.PathID.Compare)
	next.Fault, next.Rating = in.fault, in.severity()
}

// firstLoss returns when the paths that are down stopped delivering.
func (in *incident) firstLoss(now time.Time) time.Time {
	first := now
	for id, m := range in.active {
		if id.Kind.CarriesTraffic() && !m.began.IsZero() && m.began.Before(first) {
			first = m.began
		}
	}
	return latest(first, in.began)
}

// sumUp turns what is shown of a fault that is over into the worst that it did.
func (in *incident) sumUp(now time.Time) {
	switch {
	case !in.kind.ofLinks():
	case in.tookDownTraffic():
		in.effect.traffic = TrafficLost
	case len(in.shown.ReturnLost) > 0:
		in.effect.traffic = TrafficUnknown
	}
	next := &in.shown
	if !next.LostSince.IsZero() {
		next.TimeLost += now.Sub(next.LostSince)
		next.LostSince = time.Time{}
	}
	next.Traffic, next.Rating = in.effect.traffic, in.severity()
	if !in.timed && !in.began.IsZero() {
		next.TimeDown += cmp.Or(in.fault.Repaired, now).Sub(in.began)
		in.timed = true
	}
	if in.fault.exists() && in.fault.Repaired.IsZero() {
		in.fault.Broken, in.fault.Repaired = nil, now
	}
	next.Fault = in.fault
	next.Summary = next.summary()
}
