// Package monitor holds what the controller knows about the network: each
// agent's sessions and liveness, both ends of each path joined, and the
// incidents. It shows all that as a YANG tree.
//
// It has no I/O, no clock and no goroutines. Each input comes with the time on
// the controller's monotonic clock, and agents' clocks decide nothing.
package monitor

import (
	"log/slog"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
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
	// Notify is told of each change to the tree, in order.
	Notify func(at yangtree.Path, before, after *yangtree.Node)
	// Watched reports whether Notify has to be told of the changes at a path.
	Watched func(yangtree.Path) bool
	// Record is told when an incident opens, changes or closes, and Forget when a
	// closed one makes room for another.
	Record func(correlate.Incident)
	Forget func(id string)
	// Revise is told when late reports correct only an incident's times, which is no news.
	Revise func(correlate.Incident)
	// Replaying, if set, reports whether AdoptPast may be called soon.
	Replaying func() bool
	// Deaf, if set, puts off diagnoses while it reports that agents may be unheard through no fault of theirs.
	Deaf func() bool
	// Trace, if set, starts a traceroute, whose result must be given to Traced.
	Trace func(TraceRequest)
	Log   *slog.Logger
}

// Monitor is the state of one network. Only State and the samples are safe for
// concurrent use.
type Monitor struct {
	config  Config
	tree    tree
	network network

	reporter reporter
	// joining holds the two ends of the path that is being joined.
	joining [2]bus.Session

	// ingresses finds an ingress session by how its egress knows it.
	ingresses map[peer]*session
	// learners are the LSPs whose hops come from routes.
	learners map[*path]bool
	// What an input has touched, and flush has yet to bring up to date.
	dirtyPaths    map[*path]bool
	dirtySessions map[sessionID]bool
	// dirtyTrees wait for the next tick, since surveying one takes all its tails.
	dirtyTrees map[*multicast]bool

	tracer    tracer
	tracker   *correlate.Tracker            // nil on standby
	incidents map[string]correlate.Incident // of those that are shown, by id
	closed    []string                      // ids, oldest first
	changed   bool                          // since the last diagnosis
	review    time.Time
	late      late

	lastTick time.Time
	// deafUntil holds off verdicts of silence after a stall of our own.
	deafUntil time.Time
}

// New returns a Monitor with an empty intent, on standby.
func New(c Config, now time.Time) *Monitor {
	m := &Monitor{
		config: c, network: newNetwork(), ingresses: map[peer]*session{}, learners: map[*path]bool{},
		dirtyPaths: map[*path]bool{}, dirtySessions: map[sessionID]bool{}, dirtyTrees: map[*multicast]bool{},
		reporter: newReporter(), incidents: map[string]correlate.Incident{}, lastTick: now,
	}
	m.tree.init(c)
	return m
}

// State returns a root that has at least the state under a path, which may hold wildcards.
func (m *Monitor) State(path yangtree.Path) *yangtree.Node {
	return yangtree.Merge(yangtree.Merge(m.tree.root.Load(), m.tree.lsps.read(path)), m.tree.sessions.read(path))
}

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
	if !m.stalled(now) { // The tick excuses a stall itself.
		m.excuse(now)
	}
}

func (m *Monitor) stalled(now time.Time) bool { return now.Sub(m.lastTick) > stallLimit }

func (m *Monitor) excuse(now time.Time) {
	for _, n := range m.network.nodes {
		n.staleSince = earlier(now, n.staleSince.Add(now.Sub(m.lastTick)))
	}
}

// Tick reaches the verdicts that are due, and returns when to call it next. It
// should also be called soon after any input.
func (m *Monitor) Tick(now time.Time) (next time.Time) {
	if m.stalled(now) {
		m.deafUntil = now.Add(stallLimit)
		m.excuse(now)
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

	m.checkPushes(now)
	m.reportOverloads()
	review := m.diagnose(now)
	m.tree.sessions.expire(now)
	m.tree.lsps.expire(now)
	if m.tree.catchUp(now) {
		next = now.Add(catchUpPause)
	}
	return earlier(earlier(next, review), m.startTraces(now))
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
	drain(&m.dirtyPaths, func(p *path) {
		if m.network.paths[p.Name] == p { // Joining an LSP may remove some of its paths.
			m.join(p, now)
		}
	})
	drain(&m.dirtySessions, m.showForeign)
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
