package translate

import (
	"github.com/pathpulse/pathpulse/agent/internal/status"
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
		return InstancePath(s.instance).Child("summary")
	}
	return InstancePath(s.instance).Child(s.container).Child("summary")
}

// appendScopes appends the summaries that count a session, if there is one.
func (v views) appendScopes(scopes []scope, s *status.Status) []scope {
	if s == nil {
		return scopes
	}
	switch view := v[s.Kind]; {
	case view == nil:
		return scopes
	case view.Summary == "":
		return append(scopes, scope{instance: s.Instance})
	default:
		return append(scopes, scope{instance: s.Instance}, scope{s.Instance, view.Summary})
	}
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

// add counts one session more, or one fewer, in some summaries.
func (ts tallies) add(scopes []scope, state bus.State, step int) {
	for _, scope := range scopes {
		t := ts[scope]
		*t.of(state) += uint32(step)
		if t == (tally{}) {
			delete(ts, scope)
		} else {
			ts[scope] = t
		}
	}
}
