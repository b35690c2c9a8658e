package correlate

import (
	"iter"
	"slices"
	"strconv"
	"time"

	"github.com/pathpulse/pathpulse/internal/network"
)

// Tracker follows findings over time, as incidents with lasting ids.
type Tracker struct {
	prefix string
	count  int
	open   []*incident // oldest first
	// ended are those that are over, and would continue if their fault came back.
	ended []*ending
	// falls are over, and have yet to be diagnosed.
	falls []*Observation
	// episodes is nil, unless each relapse is to be an incident of its own. It then has those that have left ended.
	episodes *[]Incident
}

// NewTracker returns a tracker that numbers its incidents after a prefix, and
// carries on with those that an earlier one left open.
func NewTracker(prefix string, open []Incident, now time.Time) *Tracker {
	t := &Tracker{prefix: prefix}
	for _, shown := range open {
		if !shown.Kind.Grey() {
			t.open = append(t.open, resume(shown, now))
		}
	}
	return t
}

// TakeIn carries on with an incident as another tracker left it, in place of any with its id.
func (t *Tracker) TakeIn(shown Incident, now time.Time) {
	t.open = slices.DeleteFunc(t.open, func(in *incident) bool { return in.shown.ID == shown.ID })
	t.ended = slices.DeleteFunc(t.ended, func(e *ending) bool { return e.shown.ID == shown.ID })
	if shown.Closed.IsZero() && !shown.Kind.Grey() {
		t.open = append(t.open, resume(shown, now))
	}
}

// Outcome is the result of an Update.
type Outcome struct {
	// Changed are the incidents that opened, changed or closed.
	Changed []Incident
	// Review is when to update again if nothing else happens; zero for never.
	Review time.Time
	// Untraced are failed LSPs that a traceroute would tell something about.
	Untraced []*Observation
}

// Update diagnoses the network.
func (t *Tracker) Update(n Evidence, now time.Time) Outcome {
	clock := clock{now: now}
	rest := withholding{Evidence: n, held: map[network.PathID]bool{}}
	falls := t.noteFalls(n, &clock)
	for _, in := range t.open {
		in.noteRepairs(n, &clock)
		in.noteRecoveries(n, &clock)
		in.giveUp(n, &clock)
		in.followDetours(n, &clock)
		in.settleRepair(n, true, now)
		for id, m := range in.active {
			if m.held {
				rest.held[id] = true
			}
		}
	}
	d := diagnose(rest, t.memory(falls), now)
	clock.reached(d.Review)

	changed := t.expire(&clock)
	found := t.match(n, d.Findings, &clock)
	changed = append(changed, t.dropFalseRelapses(found, now)...)
	kept := t.keep(d.Kept, now)
	owner := ownersOf(found, kept)
	for _, in := range t.open {
		in.yield(owner)
		in.yieldLinks(found, now)
		if f := found[in]; f != nil {
			in.forgetRenamed(n, f)
			in.adoptWhenSettled(f, &clock)
		}
		if f := kept[in]; f != nil {
			in.forgetRenamed(n, f)
			in.takePaths(f)
		}
		in.followSilentRouters(n, d.Agents)
		in.settleRepair(n, found[in] != nil, now)
	}

	downLinks := t.downLinks()
	t.open = slices.DeleteFunc(t.open, func(in *incident) bool {
		in.assess(n, downLinks, &clock)
		in.notePadding(n)
		over := found[in] == nil && !in.unresolved(n, &d)
		was := in.shown
		news := in.render(n, in.silencedBy(n, &clock), now) || in.reopened
		news = in.pace.admits(news, !in.reopened && onlyRecounts(&was, &in.shown), &clock)
		in.reopened = false
		if over {
			changed = append(changed, t.end(in, &clock))
		} else if news {
			changed = append(changed, in.shown)
		}
		return over
	})
	return Outcome{Changed: changed, Review: clock.review, Untraced: d.Untraced}
}

// keep returns the incident of each standing fault that accounts for some paths. One that has ended is opened again.
func (t *Tracker) keep(paths map[string]*Finding, now time.Time) map[*incident]*Finding {
	t.ended = slices.DeleteFunc(t.ended, func(e *ending) bool {
		if paths[e.shown.ID] == nil {
			return false
		}
		e.shown.Closed = time.Time{}
		e.shown.note(now, "Paths have failed while the routers converge after the repair.")
		e.shown.Calm, e.shown.Aftermath, e.reopened = false, true, true
		t.open = append(t.open, e.incident)
		return true
	})
	kept := map[*incident]*Finding{}
	for _, in := range t.open {
		if f := paths[in.shown.ID]; f != nil {
			kept[in] = f
		}
	}
	return kept
}

func ownersOf(findings ...map[*incident]*Finding) map[network.PathID]*incident {
	owner := map[network.PathID]*incident{}
	for _, some := range findings {
		for in, f := range some {
			for o := range f.members() {
				if !o.isOver() {
					owner[o.ID] = in
				}
			}
		}
	}
	return owner
}

func (t *Tracker) downLinks() map[string]bool {
	down := map[string]bool{}
	for _, in := range t.open {
		if in.kind.ofLinks() {
			for _, link := range in.certainLinks() {
				down[link] = true
			}
		}
	}
	return down
}

func (t *Tracker) newIncident(now time.Time) *incident {
	t.count++
	return newIncident(t.prefix+strconv.Itoa(t.count), now)
}

// withholding hides the paths that are waiting their turn to recover.
type withholding struct {
	Evidence
	held map[network.PathID]bool
}

func (w withholding) Troubled() iter.Seq[*Observation] {
	return func(yield func(*Observation) bool) {
		for o := range w.Evidence.Troubled() {
			if !w.held[o.ID] && !yield(o) {
				return
			}
		}
	}
}
