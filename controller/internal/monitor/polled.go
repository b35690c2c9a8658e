package monitor

import (
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/compile"
)

// bootstrapPatience is how long a foreign router has to bring up a new session.
// RFC 9314 does not say when it has tried and failed.
const bootstrapPatience = 30 * time.Second

func isPolled(intent *compile.Node) bool { return intent != nil && intent.Foreign.Address != "" }

func (n *node) polled() bool { return isPolled(n.intent) }

// Polled follows a foreign router's answer to a poll, which is both a snapshot and
// a heartbeat. It has an item for each session that the router should have.
func (m *Monitor) Polled(name string, sessions []bus.Session, now time.Time) {
	n := m.node(name)
	if !n.polled() {
		return
	}
	starting := map[string]time.Time{}
	for i := range sessions {
		s := &sessions[i]
		if s.Reason != bus.Starting && s.Reason != bus.Absent {
			continue
		}
		since, known := n.starting[s.Name]
		p, old := m.network.paths[s.Name], n.sessions[sessionKey{s.Kind, s.Name}]
		switch {
		case p == nil || p.adminDown || old == nil || old.FEC != s.FEC:
		case wasEstablished(old.report) && (!n.waiting[p] || old.Reason == bus.NoAnswer):
			// A router may drop the session of an LSP that it has lost.
			s.Reason, s.DownCount = bus.NoAnswer, max(s.DownCount, old.DownCount)
		case n.waiting[p]:
		case !known:
			starting[s.Name] = now
		default:
			if starting[s.Name] = since; now.Sub(since) >= bootstrapPatience {
				s.Reason = bus.BootstrapFailed
			}
		}
	}
	n.starting = starting
	m.replaceSessions(n, sessions)
	for _, s := range n.sessions {
		s.ours = true
	}

	wasConnected := n.connected
	n.connected, n.heard = true, now
	if m.setView(n, live, now); !wasConnected {
		m.tree.putNode(n)
	}
	m.flush(now)
}

// wasEstablished reports whether a session is up, or has fallen from there.
func wasEstablished(s *report) bool {
	return s.State == bus.Up || s.Reason == bus.Timeout || s.Reason == bus.PeerDown || s.Reason == bus.NoAnswer
}

// forget drops what was heard of a node that is now to be heard in another way.
func (m *Monitor) forget(n *node, now time.Time) {
	m.replaceSessions(n, nil)
	n.connected, n.bootID, n.starting = false, "", nil
	m.setView(n, stale, now)
	m.setCarrier(n, nil, now)
}

// polledEgress returns the end at a foreign egress. RFC 9314 has no state for it, so
// it counts only while the router cannot be polled.
func (m *Monitor) polledEgress(n *node) *report {
	if n.view == live {
		return nil
	}
	return m.qualify(n, m.reporter.report(bus.Session{Kind: bus.LSPEgress}))
}
