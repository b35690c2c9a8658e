package correlate

import (
	"cmp"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/model/alarm"
	"github.com/pathpulse/pathpulse/internal/network"
)

// sameTime is how far two diagnoses of one fault may differ on when it began or ended.
const sameTime = together

// Past is what a replay has found in a time that may have gone unwatched.
type Past struct {
	From, Until time.Time
	// Episodes are the faults, each without its relapses. Those that last are not closed.
	// Those that were there from the start opened before From.
	Episodes []Incident
}

// NewPastTracker returns a tracker for a replay. Each relapse is an incident of its own, and none is forgotten.
func NewPastTracker(open []Incident, now time.Time) *Tracker {
	t := NewTracker("past", open, now)
	t.episodes = new([]Incident)
	return t
}

// Episodes returns all that such a tracker has found, closed or not.
func (t *Tracker) Episodes() []Incident {
	all := slices.Clone(*t.episodes)
	for _, e := range t.ended {
		all = append(all, e.shown)
	}
	for _, in := range t.open {
		all = append(all, in.shown)
	}
	return all
}

// NewID returns an id for an incident that the tracker does not follow.
func (t *Tracker) NewID() string { return t.newIncident(time.Time{}).shown.ID }

// Revise has the tracker go on from a corrected incident, if it still follows it.
func (t *Tracker) Revise(revised Incident) {
	for _, in := range t.open {
		if in.shown.ID == revised.ID {
			in.revise(revised)
		}
	}
	for _, e := range t.ended {
		if e.shown.ID == revised.ID {
			e.revise(revised)
			e.at = cmp.Or(revised.Closed, e.at)
		}
	}
}

func (in *incident) revise(revised Incident) {
	if revised.Cause != in.cause {
		if !in.fault.exists() {
			in.fault, in.converging = revised.Fault, false
		}
		in.kind, in.cause, in.suspects, in.evidence = revised.Kind, revised.Cause, revised.Suspects, revised.Evidence
		in.fault.Proof, in.fault.Router, in.fault.Dead = revised.Fault.Proof, revised.Fault.Router, revised.Fault.Dead
	}
	if revised.Opened.Before(in.began) {
		in.began = revised.Opened
	}
	in.shown = revised
}

// Reconciled is what the past adds to the incidents.
type Reconciled struct {
	// Revised are known incidents, corrected.
	Revised []Incident
	// Missed are closed incidents that nobody has told of. They have no ids yet.
	Missed []Incident
	// Lasting are the episodes that are not over, and have no incident yet.
	Lasting []Incident
}

// Reconcile sets the past against the incidents that are known. Doing so again, with its
// results known, adds nothing.
func (p Past) Reconcile(known []Incident, now time.Time) (r Reconciled) {
	byOpening := func(a, b Incident) int { return cmp.Or(a.Opened.Compare(b.Opened), cmp.Compare(a.ID, b.ID)) }
	episodes := slices.SortedFunc(slices.Values(p.Episodes), byOpening)
	told := make([]bool, len(episodes))
	var unmatched []Incident
	for _, in := range slices.SortedFunc(slices.Values(known), byOpening) {
		if in.Kind == MonitorFault || !in.Closed.IsZero() && in.Closed.Before(p.From) {
			continue
		}
		own := in.episodesOf(episodes)
		if len(own) == 0 {
			unmatched = append(unmatched, in)
			continue
		}
		// An episode that an earlier incident has told says nothing of when this one began.
		first := !told[own[0]]
		var its []Incident
		settled := false
		for _, i := range own {
			if e := episodes[i]; !told[i] && !settled && !e.Opened.Before(p.From) && in.settledBy(e) {
				in.settle(e, now)
				settled = true
			}
			told[i] = true
			its = append(its, episodes[i])
		}
		if revised, changed := p.revise(in, its, first, now); changed || settled {
			r.Revised = append(r.Revised, revised)
		}
	}
	for _, in := range unmatched {
		if i := p.takenForPresent(in, episodes, told); i >= 0 {
			told[i] = true
			in.backdate(episodes[i].Opened, now)
			in.closeEarlier(episodes[i].Closed, now)
			r.Revised = append(r.Revised, in)
		}
	}

	for i, e := range episodes {
		switch {
		case told[i] || e.Opened.Before(p.From):
		case slices.ContainsFunc(known, func(in Incident) bool { return in.mayHaveCaused(e) }):
		case e.Closed.IsZero():
			r.Lasting = append(r.Lasting, e)
		default:
			r.Missed = addEpisode(r.Missed, e)
		}
	}
	for i := range r.Missed {
		r.Missed[i].markLate(now)
	}
	return r
}

// mayHaveCaused reports whether an episode could be the convergence after the incident's fault or its
// repair. A replay has no routes, so time is all that there is to go by.
func (in Incident) mayHaveCaused(e Incident) bool {
	if !e.routed || e.Fault.Proof != Inferred || !in.Fault.exists() && in.Kind != RoutingFault {
		return false
	}
	follows := func(t time.Time) bool {
		return e.Opened.After(t.Add(-confirmWait-sameTime)) && e.Opened.Before(t.Add(convergence))
	}
	return follows(in.Opened) || follows(in.Fault.Began) || follows(in.Fault.Repaired)
}

