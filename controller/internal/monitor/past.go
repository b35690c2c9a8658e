package monitor

import (
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
)

const (
	// lastingFor is how long an episode that was not over waits for its incident to open.
	lastingFor = 3 * correlate.Recovery
	// An incident that closes within foundOver of our hearing the agents again ended unseen. Its
	// closing waits for a replay to tell when, for at most closingWait.
	foundOver   = time.Second
	closingWait = 5 * time.Second
)

// late is what the monitor needs to give incidents their real times, after a time that it missed.
type late struct {
	// undiagnosed is the last tick at which it could not diagnose.
	undiagnosed time.Time
	// lasting are the faults that began unseen and had no incident, as of replayed.
	lasting  []correlate.Incident
	replayed time.Time
	// closings are those that wait, since when the first came.
	closings map[string]correlate.Incident
	since    time.Time
}

// AllHeard reports whether each agent's state is known, and each LSP that is due for a first
// trace has had it.
func (m *Monitor) AllHeard() bool {
	for _, n := range m.network.nodes {
		if n.hasAgent() && n.view == stale {
			return false
		}
	}
	return len(m.tracer.first) == 0
}

// AdoptPast records the incidents that a replay has found and nobody has told of, and corrects
// the times of the others. It reports whether that settles the past: a fault that lasts and has
// no incident yet may still end without one.
func (m *Monitor) AdoptPast(past correlate.Past, now time.Time) (settled bool) {
	if m.tracker == nil {
		return false
	}
	known := maps.Clone(m.incidents)
	maps.Copy(known, m.late.closings)
	r := past.Reconcile(slices.Collect(maps.Values(known)), now)
	for _, incident := range r.Revised {
		m.tracker.Revise(incident)
		if _, waits := m.late.closings[incident.ID]; waits {
			m.late.closings[incident.ID] = incident
		} else if incident.Summary != known[incident.ID].Summary { // It has another cause, or more paths.
			m.record(incident)
		} else {
			m.showIncident(incident)
			m.config.Revise(incident)
		}
	}
	m.recordClosings()
	for _, incident := range r.Missed {
		incident.ID = m.tracker.NewID()
		m.record(incident)
	}
	m.late.lasting, m.late.replayed = r.Lasting, now
	return len(r.Lasting) == 0
}

// report records a change of an incident, with its real times if it began or ended unseen.
func (m *Monitor) report(incident correlate.Incident, now time.Time) {
	if closing, waits := m.late.closings[incident.ID]; waits { // It is back.
		delete(m.late.closings, incident.ID)
		m.record(closing)
	}
	was, known := m.incidents[incident.ID]
	if !known && now.Sub(m.late.replayed) < lastingFor {
		incident = incident.Backdate(m.late.lasting, now)
		m.tracker.Revise(incident)
	}
	if !known || !m.endedUnseen(was, incident, now) {
		m.record(incident)
		return
	}
	if len(m.late.closings) == 0 {
		m.late.closings, m.late.since = map[string]correlate.Incident{}, now
	}
	m.late.closings[incident.ID] = incident
}

func (m *Monitor) record(incident correlate.Incident) {
	m.showIncident(incident)
	m.config.Record(incident)
}

func (m *Monitor) endedUnseen(was, is correlate.Incident, now time.Time) bool {
	if !was.Closed.IsZero() || is.Closed.IsZero() || is.Kind == correlate.AgentFault || is.Kind == correlate.MonitorFault || !m.replaying() {
		return false
	}
	heardAgain := m.late.undiagnosed
	for _, n := range m.network.nodes {
		if n.view == live && n.staleSince.After(heardAgain) {
			heardAgain = n.staleSince
		}
	}
	return now.Sub(heardAgain) <= foundOver
}

func (m *Monitor) replaying() bool { return m.config.Replaying != nil && m.config.Replaying() }

// releaseClosings records the closings for which no replay comes in time.
func (m *Monitor) releaseClosings(now time.Time) {
	if len(m.late.closings) > 0 && (!m.replaying() || now.Sub(m.late.since) >= closingWait) {
		m.recordClosings()
	}
}

func (m *Monitor) recordClosings() {
	for _, incident := range inOrder(slices.Collect(maps.Values(m.late.closings))) {
		m.record(incident)
	}
	m.late.closings = nil
}
