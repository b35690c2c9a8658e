package monitor

import (
	"cmp"
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/agents"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/report"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes"
	"github.com/pathpulse/pathpulse/internal/network"
)

// Present is what a monitor knew at one moment. It shares with the monitor only what never
// changes, so it is cheap to take, and needs no lock to read.
type Present struct {
	// Agents has each node that has one.
	Agents map[string]Agent

	kinds     []Kind
	intent    intended.Change
	traces    routes.Traces
	incidents []correlate.Incident
}

// Agent is the state of an agent.
type Agent struct {
	// BootID is empty unless its sessions are known.
	BootID  string
	Stopped bool
	reports []*report.Report
}

// Sessions returns its sessions, if they are known.
func (a Agent) Sessions() []bus.Session {
	sessions := make([]bus.Session, len(a.reports))
	for i, r := range a.reports {
		r.Whole(&sessions[i])
	}
	return sessions
}

// Present returns what the monitor knows now.
func (m *Monitor) Present() *Present {
	p := &Present{
		Agents:    map[string]Agent{},
		kinds:     m.config.Kinds,
		intent:    intended.NewChange(),
		traces:    m.routes.SteadyTraces(),
		incidents: m.incidents.All(),
	}
	p.intent.Entries = maps.Clone(m.entries)
	p.intent.RiskGroups = maps.Clone(m.topology.RiskGroups())
	p.intent.Maintenance = maps.Clone(m.maintenance)
	for _, link := range m.topology.Links() {
		p.intent.Links[link.Name] = &link
	}
	for name, a := range m.agents {
		if a.Intent != nil {
			p.intent.Nodes[name] = a.Intent
		}
		switch {
		case !a.Intent.HasAgent():
		case a.Liveness == agents.Live:
			p.Agents[name] = Agent{BootID: a.BootID, reports: m.paths.Node(name).Reports()}
		default:
			p.Agents[name] = Agent{Stopped: a.Liveness == agents.Stopped}
		}
	}
	return p
}

// FarEnd returns the entry of the intent that a node's session belongs to, and the node whose
// packets that session waits for. Both are zero if the intent does not say.
func (p *Present) FarEnd(node string, s *bus.Session) (id network.PathID, far string) {
	for _, kind := range p.kinds {
		id := network.PathID{Kind: kind.Name, Name: cmp.Or(s.Binding, s.Name)}
		if !slices.Contains(kind.Sessions, s.Kind) || p.intent.Entries[id] == nil {
			continue
		}
		if far := p.intent.Entries[id].FarEnd(node, s.Kind); far != "" {
			return id, far
		}
	}
	return network.PathID{}, ""
}
