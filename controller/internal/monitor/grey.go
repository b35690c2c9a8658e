package monitor

import (
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/grey"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/measured"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/paths"
)

// startGrey adds the diagnoser of loss, delay and size, which follows each path that is joined or removed.
func (m *Monitor) startGrey() {
	m.grey = grey.New(m.evidence())
	m.paths.OnJoin(func(p *paths.Path, now time.Time) { m.grey.Changed(&p.Observation, now) })
	m.paths.OnRemove(func(p *paths.Path) { m.grey.Removed(&p.Observation, m.lastTick) })
}

func (m *Monitor) measure(message *bus.Measurements, readings []measured.Reading, now time.Time) {
	m.grey.Hear(message, now)
	for _, r := range readings {
		m.grey.Measure(&grey.Reading{
			Path: &r.Path.Observation, AtFar: r.AtFar, Measurement: r.Measurement,
			Received: r.Counted.Received, Lost: r.Counted.InTransit(), Outage: r.Counted.Outage, Since: r.Since,
		}, now)
	}
}

// diagnoseGrey returns when to do so again, or zero.
func (m *Monitor) diagnoseGrey(now time.Time) time.Time {
	outcome := m.incidents.DiagnoseGrey(m.grey, now)
	m.changed = m.changed || outcome.Rediagnose
	m.routes.Retrace(outcome.Retrace, now)
	return outcome.Next
}
