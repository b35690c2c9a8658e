// Package live runs the monitor in real time. The monitor itself has no clock, lock or I/O.
// This package gives it all three, so that the other parts may call it from any goroutine.
package live

import (
	"iter"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/monitor"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/measured"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes"
	"github.com/pathpulse/pathpulse/controller/internal/registry"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/controller/internal/syncstate"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/network/trend"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Config configures a Monitor. Its functions are called with the monitor locked, and must
// not block.
type Config struct {
	// Notify is told of each change to the state tree, in order.
	Notify func(at yangtree.Path, before, after *yangtree.Node)
	// Watched reports whether Notify has to be told of the changes at a path.
	Watched func(yangtree.Path) bool
	// Forgotten is told when an incident leaves the state tree.
	Forgotten func(id string)
	// Behind reports whether events are waiting to be taken in.
	Behind func() bool
	// Deaf reports whether agents may be unheard through no fault of theirs.
	Deaf func() bool
	// Replaying reports whether AdoptPast may be called soon.
	Replaying func() bool
	// Traced is given the answers to each of the monitor's traces of an LSP, without the lock.
	Traced func(from string, answers []*probe.Answer)
	Log    *slog.Logger
}

// Recorder takes the changes to incidents while this controller leads. Its methods are
// called with the monitor locked, and must not block.
type Recorder interface {
	// Record is called when an incident opens, changes or closes.
	Record(correlate.Incident)
	// Revise is called when late reports correct only an incident's times.
	Revise(correlate.Incident)
	// Forget is called when a closed incident makes room for another.
	Forget(id string)
}

// Monitor is a monitor.Monitor that is safe for concurrent use, and has the same methods
// without their time argument.
type Monitor struct {
	config Config
	// traces has room for all the requests that the monitor can have open.
	traces chan routes.TraceRequest
	// wake has an item if there has been an input since the last tick.
	wake chan struct{}
	// inputs counts those that gather has yet to see.
	inputs atomic.Int64
	// lastTick is nil until Run starts.
	lastTick atomic.Pointer[time.Time]

	mu      sync.Mutex
	monitor *monitor.Monitor
	// recorder is nil on standby, when the monitor diagnoses nothing.
	recorder Recorder
}

// New returns a Monitor with an empty intent, on standby.
func New(c Config) *Monitor {
	m := &Monitor{config: c, traces: make(chan routes.TraceRequest, routes.MaxTraces), wake: make(chan struct{}, 1)}
	m.monitor = registry.Kinds.NewMonitor(monitor.Config{
		Notify:    c.Notify,
		Watched:   c.Watched,
		Record:    func(in correlate.Incident) { m.recorder.Record(in) },
		Revise:    func(in correlate.Incident) { m.recorder.Revise(in) },
		Forget:    m.forget,
		Trace:     func(r routes.TraceRequest) { m.traces <- r },
		Deaf:      c.Deaf,
		Replaying: c.Replaying,
		Log:       c.Log,
	}, time.Now())
	return m
}

func (m *Monitor) forget(id string) {
	m.config.Forgotten(id)
	if m.recorder != nil {
		m.recorder.Forget(id)
	}
}

// input calls the monitor under the lock, and has it tick soon after.
func (m *Monitor) input(call func(now time.Time)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	call(time.Now())
	m.inputs.Add(1)
	select {
	case m.wake <- struct{}{}:
	default:
	}
}

// State returns a root that has at least the state under a path. It takes no lock.
func (m *Monitor) State(path yangtree.Path) *yangtree.Node { return m.monitor.State(path) }

// MeasuredState is State with the figures. It takes no lock.
func (m *Monitor) MeasuredState(path yangtree.Path) *yangtree.Node {
	return m.monitor.MeasuredState(path)
}

// SessionSamples yields the sessions for the metrics. It takes no lock.
func (m *Monitor) SessionSamples() iter.Seq2[*yangtree.Node, int] {
	return m.monitor.Samples("/sessions/session")
}

// LSPSamples yields the LSPs for the metrics. It takes no lock.
func (m *Monitor) LSPSamples() iter.Seq2[*yangtree.Node, int] {
	return m.monitor.Samples("/network/lsps")
}

// Summaries sums up the figures for the metrics. It takes no lock.
func (m *Monitor) Summaries() map[network.Kind]measured.Summary { return m.monitor.Summaries() }

// Commit follows a change of intent.
func (m *Monitor) Commit(change *intended.Change, revision uint64) {
	m.input(func(now time.Time) { m.monitor.Commit(change, revision, now) })
}

// Event takes an agent's event. Current says that the node's events add up to its present.
func (m *Monitor) Event(e bus.Event, current bool) {
	m.input(func(now time.Time) { m.monitor.Event(e, current, now) })
}

// Measurements takes a message of an agent's numbers. They can wait for the next tick, and are no
// part of a flood of events.
func (m *Monitor) Measurements(message *bus.Measurements) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.monitor.Measurements(message, time.Now())
}

