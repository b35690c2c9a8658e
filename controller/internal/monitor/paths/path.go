package paths

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/internal/network"
)

// Path is what paths of all kinds have. Each kind embeds it in a type of its own.
type Path struct {
	correlate.Observation
	// Near is the end at the ingress, and Far the one at the egress.
	Near, Far End
	// HasMembers says that further paths may be named after this one, by network.MemberName.
	HasMembers bool
	// Reversed says that the model shows it the other way round, as it does a link whose near end is z.
	Reversed bool

	owner Joiner
}

// Joiner is a kind's own type of path.
type Joiner interface {
	// Join brings the observation, and what is shown of it, up to date with the path's sessions.
	Join(now time.Time)
}

// Init gives a new path its ends, and the value that embeds it.
func (p *Path) Init(owner Joiner, near, far End) {
	p.owner = owner
	p.Near, p.Far = near, far
}

// Owner returns the value that embeds it.
func (p *Path) Owner() Joiner { return p.owner }

func (p *Path) ends() [2]*End { return [2]*End{&p.Near, &p.Far} }

// Find returns a path as the type that its kind has for it, or nil.
func Find[P Joiner](t *Table, id network.PathID) (found P) {
	if p := t.paths[id]; p != nil {
		found, _ = p.owner.(P)
	}
	return found
}

// Place gives a path, new or not, its intent. Its ends then wait for their config.
func (t *Table) Place(p *Path, intent *intended.Path, now time.Time) {
	t.Add(p, intent, now)
	for _, e := range p.ends() {
		if e.Node.Managed() {
			e.Node.unconfigured[p] = true
		}
	}
	t.Rejoin(p)
}

// Add is Place for a path that an agent has found by itself, and that the caller will join.
func (t *Table) Add(p *Path, intent *intended.Path, now time.Time) {
	p.ID = intent.ID
	p.Ingress, p.Egress = intent.Ingress, intent.Egress
	p.Detection = intent.Detection
	p.Measuring = intent.Measuring
	p.Polled = intent.Polled
	p.AdminDown = intent.AdminDown
	t.paths[p.ID] = p
	for _, e := range p.ends() {
		e.Node.paths[p] = true
	}
	if len(intent.Hops) > 0 {
		t.SetRoute(p, network.Route{Source: network.FromIntent, Hops: intent.Hops, Since: now}, now)
	} else {
		t.ExpireRoute(p, network.FromIntent, now)
	}
}

// OnRemove has a function told of each path that is about to go.
func (t *Table) OnRemove(tell func(*Path)) { t.onRemove = append(t.onRemove, tell) }

// Remove drops a path, and hides its ends.
func (t *Table) Remove(p *Path) {
	for _, tell := range t.onRemove {
		tell(p)
	}
	for _, e := range p.ends() {
		t.ShowEnd(e, nil)
		delete(e.Node.paths, p)
		delete(e.Node.unconfigured, p)
		delete(e.Node.awaitingHeartbeat, p)
	}
	t.indexHops(p, p.Route().AllHops(), p.Back, false)
	if p.Parent != "" {
		t.noteDeparture(p, p.Route().AllHops(), nil, t.now)
	}
	delete(t.paths, p.ID)
	delete(t.troubled, &p.Observation)
	delete(t.dirtyPaths, p)
}

// SetRoute takes what one source says of a path's route.
func (t *Table) SetRoute(p *Path, r network.Route, now time.Time) {
	before := p.Route()
	if len(before.Hops) == 0 && len(p.Former) > 0 {
		before = p.Former[0]
	}
	t.move(p, func() { p.SetRoute(r, now) })
	if after := p.Route(); len(after.Hops) > 0 && !after.SameWay(before) {
		t.noteDeparture(p, before.AllHops(), after.AllHops(), now)
	}
}

// ExpireRoute notes that what a source said of a path's route no longer holds.
func (t *Table) ExpireRoute(p *Path, source network.Source, now time.Time) {
	t.move(p, func() { p.ExpireRoute(source, now) })
}

// SetBack gives a path the hops of its way back, or nil.
func (t *Table) SetBack(p *Path, back []network.Hop, now time.Time) {
	t.move(p, func() { p.SetBack(back, now) })
}

// move keeps the index of hops in step with a change to a path.
func (t *Table) move(p *Path, change func()) {
	route, back := p.Route(), p.Back
	change()
	if !route.SameWay(p.Route()) || !slices.Equal(back, p.Back) {
		t.indexHops(p, route.AllHops(), back, false)
		t.indexHops(p, p.Route().AllHops(), p.Back, true)
	}
}

func (t *Table) indexHops(p *Path, hops, back []network.Hop, present bool) {
	for _, way := range [...][]network.Hop{hops, back} {
		for _, hop := range way {
			t.crossing.Set(hop, &p.Observation, present)
		}
	}
}