// episodesOf returns the indexes of the episodes that the incident has told of.
func (in Incident) episodesOf(episodes []Incident) (own []int) {
	paths := in.pathSet()
	var end time.Time // of those so far
	for i, e := range episodes {
		switch {
		case !in.overlaps(e) || !in.tells(e, paths):
			continue
		case len(own) > 0 && !end.IsZero() && e.Opened.Sub(end) > sameTime && in.Kind != AgentFault && in.Flaps == 0 && !in.Closed.IsZero():
			return own // It ended unseen, and this is another fault.
		case len(own) == 0, !end.IsZero() && (e.Closed.IsZero() || e.Closed.After(end)):
			end = e.Closed
		}
		own = append(own, i)
	}
	return own
}

func (in Incident) pathSet() map[network.PathID]bool {
	paths := make(map[network.PathID]bool, len(in.Paths)+len(in.ReturnLost))
	for _, id := range slices.Concat(in.Paths, in.ReturnLost) {
		paths[id] = true
	}
	return paths
}

// overlaps allows for an incident that opened a little after a brief episode. One that had
// closed before the episode began is another.
func (in Incident) overlaps(e Incident) bool {
	return (e.Closed.IsZero() || in.Opened.Before(e.Closed.Add(sameTime))) && (in.Closed.IsZero() || !e.Opened.After(in.Closed))
}

// tells reports whether the incident, which has those paths, is about the same fault as an episode.
func (in Incident) tells(e Incident, paths map[network.PathID]bool) bool {
	shared := slices.DeleteFunc(slices.Concat(e.Paths, e.ReturnLost), func(id network.PathID) bool { return !paths[id] })
	switch {
	case e.Fault.Proof != Inferred && in.Fault.Proof != Inferred && in.Kind != AgentFault:
		// Two faults may take down the same paths, but not the same links' sessions.
		return slices.ContainsFunc(shared, func(id network.PathID) bool { return id.Kind == network.OwnSession }) ||
			slices.ContainsFunc(e.Suspects, func(name string) bool { return slices.Contains(in.Suspects, name) })
	case in.Kind == AgentFault && e.Kind == AgentFault:
		return slices.Equal(in.Suspects, e.Suspects)
	case in.Kind == AgentFault && e.Kind != NodeFault:
		// The agent's own reports have shown another cause. But a head reports nothing when its
		// tails lose it, so a replay cannot tell that it had stalled.
		return slices.ContainsFunc(shared, func(id network.PathID) bool { return id.Tail != "" })
	}
	return len(shared) > 0
}

// revise corrects an incident by its episodes.
func (p Past) revise(in Incident, episodes []Incident, first bool, now time.Time) (_ Incident, changed bool) {
	if in.Kind == AgentFault {
		return in, false // Its times are those of the silence.
	}
	steps := in.Steps()
	if e := episodes[0]; in.Late && in.Flaps == 0 && len(episodes) == 1 && !e.Closed.IsZero() && !e.Opened.Before(p.From) && len(e.Paths) > len(in.Paths) {
		in.Kind, in.Cause, in.Summary, in.Suspects = e.Kind, e.Cause, e.Summary, e.Suspects
		in.Paths, in.ReturnLost, in.SilencedBy = e.Paths, e.ReturnLost, e.SilencedBy
		in.Evidence = append(slices.Clip(e.Evidence), lateEvidence)
		in.note(now, "Refined by further late reports. %s.", in.Cause)
	}
	if opened := episodes[0].Opened; first && !opened.Before(p.From) {
		in.backdate(opened, now)
	}
	if !slices.ContainsFunc(episodes, func(e Incident) bool { return e.Closed.IsZero() }) {
		last := slices.MaxFunc(episodes, func(a, b Incident) int { return a.Closed.Compare(b.Closed) })
		in.closeEarlier(last.Closed, now)
	}
	return in, in.Steps() != steps
}

// settledBy reports whether an episode tells what could not be heard at the time: a link from the
// router behind it, or the link that set off a convergence.
func (in Incident) settledBy(e Incident) bool {
	if in.converging && e.Kind.ofLinks() && e.Fault.Proof != Inferred {
		return true
	}
	if in.Fault.Proof > ByOneEnd || !in.Kind.ofLinks() || e.Fault.Proof == Inferred && !e.Fault.Dead || len(e.Suspects) != 1 {
		return false
	}
	if in.Fault.Dead || in.Kind == NodeFault && in.Fault.Router != "" { // It was down, or dark.
		return e.Kind == LinkFault && e.Fault.Proof == ByBothEnds
	}
	return len(in.Suspects) > 1 && slices.Contains(in.Suspects, e.Suspects[0])
}

