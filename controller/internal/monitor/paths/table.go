// Package paths keeps the monitored paths and the sessions that agents report, and joins each
// path again when one of its sessions changes. Which sessions make a path is up to its Kind.
package paths

import (
	"iter"
	"maps"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/agents"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/report"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/view"
	"github.com/pathpulse/pathpulse/controller/internal/multimap"
	"github.com/pathpulse/pathpulse/internal/network"
)

// Table has all paths, whatever their kind.
type Table struct {
	agents   agents.Set
	view     *view.View
	reporter report.Reporter
	// kinds has the kind of path that each kind of session belongs to.
	kinds map[bus.Kind]registered

	nodes    map[string]*Node
	paths    map[network.PathID]*Path
	troubled map[*correlate.Observation]bool
	crossing multimap.Map[network.Hop, *correlate.Observation]

	onRemove []func(*Path)
	onJoin   func(*Path, time.Time)

	// departures are the moves of the last departuresKept, in order.
	departures []correlate.Departure
	// falls have ended, and no diagnosis has taken them yet.
	falls []*correlate.Observation
	// now is the time of the latest Flush.
	now time.Time

	// What an input has touched, and Flush has yet to bring up to date.
	dirtyPaths    map[*Path]bool
	dirtySessions map[sessionID]bool
	// joining holds the two ends of the path that is being joined.
	joining [2]bus.Session
}

type registered struct {
	name network.Kind
	Sessions
}

// NewTable returns one with no paths, which shows their sessions in a view.
func NewTable(all agents.Set, v *view.View) *Table {
	return &Table{
		agents:        all,
		view:          v,
		reporter:      report.NewReporter(),
		kinds:         map[bus.Kind]registered{},
		nodes:         map[string]*Node{},
		paths:         map[network.PathID]*Path{},
		troubled:      map[*correlate.Observation]bool{},
		dirtyPaths:    map[*Path]bool{},
		dirtySessions: map[sessionID]bool{},
	}
}

// Register hands some kinds of session to a kind of path.
func (t *Table) Register(name network.Kind, kind Sessions, sessions []bus.Kind) {
	for _, s := range sessions {
		if first, shared := t.kinds[s]; shared {
			t.kinds[s] = registered{first.name, eitherKind{first.Sessions, kind}}
		} else {
			t.kinds[s] = registered{name, kind}
		}
	}
}

// Now returns the time of the latest Flush.
func (t *Table) Now() time.Time { return t.now }

// Troubled yields the observations of which Troubled is true.
func (t *Table) Troubled() iter.Seq[*correlate.Observation] { return maps.Keys(t.troubled) }

// Crossing yields the observations of all paths that cross a hop, on their way there or back.
func (t *Table) Crossing(hop network.Hop) iter.Seq[*correlate.Observation] {
	return t.crossing.All(hop)
}

// EndingAt yields the observations of the paths that start or end at a node, but for those that the intent holds down.
func (t *Table) EndingAt(node string) iter.Seq[*correlate.Observation] {
	return func(yield func(*correlate.Observation) bool) {
		if t.nodes[node] == nil {
			return
		}
		for p := range t.nodes[node].paths {
			if !p.AdminDown && !yield(&p.Observation) {
				return
			}
		}
	}
}

// Observation returns nil if there is no such path.
func (t *Table) Observation(id network.PathID) *correlate.Observation {
	if p := t.paths[id]; p != nil {
		return &p.Observation
	}
	// Until a path's ingress is heard, its members may all still be there.
	for name := range network.MemberOf(id.Name) {
		if p := t.paths[network.PathID{Kind: id.Kind, Name: name}]; p != nil && p.HasMembers && p.Status == correlate.Stale {
			return &p.Observation
		}
	}
	return nil
}

// Rejoin has a path joined at the next Flush. Nil is ignored.
func (t *Table) Rejoin(p *Path) {
	if p != nil {
		t.dirtyPaths[p] = true
	}
}

// Flush brings what an input touched up to date, and reports whether any path was among that.
// Paths go first, since they decide which sessions are shown under their own names.
func (t *Table) Flush(now time.Time) (joined bool) {
	t.now = now
	t.forgetDepartures(now)
	joined = len(t.dirtyPaths) > 0
	drain(&t.dirtyPaths, func(p *Path) {
		if t.paths[p.ID] == p { // Joining one path may remove others.
			t.Join(p, now)
		}
	})
	drain(&t.dirtySessions, t.showUnclaimed)
	return joined
}

// OnJoin has a function told of each path that has been joined.
func (t *Table) OnJoin(tell func(*Path, time.Time)) { t.onJoin = tell }

// Join joins a path at once.
func (t *Table) Join(p *Path, now time.Time) {
	p.owner.Join(now)
	p.Pending = p.Near.Node.unconfigured[p] || p.Far.Node.unconfigured[p]
	if fall := p.TakeFall(); fall != nil && len(t.falls) < maxFalls {
		t.falls = append(t.falls, fall)
	}
	if t.onJoin != nil {
		t.onJoin(p, now)
	}
	if p.Troubled() {
		t.troubled[&p.Observation] = true
	} else {
		delete(t.troubled, &p.Observation)
	}
}

// drain empties a set, and then visits what it held. Visits may add to it.
func drain[K comparable](set *map[K]bool, visit func(K)) {
	var few [4]K
	held := few[:0]
	for key := range *set {
		held = append(held, key)
	}
	if clear(*set); len(held) > len(few) {
		*set = map[K]bool{} // Walking a map that was once large stays slow.
	}
	for _, key := range held {
		visit(key)
	}
}
