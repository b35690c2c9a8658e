package monitor

import (
	"maps"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/multimap"
	"github.com/pathpulse/pathpulse/controller/internal/reconcile"
)

// patience is how long an agent that has not fallen silent may leave us without
// its state: after we start, after it is added, or while its events are missing.
const patience = 10 * time.Second

// view is how far a node's sessions can be believed.
type view int

const (
	stale view = iota
	live
	stopped
)

type node struct {
	name   string
	intent *compile.Node // nil if the intent lacks it
	paths  map[*path]bool

	sessions  map[sessionKey]*session
	byPeer    map[peer]*session // of the egress sessions
	byBinding multimap.Map[string, *session]
	// flows holds the names of the further sessions of each LSP with equal-cost paths.
	flows   multimap.Map[string, string]
	records map[record]bool
	// awaited holds the failed tails that wait to hear that this, their head, is alive.
	awaited map[*path]bool

	view       view
	staleSince time.Time
	bootID     string    // of the last heartbeat
	heard      time.Time // when that came
	connected  bool      // it was not too long ago
	agent      correlate.Agent
	// duplicate says that another agent has its name, if one has.
	duplicate string
	// carrier is the state of its interfaces, while it is heard.
	carrier map[string]bool
	// overload is nil while it keeps up.
	overload *overload
	// traceFailed is when it could not run a trace, until it may be asked again.
	traceFailed time.Time
	// starting holds since when each new session of a foreign router has not come up.
	starting map[string]time.Time

	// wanted is the last revision that changed its config. waiting holds the paths
	// that it may not have the config for, and sync is nil until there is word.
	wanted  uint64
	waiting map[*path]bool
	sync    *reconcile.Status
	// refusingSince is zero unless pushes fail while it is heard.
	refusingSince time.Time
}

func (n *node) hasAgent() bool { return n.intent != nil && n.intent.Agent != "" }

func (n *node) managed() bool { return n.hasAgent() || n.polled() }

func (m *Monitor) node(name string) *node {
	if m.network.nodes[name] == nil {
		m.network.nodes[name] = &node{
			name: name, paths: map[*path]bool{}, waiting: map[*path]bool{}, agent: correlate.Agent{Unheard: true},
			sessions: map[sessionKey]*session{}, byPeer: map[peer]*session{},
			records: map[record]bool{}, awaited: map[*path]bool{},
		}
	}
	return m.network.nodes[name]
}

func (m *Monitor) setNode(n *node, intent *compile.Node, now time.Time) {
	if n.intent != nil {
		for _, addr := range n.intent.Addresses {
			if m.network.addresses[addr] == n.name {
				delete(m.network.addresses, addr)
			}
		}
	}
	if intent != nil {
		for _, addr := range intent.Addresses {
			m.network.addresses[addr] = n.name
		}
	}
	wasManaged, switched := n.managed(), n.polled() != isPolled(intent)
	if switched {
		m.forget(n, now)
	}
	if n.intent = intent; n.managed() != wasManaged || switched {
		n.staleSince, n.sync, n.agent = now, nil, correlate.Agent{Unheard: n.view == stale}
		clear(n.waiting)
		m.touchAll(n)
	}
}

// Event follows an agent's event, as natsbus.Hub.Follow passes it on.
func (m *Monitor) Event(e bus.Event, current bool, now time.Time) {
	n := m.node(e.Node)
	if n.polled() {
		return
	}
	was, wasConnected := n.view, n.connected
	next := n.view
	switch e.Type {
	case bus.Changed:
		n.noteMark(e.Session, now)
		m.setSession(n, *e.Session)
	case bus.Removed:
		m.removeSession(n, sessionKey{e.Kind, e.Name})
	case bus.Snapshot:
		m.replaceSessions(n, e.Sessions)
	case bus.Stopping:
		next, n.connected, n.bootID = stopped, false, ""
	case bus.Heartbeat:
		if e.BootID != n.bootID {
			m.restarted(n, now)
		}
		next, n.connected, n.bootID, n.heard = stale, true, e.BootID, now
		m.noteLoad(n, e.Load, now)
		maps.Copy(m.dirtyPaths, n.awaited)
		clear(n.awaited)
	}
	if e.Type == bus.Heartbeat || e.Type == bus.Stopping {
		m.setCarrier(n, e.Carrier, now)
	}
	if next != stopped {
		if next = stale; current && n.connected {
			next = live
		}
	}
	m.setView(n, next, now)
	if n.view != was || n.connected != wasConnected {
		m.tree.putNode(n)
	}
	m.flush(now)
}

