package correlate

import (
	"cmp"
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
		t.open = append(t.open, resume(shown, now))
	}
	return t
}

// TakeIn carries on with an incident as another tracker left it, in place of any with its id.
func (t *Tracker) TakeIn(shown Incident, now time.Time) {
	t.open = slices.DeleteFunc(t.open, func(in *incident) bool { return in.shown.ID == shown.ID })
	t.ended = slices.DeleteFunc(t.ended, func(e *ending) bool { return e.shown.ID == shown.ID })
	if shown.Closed.IsZero() {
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
		over := found[in] == nil && !in.unresolved(n, d.AnyCutOff)
		news := in.render(silencedBy(n, in.sites, &clock), now)
		if over {
			changed = append(changed, t.end(in, &clock))
		} else if news {
			changed = append(changed, in.shown)
		}
		return over
	})
	return Outcome{Changed: changed, Review: clock.review, Untraced: d.Untraced}
}

func (t *Tracker) memory(falls []*Observation) memory {
	m := memory{falls: falls, blamedAgents: map[string]bool{}, recentAgents: map[string]bool{}, recovering: map[string]bool{}}
	remember := func(in *incident) {
		if in.fault.exists() {
			m.standing = append(m.standing, &standing{Fault: in.fault, id: in.shown.ID, members: in.active, ends: in.ends, displaced: in.displaced, wasBroken: in.wasBroken})
		}
	}
	for _, in := range t.open {
		if in.kind == AgentFault && len(in.suspects) > 0 {
			m.blamedAgents[in.suspects[0]] = true
		}
		for _, hop := range in.fault.Broken {
			m.recovering[hop.Link] = m.recovering[hop.Link] || in.mending && in.kind != LinkFault
		}
		if !in.fault.exists() && !in.converging {
			m.withoutLinks = append(m.withoutLinks, in.active)
		}
		remember(in)
	}
	for _, e := range t.ended {
		if e.kind == AgentFault && len(e.suspects) > 0 {
			m.recentAgents[e.suspects[0]] = true
		}
		remember(e.incident)
	}
	return m
}

// keep returns the incident of each standing fault that accounts for some paths. One that has ended is opened again.
func (t *Tracker) keep(paths map[string]*Finding, now time.Time) map[*incident]*Finding {
	t.ended = slices.DeleteFunc(t.ended, func(e *ending) bool {
		if paths[e.shown.ID] == nil {
			return false
		}
		e.shown.Closed = time.Time{}
		e.shown.note(now, "Paths have failed while the routers converge after the repair.")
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

// match pairs each finding with the open incident that it continues, or a new one.
func (t *Tracker) match(n Evidence, findings []*Finding, clock *clock) map[*incident]*Finding {
	now := clock.now
	found := map[*incident]*Finding{}
	taken := map[*Finding]bool{}
	for _, p := range t.pairs(findings) {
		if found[p.incident] == nil && !taken[p.finding] {
			found[p.incident], taken[p.finding] = p.finding, true
		}
	}
	for _, f := range findings {
		if !taken[f] && !f.awaitsNarrowing(n, clock) {
			in := t.reopen(f, now)
			if in == nil {
				in = t.newIncident(now)
			}
			t.open, found[in] = append(t.open, in), f
		}
	}
	return found
}

// pair is a finding that might continue an incident.
type pair struct {
	incident *incident
	finding  *Finding
	likeness int // 2 for the same kind and a common suspect, 1 for the same kind
	overlap  int // paths in common
}

// pairs returns the possible pairs, best first. Among equals, the oldest incident
// comes first, so that is the one to survive a merger.
func (t *Tracker) pairs(findings []*Finding) []pair {
	byPath, bySuspect := map[network.PathID][]int{}, map[string][]int{}
	for i, f := range findings {
		for o := range f.members() {
			byPath[o.ID] = append(byPath[o.ID], i)
		}
		for _, name := range f.Suspects {
			bySuspect[name] = append(bySuspect[name], i)
		}
	}
	var pairs []pair
	for _, in := range t.open {
		pairs = append(pairs, in.pairs(findings, byPath, bySuspect)...)
	}
	slices.SortStableFunc(pairs, func(a, b pair) int {
		return cmp.Or(cmp.Compare(b.likeness, a.likeness), cmp.Compare(b.overlap, a.overlap))
	})
	return pairs
}

// members yields a finding's paths, and whether each lost only the way back.
func (f *Finding) members() iter.Seq2[*Observation, bool] {
	return func(yield func(*Observation, bool) bool) {
		for i, o := range slices.Concat(f.Paths, f.ReturnLost) {
			if !yield(o, i >= len(f.Paths)) {
				return
			}
		}
	}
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
