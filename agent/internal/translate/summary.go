package translate

import (
	"cmp"

	"github.com/pathpulse/pathpulse/agent/internal/control"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/yangtree"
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

// scopesOf returns the summaries that count a session.
func scopesOf(s *control.Status) []scope {
	container := "mpls"
	switch s.Kind {
	case bus.IPSingleHop:
		container = "ip-sh"
	case bus.IPMultihop:
		container = "ip-mh"
	case bus.PseudowireEnd:
		return []scope{{instance: s.Instance}}
	default:
	}
	return []scope{{instance: s.Instance}, {s.Instance, container}}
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

// move counts a session's change, and returns the earlier values of the
// summaries that it touched.
func (ts tallies) move(before, after *control.Status) tallies {
	if cmp.Or(before, after).Kind == bus.MultipointClient { // A record is no session.
		return nil
	}
	if before != nil && after != nil && before.State == after.State && before.Instance == after.Instance {
		return nil
	}
	earlier := make(tallies)
	count := func(s *control.Status, step uint32) {
		for _, scope := range scopesOf(s) {
			t := ts[scope]
			if _, seen := earlier[scope]; !seen {
				earlier[scope] = t
			}
			*t.of(s.State) += step
			if ts[scope] = t; t == (tally{}) {
				delete(ts, scope)
			}
		}
	}
	if before != nil {
		count(before, ^uint32(0))
	}
	if after != nil {
		count(after, 1)
	}
	return earlier
}
