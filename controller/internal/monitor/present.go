package monitor

import (
	"cmp"
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

// Present is what a monitor knew at one moment. It shares with the monitor only what never
// changes, so it is cheap to take, and needs no lock to read.
type Present struct {
	// Agents has each node that has one.
	Agents map[string]Agent

	intent compile.Change
	// routes are those that traceroute found, for the LSPs whose labels do not follow the kernel's routes.
	routes    map[string]probe.Route
	incidents []correlate.Incident
}

// Agent is the state of an agent.
type Agent struct {
	// BootID is empty unless its sessions are known.
	BootID  string
	Stopped bool
	reports []*report
}

// Sessions returns its sessions, if they are known.
func (a Agent) Sessions() []bus.Session {
	sessions := make([]bus.Session, len(a.reports))
	for i, r := range a.reports {
		r.whole(&sessions[i])
	}
	return sessions
}

// Present returns what the monitor knows now.
func (m *Monitor) Present() *Present {
	n := &m.network
	present := &Present{
		Agents: map[string]Agent{}, routes: map[string]probe.Route{},
		intent: compile.Change{
			Nodes: map[string]*compile.Node{}, Paths: map[string]*compile.Path{}, Trees: map[string]*compile.Tree{},
			Pseudowires: map[string]*compile.Pseudowire{}, Links: maps.Clone(n.links), RiskGroups: maps.Clone(n.riskGroups),
			Maintenance: maps.Clone(n.maintenance),
		},
	}
	for name, node := range n.nodes {
		if node.intent != nil {
			present.intent.Nodes[name] = node.intent
		}
		if node.hasAgent() {
			present.Agents[name] = agentOf(node)
		}
	}
	for name, t := range n.trees {
		present.intent.Trees[name] = t.Tree
	}
	for name, p := range n.paths {
		switch {
		case p.wire != nil:
			present.intent.Pseudowires[p.ingress.name] = p.wire
		case p.tail == nil && p.parent == nil:
			present.intent.Paths[name] = p.intent
			if p.traced != nil && !p.intent.Kernel {
				present.routes[name] = p.traced
			}
		}
	}
	present.incidents = slices.Collect(maps.Values(m.incidents))
	return present
}

func agentOf(n *node) Agent {
	if n.view != live {
		return Agent{Stopped: n.view == stopped}
	}
	a := Agent{BootID: n.bootID, reports: make([]*report, 0, len(n.sessions))}
	for _, s := range n.sessions {
		a.reports = append(a.reports, s.report)
	}
	return a
}

// FarEnd returns the path that a node's session is an end of, and the node at the other end. For a
// tail they are the tree and its head. Both are empty if the intent does not say.
func (p *Present) FarEnd(node string, s *bus.Session) (name, far string) {
	var way correlate.Path
	switch name = cmp.Or(s.Binding, s.Name); {
	case (s.Kind == bus.LSPIngress || s.Kind == bus.LSPEgress) && p.intent.Paths[name] != nil:
		way = p.intent.Paths[name].Path
	case s.Kind == bus.PseudowireEnd && p.intent.Pseudowires[s.Name] != nil:
		way = p.intent.Pseudowires[s.Name].Path
	case s.Kind == bus.MultipointTail && p.intent.Trees[name] != nil:
		return name, p.intent.Trees[name].Head
	default:
		return "", ""
	}
	if node == way.Ingress {
		return way.Name, way.Egress
	}
	return way.Name, way.Ingress
}
