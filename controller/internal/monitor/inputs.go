package monitor

import (
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/agents"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/paths"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/controller/internal/syncstate"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

// Commit follows a change of intent.
func (m *Monitor) Commit(change *intended.Change, revision uint64, now time.Time) {
	for name, intent := range change.Nodes {
		if intent == nil {
			m.topology.RemoveNode(name)
		} else {
			m.topology.SetNode(name, intent.Addresses)
		}
		// The node is shown below, once it is known what config it has coming.
		n := m.paths.Node(name)
		m.follow(n, n.SetIntent(intent, now)&^agents.StatusChanged, now)
	}
	for name, link := range change.Links {
		m.setLink(name, link, now)
	}
	if len(change.Nodes)+len(change.Links) > 0 {
		m.routes.TopologyChanged()
		m.routes.RefitTrees(now)
	}
	for id, entry := range change.Entries {
		setOrDelete(m.entries, id, entry)
		m.kinds[id.Kind].Set(id.Name, entry, now)
	}
	for name, links := range change.RiskGroups {
		m.topology.SetRiskGroup(name, links)
	}
	for name, window := range change.Maintenance {
		setOrDelete(m.maintenance, name, window)
	}
	for name, config := range change.Routers {
		n := m.paths.Node(name)
		m.follow(n, n.Expect(revision, config), now)
	}
	for name := range change.Nodes {
		m.view.PutNode(m.agents[name])
	}
	m.flush(now)
	m.view.Commit(revision)
	m.changed = true
}

func setOrDelete[K, V comparable](m map[K]V, key K, value V) {
	var none V
	if value == none {
		delete(m, key)
	} else {
		m[key] = value
	}
}

// Event follows an agent's event, as natsbus.Hub.Follow passes it on.
func (m *Monitor) Event(e bus.Event, current bool, now time.Time) {
	n := m.paths.Node(e.Node)
	if n.Polled() {
		return
	}
	m.paths.Event(n, &e, now)
	m.follow(n, n.Event(&e, current, now), now)
	if m.routes.Event(&e, now) {
		m.changed = true
	}
	m.flush(now)
}

// Polled follows a foreign router's answer to a poll, which is both a snapshot and
// a heartbeat. It has an item for each session that the router should have.
func (m *Monitor) Polled(name string, sessions []bus.Session, now time.Time) {
	n := m.paths.Node(name)
	if !n.Polled() {
		return
	}
	m.paths.Polled(n, sessions, now)
	m.follow(n, n.Answered(now), now)
	m.flush(now)
}

// Synced follows a report on a router's config.
func (m *Monitor) Synced(name string, status syncstate.Status, now time.Time) {
	n := m.paths.Node(name)
	m.follow(n, n.Synced(status), now)
	m.flush(now)
}

// Traced follows the end of a trace, with an answer for each hop or else an error.
func (m *Monitor) Traced(r routes.TraceRequest, answers []*probe.Answer, err error, now time.Time) {
	m.routes.Traced(r, answers, err, now)
	m.changed = true
	m.flush(now)
}

// SetFaults replaces the faults that pathpulse has of one topic.
func (m *Monitor) SetFaults(topic selfcheck.Topic, faults []selfcheck.Fault) {
	if m.faults.Set(topic, faults) {
		m.changed = true
	}
}

// ShowDuplicates replaces the nodes' agent-error. Each fault's subject is a node.
func (m *Monitor) ShowDuplicates(faults []selfcheck.Fault) {
	causes := map[string]string{}
	for _, f := range faults {
		causes[f.Subject] = f.Cause
	}
	for name, a := range m.agents {
		if a.SetDuplicate(causes[name]).Has(agents.StatusChanged) {
			m.view.PutNode(a)
		}
	}
}

// follow passes the changes to a node's agent on to the other parts.
func (m *Monitor) follow(n *paths.Node, c agents.Changes, now time.Time) {
	m.paths.AgentChanged(n, c, now)
	m.routes.AgentChanged(n.Agent, c, now)
	if c.Has(agents.CarrierChanged | agents.ManagementChanged) {
		for _, hop := range m.topology.Leaving(n.Name) {
			m.checkCarrier(hop.Link, now)
		}
	}
	if c.Has(agents.StatusChanged) {
		m.view.PutNode(n.Agent)
	}
	if c.Has(agents.EvidenceChanged) {
		m.changed = true
	}
}
