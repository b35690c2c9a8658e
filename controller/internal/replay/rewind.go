package replay

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/monitor"
)

// An agent reports a change of state within reportedWithin, by its own clock.
const reportedWithin = 2 * time.Second

type sessionKey struct {
	kind bus.Kind
	name string
}

// initialSessions returns an agent's sessions at the start of each run of its events. They are
// worked out backwards from the present, since its last snapshot before may be weeks old.
func initialSessions(runs [][]Event, agent monitor.Agent) [][]bus.Session {
	initial := make([][]bus.Session, len(runs))
	present := agent.Sessions()
	after, bootID := present, agent.BootID
	for i, run := range slices.Backward(runs) {
		if run[0].BootID != bootID {
			after = likelyUp(present, run)
		}
		initial[i] = sessionsBefore(run, after)
		after, bootID = initial[i], run[0].BootID
	}
	return initial
}

// likelyUp stands in for the sessions that an earlier boot did not report on: those that are up now.
// If one was not up then, its other end says so.
func likelyUp(present []bus.Session, run []Event) (up []bus.Session) {
	reported := map[sessionKey]bool{} // An agent may name a session anew in each boot.
	for _, e := range run {
		if s := e.Session; s != nil && s.Binding != "" {
			reported[sessionKey{s.Kind, s.Binding}] = true
		}
	}
	for _, s := range present {
		if s.State == bus.Up && !reported[sessionKey{s.Kind, s.Binding}] {
			up = append(up, s)
		}
	}
	return up
}

// sessionsBefore returns the sessions as they were before a run of events, given those after it.
func sessionsBefore(run []Event, after []bus.Session) (before []bus.Session) {
	changed := map[sessionKey]bool{}
	for _, e := range run {
		key := sessionKey{e.Kind, e.Name}
		if e.Session != nil {
			key = sessionKey{e.Session.Kind, e.Session.Name}
		}
		if changed[key] {
			continue
		}
		changed[key] = true
		if e.Session == nil {
			continue
		}
		if s, known := sessionBefore(&e.Event); known {
			before = append(before, s)
		}
	}
	for _, s := range after {
		if !changed[sessionKey{s.Kind, s.Name}] {
			before = append(before, s)
		}
	}
	return before
}

// sessionBefore returns what a change says of the session before it. One that is not known is
// left out, and so neither blames nor clears a link.
func sessionBefore(e *bus.Event) (_ bus.Session, known bool) {
	s := *e.Session
	sameState := !s.LastChange.IsZero() && e.Time.Sub(s.LastChange).Abs() > reportedWithin
	switch {
	case s.Kind == bus.MultipointClient && s.Multipoint.Answers == "": // A head makes such a record when a tail fails.
		return s, false
	case sameState && s.State != bus.Up:
		return s, true
	case sameState, s.State == bus.AdminDown, s.Reason == bus.PeerAdminDown:
	case s.State != bus.Down || s.DownCount == 0 || s.Reason == bus.NoAnswer || s.Reason == bus.BootstrapFailed:
		return s, false
	}
	s.State, s.Reason, s.Detail, s.RemoteDiagnostic, s.Stalled = bus.Up, "", "", "", false
	s.Pseudowire.Defect = ""
	if s.Pseudowire.Circuit != "" {
		s.Pseudowire.Circuit = bus.CircuitUp
	}
	if s.Verification.Result == bus.Mismatch {
		s.Verification = bus.Verification{}
	}
	return s, true
}
