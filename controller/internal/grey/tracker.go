package grey

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/network"
)

const (
	// flapWindow is how long after its end a fault that comes back is the same incident.
	flapWindow = 10 * time.Minute
	// young is how long a fault may still turn out to be somewhere else altogether.
	young = 2 * time.Minute
	// straggling is how much later than the first a flow may show a repair.
	straggling = 45 * time.Second
	// lossesPerSecond is how many losses in the log put off their next diagnosis by a second, if there are few faults.
	lossesPerSecond = 25_000
	// The paths across a fault's traced hops are traced again after retraceAfter, a few for each hop.
	retraceAfter = 30 * time.Second
	retraceEach  = 4
)

// tracker has the incidents.
type tracker struct {
	open, closed []*incident
	lastOpened   time.Time
}

// Lead carries on with the stored incidents that are open, in place of any others.
func (d *Diagnoser) Lead(stored []correlate.Incident, now time.Time) {
	d.tracker = tracker{}
	for _, shown := range stored {
		d.TakeIn(shown, now)
	}
}

// TakeIn carries on with an incident as another controller left it, in place of any with its id.
func (d *Diagnoser) TakeIn(shown correlate.Incident, now time.Time) {
	same := func(in *incident) bool { return in.shown.ID == shown.ID }
	d.open, d.closed = slices.DeleteFunc(d.open, same), slices.DeleteFunc(d.closed, same)
	if shown.Kind.Grey() && shown.Closed.IsZero() {
		d.open = append(d.open, resume(shown, now))
		d.lastOpened = now
	}
}

func (d *Diagnoser) diagnose(others *correlate.Tracker, now time.Time) (out Outcome) {
	d.closed = slices.DeleteFunc(d.closed, func(in *incident) bool { return now.Sub(in.shown.Closed) > flapWindow })
	for _, in := range d.open {
		d.followIntent(in, now)
	}
	var fit *lossFit
	isLoss := func(in *incident) bool { return in.shown.Kind == correlate.LossFault }
	if !now.Before(d.nextFit) && (d.losses.suspicious || slices.ContainsFunc(d.open, isLoss)) {
		d.losses.suspicious = false
		fit = d.fitLoss(now)
		work := len(d.losses.all) * (1 + len(fit.faults)/fewFaults)
		d.nextFit = now.Add(time.Duration(work) * time.Second / lossesPerSecond)
		d.match(correlate.LossFault, fit.findings(), now)
	}
	d.match(correlate.DelayFault, d.delayFindings(now), now)
	d.match(correlate.MTUFault, d.sizeFindings(now), now)

	d.noteRepairs(fit, now)
	for _, in := range d.open {
		d.noteCuts(in, now)
	}
	for _, in := range d.open {
		out.Changed = append(out.Changed, d.takeOver(in, others, now)...)
		if in.shown.ID == "" {
			in.shown.ID = others.NewID()
		}
		if d.render(in, now) {
			out.Changed = append(out.Changed, in.shown)
		}
		out.Retrace = append(out.Retrace, d.toRetrace(in, now)...)
		out.Rediagnose = out.Rediagnose || in.hid
		in.hid, in.justFallen = false, nil
	}
	d.open = slices.DeleteFunc(d.open, func(in *incident) bool {
		if !in.shown.Closed.IsZero() && in.mergedInto == nil {
			d.closed = append(d.closed, in)
		}
		return !in.shown.Closed.IsZero()
	})
	return out
}

// match gives each finding of a kind to the part that it continues, or to a new one.
func (d *Diagnoser) match(kind correlate.Kind, findings []*finding, now time.Time) {
	findings = slices.DeleteFunc(joinGuesses(findings), func(f *finding) bool { return d.continuesHidden(f, now) || d.isStraggler(f, now) })
	owner := map[*finding]*incident{}
	found := map[*part]*finding{}
	pair := func(fits func(*part, *finding) bool) {
		for _, f := range findings {
			for in, p := range d.parts(kind) {
				if owner[f] == nil && found[p] == nil && fits(p, f) {
					owner[f], found[p] = in, f
				}
			}
		}
	}
	// A part whose paths another finding has just taken was in the wrong place.
	misplaced := func(p *part, f *finding) bool {
		unsure := p.Guessed || len(p.Hops) == 0 || now.Sub(p.began) < young
		return p.found && unsure && f.ready && !p.isProven(kind) && p.sharesFlows(f)
	}
	pair(func(p *part, f *finding) bool { return overlap(f.likeliest, p.likeliest()) })
	pair((*part).is)
	pair(misplaced)

	for in, p := range d.parts(kind) {
		if f := found[p]; f != nil {
			before := p.likeliest()
			p.follow(f, d.network.Topology(), now)
			if !slices.Equal(before, p.likeliest()) {
				in.forgetPaths()
			}
		} else if i := slices.IndexFunc(findings, func(f *finding) bool { return misplaced(p, f) }); i >= 0 {
			in.drop(p, owner[findings[i]])
		}
		p.found = found[p] != nil
	}
	for _, f := range findings {
		if owner[f] == nil && f.ready {
			for _, p := range d.parts(kind) {
				p.Settled = p.Settled && !p.sharesFlows(f) // Its figure may have included this fault's.
			}
			d.incidentFor(f, now).add(f, d.network.Topology(), now)
		}
	}
	d.joinDirections(kind)
}

