package grey

import (
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/model/alarm"
	"github.com/pathpulse/pathpulse/internal/network"
)

const (
	// Loss is major from majorLoss on, and critical from criticalLoss. Delay is major from majorDelay.
	majorLoss    = 0.005
	criticalLoss = 0.2
	majorDelay   = 50 * time.Millisecond
	// The paths across a fault are looked up after listAfter. A change of their list alone is told
	// after that too, and after twice as long each time, up to listAtMost.
	listAfter  = 10 * time.Second
	listAtMost = 10 * time.Minute
	// repairedShown is how long an open incident goes on telling of a direction that is repaired.
	repairedShown = 2 * time.Minute
)

// incident is an open Incident, or one that may open again.
type incident struct {
	shown correlate.Incident // as last reported
	parts []*part
	// affected have crossed the fault, and fallen have lost their sessions to it.
	affected, fallen map[network.PathID]bool
	// justFallen have been added to fallen since the last round.
	justFallen []network.PathID
	// crossed says that some path crossed it at looked.
	crossed        bool
	looked, listed time.Time
	listPause      time.Duration
	retraced       time.Time
	// worst is the highest severity that it has had.
	worst alarm.Severity

	// returned says that the timeline has yet to show a relapse, and refined that it takes over from another kind.
	returned, refined bool
	// hid says that it has kept a failure from the other diagnoser since the last round.
	hid bool
	// abandoned says that the intent no longer has us watch it.
	abandoned  bool
	mergedInto *incident
}

func newIncident(shown correlate.Incident) *incident {
	in := &incident{shown: shown, affected: map[network.PathID]bool{}, fallen: map[network.PathID]bool{}, listPause: listAfter, worst: shown.Rating}
	for _, id := range shown.Affected {
		in.affected[id] = true
	}
	return in
}

// resume reopens an incident after a restart. Until routes have been heard again, it says what it said.
func resume(shown correlate.Incident, now time.Time) *incident {
	in := newIncident(shown)
	in.crossed, in.looked, in.listed = shown.Traffic == correlate.TrafficDegraded, now.Add(listAfter), now
	for _, id := range shown.Paths {
		in.fallen[id] = true
	}
	for _, stored := range shown.Impairments {
		p := newPart(stored, shown.Opened, now)
		for _, w := range stored.Witnesses {
			p.members[w.Path] = false
		}
		in.parts = append(in.parts, p)
	}
	return in
}

func (in *incident) add(f *finding, t *network.Topology, now time.Time) {
	in.parts = slices.DeleteFunc(slices.Clone(in.parts), func(p *part) bool { return p.repaired() && p.is(f) })
	p := newPart(correlate.Impairment{}, f.began, now)
	p.found, p.lastSeen, p.cleanRun = true, f.lastSeen, f.cleanRun()
	p.take(f, t, now)
	in.parts = append(in.parts, p)
	in.looked = time.Time{}
}

// forgetPaths is for when the suspects have changed. Some paths were listed only for those.
func (in *incident) forgetPaths() {
	in.looked = time.Time{}
	clear(in.affected)
}

// drop gives up a part that another incident explains.
func (in *incident) drop(p *part, to *incident) {
	if len(in.parts) > 1 {
		in.parts = slices.DeleteFunc(slices.Clone(in.parts), func(other *part) bool { return other == p })
	} else {
		in.mergedInto = to
	}
}

func (in *incident) over() bool {
	return in.mergedInto != nil || !slices.ContainsFunc(in.parts, func(p *part) bool { return !p.repaired() })
}

// lookUpPaths finds those whose traffic crosses the fault.
func (d *Diagnoser) lookUpPaths(in *incident, now time.Time) {
	in.looked, in.crossed = now, false
	for _, p := range in.parts {
		for id, traffic := range p.members {
			if traffic && d.network.Observation(id) != nil {
				in.affected[id] = true
				in.crossed = in.crossed || len(p.Hops) == 0 || p.RoundTrip || p.Guessed && d.network.Observation(id).Route().Gapped
			}
		}
		for i, hop := range p.hops() {
			for o := range d.network.Crossing(hop) {
				route := o.Route()
				if o.ID.Kind == network.OwnSession || o.AdminDown || !o.TwoWay && !slices.Contains(route.AllHops(), hop) {
					continue
				}
				in.crossed = true
				if i < p.Likeliest && !slices.Contains(route.Branches, hop) {
					in.affected[o.ID] = true
				}
			}
		}
	}
	maps.DeleteFunc(in.affected, func(id network.PathID, _ bool) bool { return d.network.Observation(id) == nil && in.crossed })
}

func (in *incident) traffic() correlate.Traffic {
	switch {
	case in.crossed, in.over() && len(in.affected) > 0:
		return correlate.TrafficDegraded
	case len(in.affected) > 0:
		return correlate.TrafficRerouted
	case len(in.parts[0].Hops) == 0:
		return correlate.TrafficUnknown // Only answers are seen to suffer, but other routed traffic goes their way.
	}
	return correlate.TrafficUnaffected
}

