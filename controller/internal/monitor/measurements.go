package monitor

import (
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

// Measurements follows a message of an agent's numbers.
func (m *Monitor) Measurements(message *bus.Measurements, now time.Time) {
	m.measured.Take(message, now)
}
