package monitor

import (
	"cmp"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
)

// closedKept is how many closed incidents stay in the tree.
const closedKept = 1000

func (m *Monitor) resumeIncidents(now time.Time) {
	var open []correlate.Incident
	for _, incident := range slices.SortedFunc(slices.Values(m.config.Incidents), func(a, b correlate.Incident) int {
		return cmp.Or(a.Closed.Compare(b.Closed), a.Opened.Compare(b.Opened))
	}) {
		m.showIncident(incident)
		if incident.Closed.IsZero() {
			open = append(open, incident)
		}
	}
	m.tracker, m.config.Incidents = correlate.NewTracker(m.config.IncidentPrefix, open, now), nil
}

func (m *Monitor) showIncident(incident correlate.Incident) {
	m.tree.putIncident(incident)
	m.closed = slices.DeleteFunc(m.closed, func(id string) bool { return id == incident.ID }) // It may be back.
	if !incident.Closed.IsZero() {
		m.closed = append(m.closed, incident.ID)
	}
	if len(m.closed) > closedKept {
		m.tree.removeIncident(m.closed[0])
		m.config.Forget(m.closed[0])
		m.closed = m.closed[1:]
	}
}
