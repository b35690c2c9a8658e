package paths

import (
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/report"
	"github.com/pathpulse/pathpulse/internal/network"
)

// bootstrapPatience is how long a foreign router has to bring up a new session.
// RFC 9314 does not say when it has tried and failed.
const bootstrapPatience = 30 * time.Second

// Polled follows a foreign router's answer to a poll. It has an item for each
// session that the router should have.
func (t *Table) Polled(n *Node, sessions []bus.Session, now time.Time) {
	starting := map[string]time.Time{}
	for i := range sessions {
		s := &sessions[i]
		if s.Reason != bus.Starting && s.Reason != bus.Absent {
			continue
		}
		since, known := n.starting[s.Name]
		p := t.paths[network.PathID{Kind: t.kindOf(s.Kind).name, Name: s.Name}]
		old := n.sessions[SessionKey{s.Kind, s.Name}]
		switch {
		case p == nil || p.AdminDown || old == nil || old.FEC != s.FEC:
		case wasEstablished(old.Report) && (!n.unconfigured[p] || old.Reason == bus.NoAnswer):
			// A router may drop the session of an LSP that it has lost.
			s.Reason, s.DownCount = bus.NoAnswer, max(s.DownCount, old.DownCount)
		case n.unconfigured[p]:
		case !known:
			starting[s.Name] = now
		default:
			if starting[s.Name] = since; now.Sub(since) >= bootstrapPatience {
				s.Reason = bus.BootstrapFailed
			}
		}
	}
	n.starting = starting
	t.replaceSessions(n, sessions)
	for _, s := range n.sessions {
		s.claimed = true
	}
}

// wasEstablished reports whether a session is up, or has fallen from there.
func wasEstablished(s *report.Report) bool {
	return s.State == bus.Up || s.Reason == bus.Timeout || s.Reason == bus.PeerDown || s.Reason == bus.NoAnswer
}