// severity goes by the figure even if no path crosses the link, since routed traffic may.
func (in *incident) severity() alarm.Severity {
	var figure float64
	for _, p := range in.parts {
		figure = max(figure, p.Figure)
	}
	switch kind, traffic := in.shown.Kind, in.traffic(); {
	case traffic == correlate.TrafficRerouted:
		return alarm.Minor
	case kind == correlate.LossFault && traffic == correlate.TrafficDegraded && (figure >= criticalLoss || in.tookDownTraffic()):
		return alarm.Critical
	case kind == correlate.LossFault && figure < majorLoss, kind == correlate.DelayFault && figure < majorDelay.Seconds():
		return alarm.Minor
	}
	return alarm.Major
}

func (in *incident) tookDownTraffic() bool {
	for id := range in.fallen {
		if in.affected[id] {
			return true
		}
	}
	return false
}

func worse(a, b alarm.Severity) alarm.Severity {
	order := []alarm.Severity{alarm.Minor, alarm.Major, alarm.Critical}
	if slices.Index(order, b) > slices.Index(order, a) {
		return b
	}
	return a
}

// sites returns, for each place where the cause may be, the links and nodes whose maintenance would account for it.
func (in *incident) sites() (sites [][]string) {
	for _, p := range in.parts {
		for _, hop := range p.Hops {
			sites = append(sites, []string{hop.Link, hop.From, hop.To})
		}
		for _, w := range p.Witnesses {
			if len(p.Hops) == 0 || p.Guessed {
				sites = append(sites, []string{w.From, w.To})
			}
		}
	}
	return sites
}

// render brings shown up to date, and reports whether that is news.
func (d *Diagnoser) render(in *incident, now time.Time) bool {
	was, next := in.shown, in.shown
	over := in.over()
	if !over {
		in.parts = slices.DeleteFunc(in.parts, func(p *part) bool { return p.repaired() && now.Sub(p.Repaired) > repairedShown })
		if now.Sub(in.looked) >= listAfter {
			d.lookUpPaths(in, now)
		}
	}
	next.Impairments, next.Suspects, next.Evidence = nil, nil, nil
	for _, p := range in.parts {
		next.Impairments = append(next.Impairments, p.Impairment)
		next.Evidence = append(next.Evidence, p.Evidence...)
		for _, hop := range p.Hops {
			if !slices.Contains(next.Suspects, hop.Link) {
				next.Suspects = append(next.Suspects, hop.Link)
			}
		}
	}
	next.Cause = cause(next.Kind, in.parts)
	next.Traffic, next.Rating = in.traffic(), in.severity()
	in.worst = worse(in.worst, next.Rating)
	next.SilencedBy = correlate.SilencedBy(d.network, in.sites(), now)
	in.noteChanges(&next, now)
	if over {
		next.Rating = in.worst
		in.close(&next, now)
	}

	news := was.Steps() != next.Steps() || was.Rating != next.Rating || !slices.Equal(was.Suspects, next.Suspects)
	if !news && now.Sub(in.listed) < in.listPause {
		return false
	}
	next.Affected = slices.SortedFunc(maps.Keys(in.affected), network.PathID.Compare)
	next.Paths = slices.DeleteFunc(slices.Clone(next.Affected), func(id network.PathID) bool { return !in.fallen[id] })
	next.Summary = summary(&next)
	in.listed = now
	if !news {
		sameWitnesses := slices.EqualFunc(was.Impairments, next.Impairments, func(a, b correlate.Impairment) bool { return len(a.Witnesses) == len(b.Witnesses) })
		if slices.Equal(was.Affected, next.Affected) && slices.Equal(was.Paths, next.Paths) && sameWitnesses {
			return false
		}
		in.listPause = min(2*in.listPause, listAtMost)
	}
	in.shown = next
	return true
}

// noteChanges adds to the timeline how the next version differs from what is shown.
func (in *incident) noteChanges(next *correlate.Incident, now time.Time) {
	was := &in.shown
	switch {
	case was.Cause == "":
		next.Note(now, "Opened. %s.", next.Cause)
	case in.returned:
		next.Note(now, "It is back. %s.", next.Cause)
	case in.refined, was.Cause != next.Cause:
		next.Note(now, "Refined. %s.", next.Cause)
	case was.Traffic == next.Traffic || in.over():
	case next.Traffic == correlate.TrafficRerouted:
		next.Note(now, "Traffic has moved away.")
	case next.Traffic == correlate.TrafficDegraded:
		next.Note(now, "Traffic crosses it.")
	}
	in.returned, in.refined = false, false
	switch {
	case slices.Equal(was.SilencedBy, next.SilencedBy):
	case len(next.SilencedBy) > 0:
		next.Note(now, "Silenced by maintenance on %s.", correlate.List(next.SilencedBy, "and"))
	default:
		next.Note(now, "No maintenance explains it any more.")
	}
}

func (in *incident) close(next *correlate.Incident, now time.Time) {
	next.Closed = now
	if in.mergedInto != nil {
		next.Note(now, "Merged into %s.", in.mergedInto.shown.ID)
		return
	}
	began, ended := now, time.Time{}
	for _, p := range in.parts {
		if p.began.Before(began) {
			began = p.began
		}
		if p.lastSeen.After(ended) {
			ended = p.lastSeen
		}
	}
	next.TimeDown += max(0, ended.Sub(began))
	if in.abandoned {
		next.Note(now, "The intent no longer has it watched, or allows for it.")
	}
	next.Note(now, "Closed.")
}