// settle gives the incident the cause of an episode.
func (in *Incident) settle(e Incident, now time.Time) {
	switch {
	case e.Kind == AgentFault:
		in.Traffic, in.Rating = "", e.Rating
	case in.converging:
		in.Traffic, in.Rating, in.Fault, in.converging = TrafficLost, alarm.Critical, e.Fault, false
	}
	in.Kind, in.Cause, in.Suspects = e.Kind, e.Cause, e.Suspects
	in.Evidence = append(slices.Clip(e.Evidence), "The reports that the agents kept while they were cut off show this.")
	in.Fault.Proof, in.Fault.Router, in.Fault.Dead = e.Fault.Proof, e.Fault.Router, e.Fault.Dead
	in.Summary = in.summary()
	in.note(now, "Refined by late reports. %s.", in.Cause)
	in.backdate(e.Opened, now)
}

// takenForPresent returns the index of the episode whose late reports were taken for the present, and so
// made an incident after it was over; or -1.
func (p Past) takenForPresent(in Incident, episodes []Incident, told []bool) int {
	if in.Kind == AgentFault || in.Late || in.Closed.IsZero() || in.Opened.After(p.Until) {
		return -1
	}
	paths := in.pathSet()
	for i, e := range slices.Backward(episodes) {
		if (e.Kind.like(in.Kind) || in.Kind.ofLinks()) && !told[i] && !e.Opened.Before(p.From) && !e.Closed.IsZero() && e.Closed.Before(in.Opened) && in.tells(e, paths) {
			return i
		}
	}
	return -1
}

// BeforeClosing returns a closed incident as one that is still open.
func (in Incident) BeforeClosing() Incident {
	in.Closed = time.Time{}
	in.Timeline = slices.Clone(in.Timeline)
	for i, step := range slices.Backward(in.Timeline) {
		if step.Event == closedStep {
			in.Timeline = slices.Delete(in.Timeline, i, i+1)
			break
		}
	}
	in.Summary = in.summary()
	return in
}

// Backdate returns a new incident with the time at which it really began, if it is one of some
// lasting episodes.
func (in Incident) Backdate(lasting []Incident, now time.Time) Incident {
	if len(lasting) == 0 {
		return in
	}
	paths := in.pathSet()
	i := slices.IndexFunc(lasting, func(e Incident) bool { return in.Kind != AgentFault && in.tells(e, paths) })
	if i >= 0 {
		in.backdate(lasting[i].Opened, now)
	}
	return in
}

func (in *Incident) backdate(opened, now time.Time) {
	if early := in.Opened.Sub(opened); early > sameTime {
		in.Opened = opened
		if in.TimeDown > 0 && opened.Before(in.Fault.Began) {
			in.TimeDown += in.Fault.Began.Sub(opened)
		}
		in.note(now, "Late reports show that it began %v before it was seen.", early.Round(time.Second))
	}
}

func (in *Incident) closeEarlier(closed, now time.Time) {
	if early := in.Closed.Sub(closed); !in.Closed.IsZero() && early > sameTime && !closed.Before(in.Opened) {
		in.Closed = closed
		if repaired := cmp.Or(in.Fault.Repaired, closed.Add(early)); repaired.After(closed) {
			in.TimeDown = max(0, in.TimeDown-repaired.Sub(closed))
		}
		in.note(now, "Late reports show that it ended %v before that was seen.", early.Round(time.Second))
	}
}

const lateEvidence = "No controller heard of it at the time. It was diagnosed afterwards from the reports that the agents kept, with no traceroute and no state of carriers."

func (in *Incident) markLate(now time.Time) {
	in.Late = true
	in.Evidence = append(slices.Clip(in.Evidence), lateEvidence)
	in.note(now, "Found in late reports.")
}

// addEpisode adds a closed episode to some incidents, as a relapse if it is one.
func addEpisode(incidents []Incident, e Incident) []Incident {
	for i := range slices.Backward(incidents) {
		in := &incidents[i]
		if gap := e.Opened.Sub(in.Closed); gap < 0 || gap > flapWindow || !in.recursAs(e) {
			continue
		}
		in.Flaps++
		in.Closed = e.Closed
		in.Paths = union(in.Paths, e.Paths)
		in.Channels = joinChannels(in.Channels, e.Channels)
		in.ReturnLost = union(in.ReturnLost, e.ReturnLost)
		in.ReturnLost = slices.DeleteFunc(in.ReturnLost, func(id network.PathID) bool {
			_, down := slices.BinarySearchFunc(in.Paths, id, network.PathID.Compare)
			return down
		})
		in.TimeDown += e.TimeDown
		in.TimeLost += e.TimeLost
		in.Summary = in.summary()
		in.note(e.Opened, "It is back. %s.", e.Cause)
		in.note(e.Closed, closedStep)
		return incidents
	}
	return append(incidents, e)
}

func (in Incident) recursAs(e Incident) bool {
	return e.Kind == in.Kind && slices.Equal(e.Suspects, in.Suspects) && slices.Equal(e.SilencedBy, in.SilencedBy) &&
		(len(e.Suspects) > 0 || e.Cause == in.Cause)
}

func union(a, b []network.PathID) []network.PathID {
	return slices.Compact(slices.SortedFunc(slices.Values(slices.Concat(a, b)), network.PathID.Compare))
}
