package monitor

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
)

// closedKept is how many closed incidents stay in the tree.
const closedKept = 1000

// Lead has the monitor diagnose from now on. It carries on with the stored incidents, open and
// closed, and starts the ids of new ones with a prefix.
func (m *Monitor) Lead(prefix string, stored []correlate.Incident, now time.Time) {
	m.Mirror(stored, true)
	open := slices.DeleteFunc(inOrder(stored), func(in correlate.Incident) bool { return !in.Closed.IsZero() })
	m.tracker, m.changed = correlate.NewTracker(prefix, open, now), true
}

// StandBy leaves the diagnosis to another controller.
func (m *Monitor) StandBy() {
	m.tracker, m.review, m.tracer.wanted = nil, time.Time{}, nil
	m.late = late{}
}

// Mirror shows stored incidents. If they are all there are, it forgets any others.
func (m *Monitor) Mirror(stored []correlate.Incident, all bool) {
	if all {
		unlisted := maps.Clone(m.incidents)
		for _, incident := range stored {
			delete(unlisted, incident.ID)
		}
		for id := range unlisted {
			m.forgetIncident(id)
		}
	}
	for _, incident := range inOrder(stored) {
		m.showIncident(incident)
	}
}

// TakeIn carries on with a change that was never stored, and reports whether that is news: it
// is not if this controller has followed the incident at least as far.
func (m *Monitor) TakeIn(incident correlate.Incident, now time.Time) bool {
	ours, known := m.incidents[incident.ID]
	beganAnew := !ours.Closed.IsZero() && incident.Opened.After(ours.Closed)
	if m.tracker == nil || known && ours.Steps() >= incident.Steps() && !beganAnew {
		return false
	}
	m.tracker.TakeIn(incident, now)
	m.showIncident(incident)
	m.changed = true
	return true
}

// IncidentIDs returns the ids of the incidents that are shown.
func (m *Monitor) IncidentIDs() []string { return slices.Collect(maps.Keys(m.incidents)) }

func inOrder(incidents []correlate.Incident) []correlate.Incident {
	return slices.SortedFunc(slices.Values(incidents), func(a, b correlate.Incident) int {
		return cmp.Or(a.Closed.Compare(b.Closed), a.Opened.Compare(b.Opened))
	})
}

// diagnose returns when to do so again, or zero.
func (m *Monitor) diagnose(now time.Time) (review time.Time) {
	if m.tracker == nil || m.config.Deaf != nil && m.config.Deaf() {
		m.late.undiagnosed = now
		return time.Time{}
	}
	m.releaseClosings(now)
	if m.changed || !m.review.IsZero() && !now.Before(m.review) {
		outcome := m.tracker.Update(&m.network, now)
		m.changed, m.review, m.tracer.wanted = false, outcome.Review, outcome.Untraced
		for _, incident := range outcome.Changed {
			m.report(incident, now)
		}
	}
	return m.review
}

func (m *Monitor) showIncident(incident correlate.Incident) {
	m.tree.putIncident(incident)
	m.incidents[incident.ID] = incident
	m.closed = slices.DeleteFunc(m.closed, func(id string) bool { return id == incident.ID }) // It may be back.
	if !incident.Closed.IsZero() {
		m.closed = append(m.closed, incident.ID)
	}
	if len(m.closed) > closedKept {
		m.forgetIncident(m.closed[0])
	}
}

func (m *Monitor) forgetIncident(id string) {
	m.tree.removeIncident(id)
	delete(m.incidents, id)
	m.closed = slices.DeleteFunc(m.closed, func(closed string) bool { return closed == id })
	m.config.Forget(id)
}