// Trend returns the last hour of a path's loss and delay.
func (m *Monitor) Trend(id network.PathID) []trend.Point {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.monitor.Trend(id, time.Now())
}

// Polled takes the sessions of a foreign router.
func (m *Monitor) Polled(node string, sessions []bus.Session) {
	m.input(func(now time.Time) { m.monitor.Polled(node, sessions, now) })
}

// Synced takes how a router's config compares with the intent.
func (m *Monitor) Synced(node string, status syncstate.Status) {
	m.input(func(now time.Time) { m.monitor.Synced(node, status, now) })
}

// SetFaults implements selfcheck.Reporter.
func (m *Monitor) SetFaults(topic selfcheck.Topic, faults []selfcheck.Fault) {
	m.input(func(time.Time) { m.monitor.SetFaults(topic, faults) })
}

// SetDuplicates reports the names that several agents use, and shows them on their nodes.
func (m *Monitor) SetDuplicates(faults []selfcheck.Fault) {
	m.input(func(time.Time) {
		m.monitor.SetFaults(selfcheck.DuplicateAgent, faults)
		m.monitor.ShowDuplicates(faults)
	})
}

// Lead has the monitor diagnose until StandBy. It carries on with the stored incidents,
// and starts the ids of new ones with a prefix.
func (m *Monitor) Lead(recorder Recorder, prefix string, stored []correlate.Incident) {
	m.input(func(now time.Time) {
		m.recorder = recorder
		m.monitor.Lead(prefix, stored, now)
	})
}

// StandBy leaves the diagnosis to another controller. The Recorder gets no call after it.
func (m *Monitor) StandBy() {
	m.input(func(time.Time) {
		m.monitor.StandBy()
		m.recorder = nil
	})
}

// Mirror shows incidents that were diagnosed elsewhere. If they are all there are, it
// forgets any others.
func (m *Monitor) Mirror(incidents []correlate.Incident, all bool) {
	m.input(func(time.Time) { m.monitor.Incidents().Mirror(incidents, all) })
}

// TakeIn carries on with a change that was never stored. If that is news, it calls record
// with the monitor still locked, so that no later change of the incident overtakes it.
func (m *Monitor) TakeIn(incident correlate.Incident, record func()) {
	m.input(func(now time.Time) {
		if m.monitor.TakeIn(incident, now) {
			record()
		}
	})
}

// AdoptPast records what a replay has found, and reports whether that settles the past.
func (m *Monitor) AdoptPast(past correlate.Past) (settled bool) {
	m.input(func(now time.Time) { settled = m.monitor.Incidents().AdoptPast(past, now) })
	return settled
}

// Present returns what a replay starts from.
func (m *Monitor) Present() *monitor.Present {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.monitor.Present()
}

// AllHeard reports whether the state of each agent is known.
func (m *Monitor) AllHeard() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.monitor.AllHeard()
}

// IncidentIDs returns the ids of the incidents that are shown.
func (m *Monitor) IncidentIDs() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.monitor.Incidents().IDs()
}
