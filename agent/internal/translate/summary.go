package translate

import (
	"github.com/pathpulse/pathpulse/agent/internal/control"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// summaryEntry stands for each of RFC 9314's summary containers.
type summaryEntry = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Summary

// scope names a summary: that of an instance, or of a container in it.
type scope struct{ instance, container string }

func (s scope) path() yangtree.Path {
	if s.container == "" {
		return instancePath(s.instance).Child("summary")
	}
	return instancePath(s.instance).Child(s.container).Child("summary")
}

// appendScopes appends the summaries that count a session, if there is one.
func appendScopes(scopes []scope, s *control.Status) []scope {
	if s == nil {
		return scopes
	}
	container := "mpls"
	switch s.Kind {
	case bus.IPSingleHop:
		container = "ip-sh"
	case bus.IPMultihop:
		container = "ip-mh"
	case bus.PseudowireEnd:
		return append(scopes, scope{instance: s.Instance})
	case bus.MultipointClient: // A record is no session.
		return scopes
	default:
	}
	return append(scopes, scope{instance: s.Instance}, scope{s.Instance, container})
}

// tally counts sessions. RFC 9314 counts Init as Down.
type tally struct{ up, down, adminDown uint32 }

func (t *tally) of(state bus.State) *uint32 {
	switch state {
	case bus.Up:
		return &t.up
	case bus.AdminDown:
		return &t.adminDown
	default:
		return &t.down
	}
}

func (t tally) entry() *summaryEntry {
	return &summaryEntry{
		NumberOfSessions:   new(t.up + t.down + t.adminDown),
		NumberOfSessionsUp: &t.up, NumberOfSessionsDown: &t.down, NumberOfSessionsAdminDown: &t.adminDown,
	}
}

// tallies holds the summaries that count at least one session.
type tallies map[scope]tally

// move counts a session's change.
func (ts tallies) move(before, after *control.Status) {
	ts.count(before, ^uint32(0))
	ts.count(after, 1)
}

func (ts tallies) count(s *control.Status, step uint32) {
	for _, scope := range appendScopes(make([]scope, 0, 2), s) {
		t := ts[scope]
		*t.of(s.State) += step
		if ts[scope] = t; t == (tally{}) {
			delete(ts, scope)
		}
	}
}

// around returns the summaries that count either state of a session.
func (ts tallies) around(before, after *control.Status) tallies {
	some := make(tallies)
	for _, scope := range appendScopes(appendScopes(nil, before), after) {
		some[scope] = ts[scope]
	}
	return some
}
