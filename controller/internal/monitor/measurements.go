package monitor

import (
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/measured"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/network/trend"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Measurements follows a message of an agent's numbers.
func (m *Monitor) Measurements(message *bus.Measurements, now time.Time) {
	if readings, ok := m.measured.Take(message, now); ok {
		m.measure(message, readings, now)
	}
}

// MeasuredState is State with the figures. It is safe for concurrent use.
func (m *Monitor) MeasuredState(path yangtree.Path) *yangtree.Node { return m.view.MeasuredState(path) }

// Summaries sums up the figures of each kind of path. It is safe for concurrent use.
func (m *Monitor) Summaries() map[network.Kind]measured.Summary { return m.measured.Summaries() }

// Trend returns the last hour of a path's loss and delay.
func (m *Monitor) Trend(id network.PathID, now time.Time) []trend.Point {
	return m.measured.Trend(id, now)
}
