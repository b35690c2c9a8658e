package paths

import (
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/agents"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/report"
)

// End is an end of a path, and the key that its session is shown under.
type End struct {
	Node *Node
	SessionKey
	// shown is its entry in the view but for the name, or nil.
	shown *report.Report
	// session is the one that it was last described by, or nil.
	session *Session
}

// End returns one that is not shown yet.
func (t *Table) End(node string, kind bus.Kind, name string) End {
	return End{Node: t.Node(node), SessionKey: SessionKey{kind, name}}
}

// Session returns the one that a managed node has under the end's own key, or nil.
func (e *End) Session() *Session {
	if !e.Node.Managed() {
		return nil
	}
	return e.Node.sessions[e.SessionKey]
}

// Describe returns an end as it is to be shown but for its name, given the agent's session if it
// has one. It returns nil for an end that is not managed.
func (t *Table) Describe(p *Path, e *End, found *Session) *report.Report {
	e.session = found
	if found != nil && (e == &p.Near || e == &p.Far) {
		found.path = p
	}
	if !e.Node.Managed() {
		return nil
	}
	var r *report.Report
	switch {
	case found != nil:
		r = found.Report
		if !found.claimed {
			found.claimed = true
			t.dirtySessions[sessionID{e.Node, found.Key()}] = true
		}
	case e.shown != nil:
		r = t.reporter.Absence(e.Kind, e.shown.DownCount)
	default:
		r = t.reporter.Absence(e.Kind, 0)
	}
	if p.AdminDown {
		r = t.reporter.Override(r, report.DisabledByIntent)
	}
	return t.qualify(e.Node, r)
}

// EndOf returns the path that a node's session is an end of, and that end. Both are nil if there is none.
func (t *Table) EndOf(n *Node, key SessionKey) (*Path, *End) {
	s := n.sessions[key]
	if kind, ok := t.kindOf(key.Kind).Sessions.(Measuring); ok && s != nil {
		if p := kind.Measures(s); p != nil {
			return p, &p.Near
		}
	}
	if s == nil || s.path == nil || t.paths[s.path.ID] != s.path {
		return nil, nil
	}
	for _, e := range s.path.ends() {
		if e.session == s {
			return s.path, e
		}
	}
	return nil, nil
}

// Unreachable describes an end that has no state of its own. It is nil while the node is heard.
func (t *Table) Unreachable(e *End) *report.Report {
	if e.Node.Liveness == agents.Live {
		return nil
	}
	return t.qualify(e.Node, t.reporter.Report(bus.Session{Kind: e.Kind}))
}

// qualify returns a session as far as it can be believed.
func (t *Table) qualify(n *Node, r *report.Report) *report.Report {
	switch {
	case n.Liveness == agents.Live:
		return r
	case n.Liveness == agents.Stopped:
		return t.reporter.Override(r, report.AgentStopped)
	case n.Polled():
		return t.reporter.Override(r, report.PollsUnanswered)
	}
	return t.reporter.Override(r, report.AgentUnheard)
}

// ShowEnd shows what Describe returned. Nil hides the end.
func (t *Table) ShowEnd(e *End, r *report.Report) {
	if r != e.shown && (r == nil || e.shown == nil || *r != *e.shown) {
		e.shown = r
		t.view.PutSession(e.Node.Name, e.Kind, e.Name, r)
	}
}

// Ends returns two reports as an observation takes them. They hold until the next call.
func (t *Table) Ends(near, far *report.Report) correlate.Ends {
	return correlate.Ends{Ingress: near.Whole(&t.joining[0]), Egress: far.Whole(&t.joining[1])}
}

// ShowEnds describes and shows both ends of a path whose sessions are named after it.
func (t *Table) ShowEnds(p *Path) correlate.Ends {
	for _, e := range p.ends() {
		t.ShowEnd(e, t.Describe(p, e, e.Session()))
	}
	return t.Ends(p.Near.shown, p.Far.shown)
}
