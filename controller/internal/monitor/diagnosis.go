package monitor

import (
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/agents"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/incidents"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/paths"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/internal/network"
)

// Lead has the monitor diagnose from now on. It carries on with the stored incidents, open and
// closed, and starts the ids of new ones with a prefix.
func (m *Monitor) Lead(prefix string, stored []correlate.Incident, now time.Time) {
	m.incidents.Lead(prefix, stored, now)
	m.grey.Lead(stored, now)
	m.changed = true
}

// StandBy leaves the diagnosis to another controller.
func (m *Monitor) StandBy() {
	m.incidents.StandBy()
	m.grey.Lead(nil, m.lastTick)
	m.routes.Want(nil)
	m.review = time.Time{}
}

// TakeIn carries on with a change that was never stored, and reports whether that is news.
func (m *Monitor) TakeIn(incident correlate.Incident, now time.Time) bool {
	news := m.incidents.TakeIn(incident, now)
	if news {
		m.grey.TakeIn(incident, now)
	}
	m.changed = m.changed || news
	return news
}

// Incidents returns the list, for what changes no evidence.
func (m *Monitor) Incidents() *incidents.List { return m.incidents }

// AllHeard reports whether each agent's state is known, and each LSP that is due for a first
// trace has had it.
func (m *Monitor) AllHeard() bool {
	for _, a := range m.agents {
		if a.Intent.HasAgent() && a.Liveness == agents.Stale {
			return false
		}
	}
	return m.routes.AllTraced()
}

// diagnose returns when to do so again, or zero.
func (m *Monitor) diagnose(now time.Time) (review time.Time) {
	if !m.incidents.Tick(m.config.Deaf, now) {
		return m.grey.Tick(nil, now).Next
	}
	next := m.diagnoseGrey(now)
	if m.diagnosisDue(now) {
		m.changed = false
		outcome := m.incidents.Diagnose(m.grey.Unexplained(m.evidence(), now), now)
		m.review = outcome.Review
		m.routes.Want(outcome.Untraced)
	}
	if next.IsZero() {
		return m.review
	}
	return earlier(next, m.review)
}

func (m *Monitor) diagnosisDue(now time.Time) bool {
	return m.changed || !m.review.IsZero() && !now.Before(m.review)
}

// evidence is a monitor as a diagnosis reads it.
type evidence struct {
	*paths.Table
	m *Monitor
}

func (m *Monitor) evidence() correlate.Evidence { return evidence{m.paths, m} }

func (e evidence) Topology() *network.Topology { return e.m.topology }

func (e evidence) Outage(link string) *correlate.Outage { return e.m.outages[link] }

func (e evidence) Outages() map[string]*correlate.Outage { return e.m.outages }

func (e evidence) Carrier(end network.End) (up, known bool) {
	if a := e.m.agents[end.Node]; a != nil {
		up, known = a.Carrier[end.Interface]
	}
	return up, known
}

func (e evidence) LastMove() time.Time { return e.m.routes.LastMove() }

func (e evidence) Withdrawn(node string) time.Time { return e.m.routes.Withdrawn(node) }

func (e evidence) Maintenance(name string) *intended.Window { return e.m.maintenance[name] }

func (e evidence) SelfFaults() selfcheck.Board { return e.m.faults }

func (e evidence) Diagnosers() []correlate.Diagnoser { return e.m.diagnosers }

func (e evidence) Agents() map[string]correlate.Agent {
	all := make(map[string]correlate.Agent, len(e.m.agents))
	for name, a := range e.m.agents {
		if a.Managed() {
			agent := a.Evidence()
			agent.Traces = e.m.routes.CanTrace(a)
			agent.InBand = a.InBand(e.m.topology)
			all[name] = agent
		}
	}
	return all
}
