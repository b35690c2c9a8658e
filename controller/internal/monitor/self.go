package monitor

import "github.com/pathpulse/pathpulse/controller/internal/selfcheck"

// SetFaults replaces the faults that pathpulse has of one topic.
func (m *Monitor) SetFaults(topic selfcheck.Topic, faults []selfcheck.Fault) {
	if m.network.faults.Set(topic, faults) {
		m.changed = true
	}
}