// restarted follows the first heartbeat of a boot.
func (m *Monitor) restarted(n *node, now time.Time) {
	if n.bootID != "" { // The last one never said that it was stopping.
		n.lose(now)
	}
	m.setView(n, stale, now)
	m.awaitAll(n)
}

// lose starts an outage of the agent, unless one lasts.
func (n *node) lose(now time.Time) {
	if n.agent.Lost.IsZero() || !n.agent.Back.IsZero() {
		n.agent.Lost, n.agent.Back = now, time.Time{}
	}
}

func (m *Monitor) setView(n *node, v view, now time.Time) {
	if v == n.view {
		return
	}
	n.view, n.staleSince, m.changed = v, now, true
	m.touchAll(n)
	if v == stale {
		return
	}
	n.agent.Unheard, n.agent.Silence = false, ""
	if !n.agent.Lost.IsZero() && n.agent.Back.IsZero() {
		n.agent.Back = now
	}
	for p := range n.paths {
		p.Settled = now.Add(correlate.Recovery)
	}
}

// checkAgent notices an agent that has gone missing. It returns when to look
// again, or zero.
func (m *Monitor) checkAgent(n *node, now time.Time) (next time.Time) {
	if now.Before(m.deafUntil) {
		return m.deafUntil
	}
	if n.connected {
		if next = n.heard.Add(bus.SilentAfter); !now.Before(next) {
			n.connected, next = false, time.Time{}
			m.setView(n, stale, now)
			m.setCarrier(n, nil, now)
			m.miss(n, "is silent", now)
			m.tree.putNode(n)
		}
	}
	if n.managed() && n.view == stale && n.agent.Silence == "" && !n.lagging() && now.Sub(n.staleSince) >= patience {
		if n.connected {
			m.miss(n, "sends heartbeats but no events", now)
		} else {
			m.miss(n, "has not been heard", now)
		}
	}
	return next
}

func (m *Monitor) miss(n *node, how string, now time.Time) {
	n.lose(now)
	n.agent.Unheard, n.agent.Silence, m.changed = false, how, true
}

func (m *Monitor) touchAll(n *node) {
	for p := range n.paths {
		m.dirtyPaths[p] = true
	}
	for key, s := range n.sessions {
		if !s.ours {
			m.dirtySessions[sessionID{n, key}] = true
		}
	}
}

// expect notes that a node has a new config coming.
func (m *Monitor) expect(n *node, revision uint64) {
	if n.wanted = revision; n.inSync() {
		n.sync = nil
	}
	m.tree.putNode(n)
}

func (n *node) inSync() bool { return n.sync != nil && n.sync.Err == nil && len(n.sync.Pending) == 0 }

// awaitAll notes that any of a node's config may be missing.
func (m *Monitor) awaitAll(n *node) {
	if n.managed() {
		for p := range n.paths {
			n.waiting[p], m.dirtyPaths[p] = true, true
		}
	}
}

// Synced follows a report on a router's config.
func (m *Monitor) Synced(name string, status reconcile.Status, now time.Time) {
	n := m.node(name)
	if !n.managed() || status.Revision < n.wanted && status.Err == nil {
		return
	}
	if n.inSync() && len(status.Pending) > 0 {
		m.awaitAll(n) // Someone else has changed it.
	}
	if n.sync = &status; n.inSync() && len(n.waiting) > 0 {
		for p := range n.waiting {
			p.Settled, m.dirtyPaths[p] = now.Add(correlate.Recovery), true
		}
		n.waiting = map[*path]bool{}
	}
	m.flush(now)
	m.tree.putNode(n)
}
