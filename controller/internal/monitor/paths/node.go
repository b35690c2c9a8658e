package paths

import (
	"maps"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/agents"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/report"
)

// Node is a router, with its sessions and the paths that end at it.
type Node struct {
	*agents.Agent
	sessions map[SessionKey]*Session
	paths    map[*Path]bool
	// unconfigured holds the paths that it may not have the config for.
	unconfigured      map[*Path]bool
	awaitingHeartbeat map[*Path]bool
	// starting holds since when each new session of a foreign router has not come up.
	starting map[string]time.Time
}

// Node returns a node, and adds it if it is new.
func (t *Table) Node(name string) *Node {
	if t.nodes[name] == nil {
		t.nodes[name] = &Node{
			Agent:             t.agents.Get(name),
			sessions:          map[SessionKey]*Session{},
			paths:             map[*Path]bool{},
			unconfigured:      map[*Path]bool{},
			awaitingHeartbeat: map[*Path]bool{},
		}
	}
	return t.nodes[name]
}

// JoinAtHeartbeat has a path joined again when the node's next heartbeat comes.
func (n *Node) JoinAtHeartbeat(p *Path) { n.awaitingHeartbeat[p] = true }

// AwaitsConfig reports whether it may lack the config for any path.
func (n *Node) AwaitsConfig() bool { return len(n.unconfigured) > 0 }

// Unclaimed reports whether it has a session that is not from the intent.
func (n *Node) Unclaimed(key SessionKey) bool {
	s := n.sessions[key]
	return s != nil && !s.claimed
}

// Reports returns those of all its sessions.
func (n *Node) Reports() []*report.Report {
	reports := make([]*report.Report, 0, len(n.sessions))
	for _, s := range n.sessions {
		reports = append(reports, s.Report)
	}
	return reports
}

// Event follows what a node's event says of its sessions.
func (t *Table) Event(n *Node, e *bus.Event, now time.Time) {
	switch e.Type {
	case bus.Changed:
		var old *report.Report
		if s := n.sessions[SessionKey{e.Session.Kind, e.Session.Name}]; s != nil {
			old = s.Report
		}
		n.NoteStall(old, e.Session, now)
		t.setSession(n, *e.Session)
	case bus.Removed:
		t.removeSession(n, SessionKey{e.Kind, e.Name})
	case bus.Snapshot:
		t.replaceSessions(n, e.Sessions)
	case bus.Heartbeat:
		maps.Copy(t.dirtyPaths, n.awaitingHeartbeat)
		clear(n.awaitingHeartbeat)
	default:
	}
}

// AgentChanged carries changes to a node's agent over to its paths and sessions.
func (t *Table) AgentChanged(n *Node, c agents.Changes, now time.Time) {
	if c.Has(agents.SessionsVoid) {
		t.replaceSessions(n, nil)
		n.starting = nil
	}
	if c.Has(agents.ManagementChanged) {
		clear(n.unconfigured)
	}
	if c.Has(agents.LivenessChanged | agents.ManagementChanged) {
		t.touchAll(n)
	}
	if c.Has(agents.LivenessChanged) && n.Liveness != agents.Stale {
		allowRecovery(n.paths, now)
	}
	if c.Has(agents.ConfigInDoubt) && n.Managed() {
		maps.Copy(n.unconfigured, n.paths)
		maps.Copy(t.dirtyPaths, n.paths)
	}
	if c.Has(agents.ConfigApplied) && n.AwaitsConfig() {
		allowRecovery(n.unconfigured, now)
		maps.Copy(t.dirtyPaths, n.unconfigured)
		n.unconfigured = map[*Path]bool{}
	}
}

// allowRecovery gives some paths the time to come up.
func allowRecovery(paths map[*Path]bool, now time.Time) {
	for p := range paths {
		p.Settled = now.Add(correlate.Recovery)
	}
}

func (t *Table) touchAll(n *Node) {
	maps.Copy(t.dirtyPaths, n.paths)
	for key, s := range n.sessions {
		if !s.claimed {
			t.dirtySessions[sessionID{n, key}] = true
		}
	}
}
