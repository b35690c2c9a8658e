// Package routes finds the routes that the intent does not give, and keeps them true as the network
// moves. Its parts are:
//
//   - forwarding, the tables that agents report;
//   - sighting, a traceroute's replies as routers and links;
//   - join, which makes a path's route of both;
//   - pacing, which says when a traceroute may start.
//
// This package knows which paths each of those concerns, and when a path or a tree has to be traced again.
package routes

import (
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/agents"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/paths"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/forwarding"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/sighting"
	"github.com/pathpulse/pathpulse/controller/internal/multimap"
	"github.com/pathpulse/pathpulse/internal/network"
)

// Finder follows the routes of the paths that their kinds have it Track.
type Finder struct {
	table    *paths.Table
	topology *network.Topology
	tracked  map[*correlate.Observation]*Sources

	routers forwarding.Routers
	// readers has the paths that depend on each entry of each router's table.
	readers  map[*forwarding.Router]*multimap.Map[forwarding.Key, *Sources]
	lastMove time.Time

	// traced has the paths that the tables alone do not settle, by their ends. They may depend on
	// any part of the topology.
	traced multimap.Map[endpoints, *Sources]
	// entering has those of them that can share a trace, by where they leave the tables.
	entering multimap.Map[stretch, *Sources]

	tracer
	treeTracer
	signs
}

type endpoints struct{ ingress, egress string }

// stretch is where the packets of a FEC enter routers whose tables are not known.
type stretch struct {
	node string
	fec  forwarding.Key
}

// NewFinder returns a Finder that starts traceroutes with trace. If that is nil, it runs none.
func NewFinder(table *paths.Table, topology *network.Topology, trace func(TraceRequest)) *Finder {
	return &Finder{
		table:      table,
		topology:   topology,
		tracked:    map[*correlate.Observation]*Sources{},
		routers:    forwarding.NewRouters(topology),
		readers:    map[*forwarding.Router]*multimap.Map[forwarding.Key, *Sources]{},
		tracer:     newTracer(trace),
		treeTracer: newTreeTracer(),
		signs:      newSigns(),
	}
}

// AgentChanged follows the changes to a node's agent.
func (f *Finder) AgentChanged(a *agents.Agent, c agents.Changes, now time.Time) {
	if c.Has(agents.SessionsVoid) {
		r := f.routers.Get(a.Name)
		f.rejoinReaders(r, r.Forget())
	}
	if c.Has(agents.LivenessChanged) {
		r := f.routers.Get(a.Name)
		f.rejoinReaders(r, r.SetLive(a.Liveness == agents.Live))
	}
	if c.Has(agents.CarrierChanged) {
		f.followCarriers(a, now)
	}
}

// Event follows an agent's event, after AgentChanged. It reports whether Withdrawn or LastMove may have changed.
func (f *Finder) Event(e *bus.Event, now time.Time) bool {
	f.followLinkSessions(e, now)
	r := f.routers.Get(e.Node)
	changes := r.Event(e, now)
	f.rejoinReaders(r, changes)
	if changes.Moved {
		f.lastMove = now
		f.tableChanged(now)
	}
	return changes.All || len(changes.Keys) > 0
}

func (f *Finder) rejoinReaders(r *forwarding.Router, c forwarding.Changes) {
	readers := f.readers[r]
	switch {
	case readers == nil:
	case c.All:
		for s := range readers.Values() {
			s.outdate()
		}
	default:
		for _, key := range c.Keys {
			for s := range readers.All(key) {
				s.outdate()
			}
		}
	}
}

// TopologyChanged has the routes joined again whose next hops or traces may name other links now.
func (f *Finder) TopologyChanged() {
	for _, r := range f.routers.ByName {
		f.rejoinReaders(r, r.TopologyChanged())
	}
	placed := map[*sighting.Sighting]*sighting.Sighting{nil: nil}
	for s := range f.traced.Values() {
		if _, done := placed[s.sighting]; !done {
			placed[s.sighting] = sighting.Place(f.topology, s.sighting.Trace)
		}
		s.sighting = placed[s.sighting]
		s.outdate()
	}
}

// Withdrawn returns since when no live agent has had a route to a node's loopback, though some had.
// Otherwise it returns zero. An agent with no route to anywhere is itself cut off, and has no say.
func (f *Finder) Withdrawn(node string) time.Time { return f.routers.Withdrawn(node) }

// LastMove returns when a next hop last changed in any table, or zero. Its first report is no change.
func (f *Finder) LastMove() time.Time { return f.lastMove }

// Traces holds what traceroute found, by path.
type Traces struct {
	lsps  map[network.PathID]*sighting.Sighting
	tails map[network.PathID]network.Route
}

// SteadyTraces returns those of the paths whose labels do not follow the kernel's routes.
func (f *Finder) SteadyTraces() Traces {
	traces := Traces{lsps: map[network.PathID]*sighting.Sighting{}, tails: map[network.PathID]network.Route{}}
	for s := range f.traced.Values() {
		if s.sighting != nil && !s.method.kernel() && !s.method.Multipath {
			traces.lsps[s.path.ID] = s.sighting
		}
	}
	for _, t := range f.trees {
		for _, tail := range t.tails {
			if t.learns && len(tail.Hops) > 0 {
				traces.tails[tail.ID] = tail.Route()
			}
		}
	}
	return traces
}

// Restore takes over the traces of another Finder with the same paths and topology.
func (f *Finder) Restore(traces Traces, now time.Time) {
	for id, route := range traces.tails {
		route.Since = now
		f.table.SetRoute(f.trees[id.Name].tails[id.Tail].Path, route, now)
	}
	for id, seen := range traces.lsps {
		if s := f.tracked[f.table.Observation(id)]; s != nil {
			s.sighting = seen
			s.outdate()
		}
	}
}
