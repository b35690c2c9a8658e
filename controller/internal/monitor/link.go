package monitor

import (
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/links"
	"github.com/pathpulse/pathpulse/internal/network"
)

// setLink follows a change of a link's intent, which is nil if it is gone.
func (m *Monitor) setLink(name string, link *network.Link, now time.Time) {
	if link == nil {
		m.topology.RemoveLink(name)
		delete(m.outages, name)
		m.links.Remove(name)
		return
	}
	m.topology.SetLink(*link)
	m.checkCarrier(name, now)
}

// checkCarrier starts or ends a link's outage, by what the agents at its ends say.
func (m *Monitor) checkCarrier(name string, now time.Time) {
	link, _ := m.topology.Link(name)
	var carrier links.Carrier
	for _, end := range [...]network.End{link.Z, link.A} {
		agent := m.agents.Get(end.Node)
		up, known := agent.Carrier[end.Interface]
		carrier.Watched = carrier.Watched || agent.Intent.HasAgent() && end.Interface != ""
		carrier.Known = carrier.Known || known
		if known && !up {
			if m.outages[name] == nil {
				m.outages[name] = &correlate.Outage{Node: end.Node, Interface: end.Interface, Since: now}
				m.routes.LinkDown(name, now)
			}
			carrier.Outage = m.outages[name]
			m.links.Set(name, link.Unmonitored, carrier, now)
			return
		}
	}
	if m.outages[name] != nil {
		for o := range m.paths.Troubled() {
			o.CarrierRestored(name, now)
		}
		delete(m.outages, name)
	}
	m.links.Set(name, link.Unmonitored, carrier, now)
}
