// Package monitor holds what the controller knows about the network: each
// agent's sessions and liveness, both ends of each path joined, and the
// incidents. It keeps all that as a YANG tree.
//
// It has no I/O, no clock and no goroutines. Each input comes with the time on
// the controller's monotonic clock, and agents' clocks decide nothing.
package monitor

import (
	"log/slog"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/yangtree"
)

const (
	// tickInterval is the longest time between ticks, so that one that comes more
	// than stallLimit after the last shows that the controller was not running.
	tickInterval = time.Second
	stallLimit   = 2 * time.Second
	// catchUpPause lets inputs in between two parts of a backlog.
	catchUpPause = 2 * time.Millisecond
)

// Config configures a Monitor. Its functions must not block.
type Config struct {
	// IncidentPrefix starts the ids of new incidents.
	IncidentPrefix string
	// Incidents are those from before a restart, open and closed.
	Incidents []correlate.Incident

	// Notify is told of each change to the tree, in order.
	Notify func(at yangtree.Path, before, after *yangtree.Node)
	// Record is told when an incident opens, changes or closes, and Forget when a
	// closed one makes room for another.
	Record func(correlate.Incident)
	Forget func(id string)
	// Trace, if set, starts a traceroute, whose result must be given to Traced.
	Trace func(TraceRequest)
	Log   *slog.Logger
}

// Monitor is the state of one network. Only State is safe for concurrent use.
type Monitor struct {
	config  Config
	tree    tree
	network network

	// ingresses finds an ingress session by how its egress knows it.
	ingresses map[peer]*session
	// learners are the LSPs whose hops come from routes.
	learners map[*path]bool
	// What an input has touched, and flush has yet to bring up to date.
	dirtyPaths    map[*path]bool
	dirtySessions map[sessionID]bool
	// dirtyTrees wait for the next tick, since surveying one takes all its tails.
	dirtyTrees map[*multicast]bool

	tracer  tracer
	tracker *correlate.Tracker
	closed  []string // ids, oldest first
	changed bool     // since the last diagnosis
	review  time.Time

	lastTick time.Time
	// deafUntil holds off verdicts of silence after a stall of our own.
	deafUntil time.Time
}

// New returns a Monitor with an empty intent.
func New(c Config, now time.Time) *Monitor {
	m := &Monitor{
		config: c, network: newNetwork(), ingresses: map[peer]*session{}, learners: map[*path]bool{},
		dirtyPaths: map[*path]bool{}, dirtySessions: map[sessionID]bool{}, dirtyTrees: map[*multicast]bool{},
		lastTick: now,
	}
	m.tree.init(c)
	m.resumeIncidents(now)
	return m
}

// State returns the root of the state tree.
func (m *Monitor) State() *yangtree.Node { return m.tree.root.Load() }

// Commit follows a change of intent.
func (m *Monitor) Commit(change *compile.Change, revision uint64, now time.Time) {
	for name, intent := range change.Nodes {
		m.setNode(m.node(name), intent, now)
	}
	for name, crossings := range change.Links {
		m.setLink(name, crossings, now)
	}
	if len(change.Nodes)+len(change.Links) > 0 {
		m.relearn()
	}
	for name, intent := range change.Paths {
		m.setPath(name, intent, now)
	}
	for name, intent := range change.Trees {
		m.setTree(name, intent, now)
	}
	for name, intent := range change.Pseudowires {
		m.setPseudowire(name, intent, now)
	}
	for name, links := range change.RiskGroups {
		if m.network.riskGroups[name] = links; len(links) == 0 {
			delete(m.network.riskGroups, name)
		}
	}
	for name, window := range change.Maintenance {
		if m.network.maintenance[name] = window; window == nil {
			delete(m.network.maintenance, name)
		}
	}
	for name := range change.Routers {
		m.expect(m.node(name), revision)
	}
	for name := range change.Nodes {
		m.tree.putNode(m.node(name))
	}
	m.flush(now)
	m.tree.putRevision(revision)
	m.tree.write(len(m.tree.queue)) // Whoever committed will read next.
	m.changed = true
}

// Behind is called before a tick if events are waiting to be taken in. The time since
// the last tick then does not count against an agent whose state we lack.
func (m *Monitor) Behind(now time.Time) {
	for _, n := range m.network.nodes {
		n.staleSince = earlier(now, n.staleSince.Add(now.Sub(m.lastTick)))
	}
}

// Tick reaches the verdicts that are due, and returns when to call it next. It
// should also be called soon after any input.
func (m *Monitor) Tick(now time.Time) (next time.Time) {
	if now.Sub(m.lastTick) > stallLimit {
		m.deafUntil = now.Add(stallLimit)
		m.Behind(now)
	}
	m.lastTick, next = now, now.Add(tickInterval)
	for _, n := range m.network.nodes {
		next = earlier(next, m.checkAgent(n, now))
		m.forgiveTrace(n, now)
	}
	m.flush(now)
	for t := range m.dirtyTrees {
		m.tree.putMulticast(t)
	}
	clear(m.dirtyTrees)

	if m.changed || !m.review.IsZero() && !now.Before(m.review) {
		outcome := m.tracker.Update(&m.network, now)
		m.changed, m.review, m.tracer.wanted = false, outcome.Review, outcome.Untraced
		for _, incident := range outcome.Changed {
			m.showIncident(incident)
			m.config.Record(incident)
		}
	}
	if m.tree.catchUp(now) {
		next = now.Add(catchUpPause)
	}
	return earlier(earlier(next, m.review), m.startTraces(now))
}

// earlier returns the earlier time, of which b may be zero for never.
func earlier(a, b time.Time) time.Time {
	if !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// flush brings what an input touched up to date. Paths go first, since they
// decide which sessions are shown under their own names.
func (m *Monitor) flush(now time.Time) {
	// New maps, since walking one that was once large stays slow.
	if paths := m.dirtyPaths; len(paths) > 0 {
		m.dirtyPaths = map[*path]bool{}
		for p := range paths {
			if m.network.paths[p.Name] == p { // Joining an LSP may remove some of its paths.
				m.join(p, now)
			}
		}
	}
	if sessions := m.dirtySessions; len(sessions) > 0 {
		m.dirtySessions = map[sessionID]bool{}
		for id := range sessions {
			m.showForeign(id)
		}
	}
}
