// Package monitor holds what the controller knows about the network. It passes each input to
// the part that it concerns, and what that changes on to the others:
//
//   - agents follows each agent's liveness and config;
//   - paths joins the agents' sessions into paths, with the help of each Kind;
//   - links joins each link's carrier and its own session;
//   - routes finds the hops that the intent does not give;
//   - measured has the agents' numbers: loss, delay and size;
//   - incidents has all that diagnosed, by package correlate and by package grey;
//   - view shows it as a YANG tree.
//
// It has no I/O, no clock and no goroutines. Each input comes with the time on
// the controller's monotonic clock, and agents' clocks decide nothing.
package monitor

import (
	"iter"
	"log/slog"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/grey"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/agents"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/incidents"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/links"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/measured"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/paths"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/view"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/internal/network"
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
	Kinds []Kind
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
	Trace func(routes.TraceRequest)
	Log   *slog.Logger
}

// Kind is how the paths of one kind are monitored.
type Kind struct {
	Name network.Kind
	// Sessions are the kinds of session that the ends of its paths have.
	Sessions []bus.Kind
	// New returns the kind's part in one monitor.
	New func(Parts) paths.Kind
}

// Parts are those of a monitor that a kind works with.
type Parts struct {
	Topology *network.Topology
	Paths    *paths.Table
	Links    *links.Table
	Routes   *routes.Finder
	View     *view.View
	// Incidents is only to be followed.
	Incidents *incidents.List
}

// Monitor is the state of one network. Only State and Samples are safe for concurrent use.
type Monitor struct {
	config Config

	// The intent.
	topology    *network.Topology
	entries     map[network.PathID]intended.Entry
	maintenance map[string]*intended.Window // of links and nodes

	agents     agents.Set
	paths      *paths.Table
	links      *links.Table
	routes     *routes.Finder
	measured   *measured.Table
	incidents  *incidents.List
	grey       *grey.Diagnoser
	view       *view.View
	kinds      map[network.Kind]paths.Kind
	diagnosers []correlate.Diagnoser

	outages map[string]*correlate.Outage // by link
	faults  selfcheck.Board

	// A diagnosis is due if the evidence has changed since the last one, and at review.
	changed bool
	review  time.Time

	lastTick time.Time
	// deafUntil holds off verdicts of silence after a stall of our own.
	deafUntil time.Time
}

// New returns a Monitor with an empty intent, on standby.
func New(c Config, now time.Time) *Monitor {
	m := &Monitor{
		config:      c,
		topology:    network.NewTopology(),
		entries:     map[network.PathID]intended.Entry{},
		maintenance: map[string]*intended.Window{},
		agents:      agents.Set{},
		view:        view.New(view.Config{Notify: c.Notify, Watched: c.Watched, Log: c.Log}),
		kinds:       map[network.Kind]paths.Kind{},
		outages:     map[string]*correlate.Outage{},
		faults:      selfcheck.Board{},
		lastTick:    now,
	}
	m.paths = paths.NewTable(m.agents, m.view)
	m.measured = measured.NewTable(m.paths, m.view)
	m.links = links.NewTable(m.view)
	m.routes = routes.NewFinder(m.paths, m.topology, c.Trace)
	m.incidents = incidents.NewList(incidents.Config{
		View: m.view, Record: c.Record, Revise: c.Revise, Forget: c.Forget, Replaying: c.Replaying, LastLive: m.agents.LastLive,
	})
	m.startGrey()
	for _, kind := range c.Kinds {
		part := kind.New(Parts{Topology: m.topology, Paths: m.paths, Links: m.links, Routes: m.routes, View: m.view, Incidents: m.incidents})
		m.kinds[kind.Name] = part
		m.paths.Register(kind.Name, part, kind.Sessions)
		m.diagnosers = append(m.diagnosers, part.Diagnosers()...)
	}
	return m
}

// State returns a root that has at least the state under a path, which may hold wildcards.
func (m *Monitor) State(path yangtree.Path) *yangtree.Node { return m.view.State(path) }

// Samples is for counting the entries of a large list, such as /sessions/session or /network/lsps,
// without rendering them all. It yields a root with one entry for each set that metrics do not
// tell apart, and the size of the set.
func (m *Monitor) Samples(list string) iter.Seq2[*yangtree.Node, int] {
	return m.view.Samples(yangtree.MustPath(list))
}

// Behind is called before a tick if events are waiting to be taken in. The time since
// the last tick then does not count against an agent whose state we lack.
func (m *Monitor) Behind(now time.Time) {
	if !m.stalled(now) { // The tick allows for a stall itself.
		m.grantStallGrace(now)
	}
}

func (m *Monitor) stalled(now time.Time) bool { return now.Sub(m.lastTick) > stallLimit }

func (m *Monitor) grantStallGrace(now time.Time) {
	for _, a := range m.agents {
		a.Extend(now.Sub(m.lastTick), now)
	}
}

// Tick reaches the verdicts that are due, and returns when to call it next. It
// should also be called soon after any input.
func (m *Monitor) Tick(now time.Time) (next time.Time) {
	if m.stalled(now) {
		m.deafUntil = now.Add(stallLimit)
		m.grantStallGrace(now)
	}
	m.lastTick = now
	next = m.checkAgents(now)
	if m.routes.ExpireFailures(now) {
		m.changed = true
	}
	m.flush(now)
	m.measured.Expire(now)

	m.SetFaults(selfcheck.Config, m.agents.Refusals(m.faults, now))
	m.SetFaults(selfcheck.Overload, m.agents.Overloads())
	next = earlier(next, m.diagnose(now))
	if m.view.Tick(now) {
		next = earlier(next, now.Add(catchUpPause))
	}
	return earlier(next, m.routes.StartTraces(now))
}

// checkAgents notices those that have gone missing. It returns when to look again.
func (m *Monitor) checkAgents(now time.Time) (next time.Time) {
	next = now.Add(tickInterval)
	if now.Before(m.deafUntil) {
		return earlier(next, m.deafUntil)
	}
	for name, a := range m.agents {
		changes, due := a.Check(now)
		m.follow(m.paths.Node(name), changes, now)
		next = earlier(next, due)
	}
	return next
}

// earlier returns the earlier time, of which b may be zero for never.
func earlier(a, b time.Time) time.Time {
	if !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

// flush joins the paths that an input has touched.
func (m *Monitor) flush(now time.Time) {
	if m.paths.Flush(now) {
		m.changed = true
	}
}