// joinDirections makes one incident of two that have turned out to be the two directions of a link.
func (t *tracker) joinDirections(kind correlate.Kind) {
	for i, later := range t.open {
		if later.shown.Kind != kind || later.over() || len(later.parts) > 1 {
			continue
		}
		back := network.Reversed(later.parts[0].likeliest())
		for _, in := range t.open[:i] {
			if in.shown.Kind == kind && !in.over() && len(in.parts) == 1 && overlap(back, in.parts[0].likeliest()) {
				in.parts = append(in.parts, later.parts[0])
				in.looked = time.Time{}
				later.mergedInto = in
				break
			}
		}
	}
}

// isStraggler reports whether a finding has only flows that have yet to show the repair which others
// have shown. They would else seem to have a fault of their own.
func (t *tracker) isStraggler(f *finding, now time.Time) bool {
	if f.kind == correlate.LossFault {
		return false
	}
	for _, p := range t.parts(f.kind) {
		if overlap(f.likeliest, p.hops()) {
			return false
		}
	}
	for _, p := range t.parts(f.kind) {
		elsewhere := func(on *flow) bool {
			_, member := p.members[on.path.ID]
			return !slices.ContainsFunc(p.hops(), on.leg.way.hasHop) && (!member || !on.leg.way.inDoubt())
		}
		if len(p.Hops) > 0 && now.Sub(p.lastSeen) < straggling && !slices.ContainsFunc(f.flows, elsewhere) {
			p.wellSince = time.Time{}
			return true
		}
	}
	return false
}

// parts yields those of a kind that are not repaired.
func (t *tracker) parts(kind correlate.Kind) func(yield func(*incident, *part) bool) {
	return func(yield func(*incident, *part) bool) {
		for _, in := range t.open {
			for _, p := range in.parts {
				if in.shown.Kind == kind && in.mergedInto == nil && !p.repaired() && !yield(in, p) {
					return
				}
			}
		}
	}
}

// incidentFor returns the incident of a finding's link, which may be for its other direction or
// have closed a little while ago, or else a new one.
func (t *tracker) incidentFor(f *finding, now time.Time) *incident {
	concerns := func(in *incident) bool {
		return in.shown.Kind == f.kind && slices.ContainsFunc(in.parts, func(p *part) bool {
			return p.is(f) || overlap(network.Reversed(f.likeliest), p.hops())
		})
	}
	if i := slices.IndexFunc(t.open, concerns); i >= 0 {
		return t.open[i]
	}
	in := newIncident(correlate.Incident{Kind: f.kind, Opened: now})
	if i := slices.IndexFunc(t.closed, concerns); i >= 0 {
		in = newIncident(t.closed[i].shown)
		in.shown.Closed = time.Time{}
		in.shown.Flaps++
		in.returned = true
		t.closed = slices.Delete(t.closed, i, i+1)
	}
	t.open = append(t.open, in)
	t.lastOpened = now
	return in
}

func (d *Diagnoser) toRetrace(in *incident, now time.Time) (paths []*correlate.Observation) {
	if now.Sub(in.retraced) < retraceAfter || !in.shown.Closed.IsZero() {
		return nil
	}
	in.retraced = now
	for _, p := range in.parts {
		for _, w := range p.Witnesses[:min(len(p.Witnesses), mostWitnesses)] {
			if o := d.network.Observation(w.Path); o != nil && len(o.Route().Traced) > 0 {
				paths = append(paths, o)
			}
		}
		for _, hop := range p.hops() {
			var across []*correlate.Observation
			for o := range d.network.Crossing(hop) {
				if len(o.Route().Traced) > 0 {
					across = append(across, o)
				}
			}
			// Those that have not shown the fault are the ones that can clear the hop.
			slices.SortFunc(across, func(a, b *correlate.Observation) int {
				if p.members[a.ID] == p.members[b.ID] {
					return a.ID.Compare(b.ID)
				} else if p.members[a.ID] {
					return 1
				}
				return -1
			})
			paths = append(paths, across[:min(len(across), retraceEach)]...)
		}
	}
	return paths
}
