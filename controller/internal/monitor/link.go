package monitor

import (
	"maps"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/gen/model"
)

func (m *Monitor) setLink(name string, crossings []compile.Crossing, now time.Time) {
	n := &m.network
	for _, c := range n.links[name] {
		n.leaving.Remove(c.From, c)
	}
	if n.links[name] = crossings; len(crossings) == 0 {
		delete(n.links, name)
		delete(n.outages, name)
		m.tree.removeState("links", name)
		return
	}
	for _, c := range crossings {
		n.leaving.Add(c.From, c)
	}
	m.checkLink(name, now)
}

// setCarrier follows what an agent says of its interfaces, which is nil if unknown.
func (m *Monitor) setCarrier(n *node, carrier map[string]bool, now time.Time) {
	if maps.Equal(n.carrier, carrier) {
		return
	}
	n.carrier, m.changed = carrier, true
	for c := range m.network.leaving.All(n.name) {
		m.checkLink(c.Link, now)
	}
}

func (m *Monitor) checkLink(name string, now time.Time) {
	status := model.PathpulseNetwork_LinkStatus_unknown
	for _, c := range m.network.links[name] {
		switch up, known := m.node(c.To).carrier[c.Interface]; {
		case !known:
		case up:
			status = model.PathpulseNetwork_LinkStatus_up
		default:
			if m.network.outages[name] == nil {
				m.network.outages[name] = &correlate.Outage{Node: c.To, Interface: c.Interface, Since: now}
				m.studyAcross(name, now)
			}
			m.tree.putLink(name, model.PathpulseNetwork_LinkStatus_down)
			return
		}
	}
	if m.network.outages[name] != nil {
		for o := range m.network.troubled {
			o.Replugged(name, now)
		}
	}
	delete(m.network.outages, name)
	m.tree.putLink(name, status)
}
