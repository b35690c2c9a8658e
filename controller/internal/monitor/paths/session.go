package paths

import (
	"cmp"
	"slices"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/agents"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/report"
)

// SessionKey identifies a session at its node.
type SessionKey struct {
	Kind bus.Kind
	Name string
}

type sessionID struct {
	node *Node
	SessionKey
}

// Session is a session end as its agent reports it.
type Session struct {
	*report.Report
	Node *Node
	// claimed says that it came from the intent, and so is never shown under its own
	// name. That stays so while it outlives its path.
	claimed bool
	// path is the last that took it for one of its own ends.
	path *Path
}

// Key returns the key that its agent gave it.
func (s *Session) Key() SessionKey { return SessionKey{s.Kind, s.Name} }

// kindOf returns the kind of path that a kind of session belongs to. For one that belongs to
// none, such as plain BFD over IP, it returns a kind that has no paths.
func (t *Table) kindOf(session bus.Kind) registered {
	if kind, ok := t.kinds[session]; ok {
		return kind
	}
	return registered{Sessions: ByName{Table: t}}
}

func (t *Table) setSession(n *Node, reported bus.Session) {
	r := t.reporter.Report(reported)
	key, kind := SessionKey{r.Kind, r.Name}, t.kindOf(r.Kind)
	old := n.sessions[key]
	switch {
	case old == nil:
	case *old.Report == *r:
		return
	case kind.IndexedAs(old, r):
		old.Report = r
		t.Touch(old)
		return
	default:
		t.removeSession(n, key)
	}
	s := &Session{Report: r, Node: n, claimed: old != nil && old.claimed}
	n.sessions[key] = s
	kind.Index(s, true)
	t.Touch(s)
}

func (t *Table) removeSession(n *Node, key SessionKey) {
	if s := n.sessions[key]; s != nil {
		t.Touch(s)
		delete(n.sessions, key)
		t.kindOf(key.Kind).Index(s, false)
	}
}

func (t *Table) replaceSessions(n *Node, all []bus.Session) {
	listed := make(map[SessionKey]bool, len(all))
	for _, s := range all {
		listed[SessionKey{s.Kind, s.Name}] = true
		t.setSession(n, s)
	}
	for key := range n.sessions {
		if !listed[key] {
			t.removeSession(n, key)
		}
	}
}

// Touch has a session looked at again at the next Flush, with each path that it may be an end of.
func (t *Table) Touch(s *Session) {
	if !s.claimed {
		t.dirtySessions[sessionID{s.Node, s.Key()}] = true
	}
	t.kindOf(s.Kind).Touch(s)
}

// showUnclaimed shows a session under its own name, unless it came from the intent.
func (t *Table) showUnclaimed(id sessionID) {
	n, kind := id.node, t.kindOf(id.Kind)
	s := n.sessions[id.SessionKey]
	if s != nil && kind.FromIntent(s) {
		s.claimed = true
	}
	switch {
	case kind.Shows(n, id.SessionKey): // The name is taken.
	case s == nil, s.claimed, n.Liveness != agents.Live && !n.Managed():
		t.view.PutSession(n.Name, id.Kind, id.Name, nil)
	default:
		t.view.PutSession(n.Name, id.Kind, id.Name, t.qualify(n, s.Report))
	}
}

// Newest returns the session that has replaced the others, or nil.
func Newest(candidates []*Session) *Session {
	if len(candidates) == 0 {
		return nil
	}
	return slices.MaxFunc(candidates, func(a, b *Session) int {
		return cmp.Or(cmp.Compare(sessionRank(a), sessionRank(b)), a.LastChange.Compare(b.LastChange), cmp.Compare(a.Name, b.Name))
	})
}

// sessionRank ranks a session above the orphan that it replaces.
func sessionRank(s *Session) int {
	switch {
	case s.State == bus.Up:
		return 2
	case s.Reason != bus.Timeout:
		return 1
	}
	return 0
}
