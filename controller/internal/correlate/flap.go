package correlate

import (
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/network"
)

const (
	// flapWindow is how long after its end a fault that comes back is the same incident.
	flapWindow = time.Minute
	// An incident that has come back dampedAfter times closes only after the holdDown.
	dampedAfter = 2
	holdDown    = 15 * time.Second

	closedStep = "Closed."
)

// ending is an incident whose paths have all recovered.
type ending struct {
	*incident
	at time.Time
}

// relapse is what an incident was before it was opened again.
type relapse struct {
	ending
	began time.Time
}

// end closes an incident, or has it wait out the holdDown.
func (t *Tracker) end(in *incident, clock *clock) Incident {
	e := &ending{in, clock.now}
	in.sumUp(e.at)
	if in.abandoned {
		in.shown.note(e.at, "The intent no longer has what would show a repair.")
	}
	switch {
	case in.merged():
		in.shown.note(e.at, "Merged into %s.", in.mergedInto)
		in.shown.Closed = e.at
		return in.shown
	case in.shown.Aftermath:
		e.holdDown("The routers may still be converging", clock)
	case in.shown.Flaps >= dampedAfter:
		e.holdDown("It flaps", clock)
	default:
		e.close(e.at)
	}
	t.ended = append(t.ended, e)
	return in.shown
}

func (e *ending) holdDown(why string, clock *clock) {
	e.shown.note(e.at, "Recovered. %s, so it closes only after %v of calm.", why, holdDown)
	e.shown.Calm = true
	e.shown.Summary = e.shown.summary()
	clock.reached(e.at.Add(holdDown))
}

func (e *ending) close(now time.Time) {
	e.shown.note(now, closedStep)
	e.shown.Closed, e.shown.Calm, e.shown.Aftermath = e.at, false, false
	e.shown.Summary = e.shown.summary()
}

// expire closes the incidents that have waited out the holdDown, and forgets old ones.
func (t *Tracker) expire(clock *clock) (closed []Incident) {
	t.ended = slices.DeleteFunc(t.ended, func(e *ending) bool {
		if e.shown.Closed.IsZero() && clock.reached(e.at.Add(holdDown)) {
			e.close(clock.now)
			closed = append(closed, e.shown)
		}
		old := clock.now.Sub(e.at) > flapWindow
		if old && t.episodes != nil {
			*t.episodes = append(*t.episodes, e.shown)
		}
		return old
	})
	return closed
}

// reopen returns the incident of which a finding seems to be a relapse, or nil.
func (t *Tracker) reopen(n Evidence, f *Finding, now time.Time) *incident {
	for i, e := range slices.Backward(t.ended) {
		if t.episodes != nil || !e.resembles(f) || e.sessionAgainst(n, f) != nil {
			continue
		}
		t.ended = slices.Delete(t.ended, i, i+1)
		in := newIncident(e.shown.ID, now)
		in.shown, in.affected, in.relapse = e.shown, maps.Clone(e.affected), &relapse{*e, now}
		in.shown.Closed, in.shown.Flaps, in.returned = time.Time{}, e.shown.Flaps+1, true
		in.shown.Calm, in.shown.Aftermath = false, false
		in.effect.rerouted = maps.Clone(e.effect.rerouted)
		return in
	}
	return nil
}

// awaitsSession reports whether a link's own session may be about to show that a finding is its relapse.
func (t *Tracker) awaitsSession(n Evidence, f *Finding, clock *clock) bool {
	return slices.ContainsFunc(t.ended, func(e *ending) bool {
		session := e.sessionAgainst(n, f)
		return session != nil && e.resembles(f) && !clock.reached(f.began.Add(session.lag(session.Detection)))
	})
}

// sessionAgainst returns the session that showed the fault, if it is still up though a finding has
// its link among several suspects. Otherwise it returns nil.
func (e *ending) sessionAgainst(n Evidence, f *Finding) *Observation {
	if f.proof != Inferred || len(f.Suspects) < 2 || e.kind != LinkFault || e.fault.Proof == Inferred {
		return nil
	}
	for _, name := range e.suspects {
		if session := n.Observation(network.LinkID(name)); session != nil && session.working() {
			return session
		}
	}
	return nil
}

// resembles reports whether a finding could be the same fault. A new one is always
// put down to links at first, until healthy paths have cleared them.
func (e *ending) resembles(f *Finding) bool {
	if e.kind == MonitorFault || f.Kind == MonitorFault {
		return f.About == e.about
	}
	if e.converging || f.converging {
		return e.converging && f.converging
	}
	names := f.Suspects
	if e.kind != LinkFault { // A router's failure may first show as that of its links.
		names = slices.Concat(f.Suspects, slices.Concat(f.sites...))
	}
	if f.guessed { // Its suspects are too many to go by.
		names = nil
		if e.fault.Proof == Inferred {
			for _, hop := range f.broken {
				names = append(names, hop.Link)
			}
		}
	}
	if f.proof != Inferred { // It will not turn out to be another.
		names = f.Suspects
		if f.Kind == LinkFault && f.router == "" && e.kind != LinkFault {
			return false
		}
	}
	if e.kind.ofLinks() || e.kind == AgentFault {
		return f.Kind.like(e.kind) && slices.ContainsFunc(e.suspects, func(s string) bool { return slices.Contains(names, s) })
	}
	for o := range f.members() {
		if _, before := e.affected[o.ID]; !before {
			return false
		}
	}
	return f.Kind == LinkFault && f.proof == Inferred || f.Kind == e.kind && (len(f.Suspects) == 0 || len(e.suspects) == 0 || slices.Equal(f.Suspects, e.suspects))
}

// dropFalseRelapses gives a new incident to each finding that has proved to be
// another fault. It returns the old incidents, which are as they were before.
func (t *Tracker) dropFalseRelapses(found map[*incident]*Finding, now time.Time) (restored []Incident) {
	for i, in := range t.open {
		switch f, r := found[in], in.relapse; {
		case r == nil || f == nil:
		case in.healingCut() || now.Sub(r.began) > Recovery:
			in.relapse = nil
		case !r.resembles(f):
			delete(found, in)
			t.open[i] = t.newIncident(r.began)
			found[t.open[i]] = f
			t.ended, restored = append(t.ended, &r.ending), append(restored, r.shown)
		}
	}
	return restored
}
