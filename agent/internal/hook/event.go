// Package hook runs an operator's program when a session changes its state.
package hook

import (
	"github.com/pathpulse/pathpulse/bus"
)

// removed is the state of a session that no longer exists.
const removed bus.State = "removed"

// Event is what one run is told. Its JSON is the program's standard input.
type Event struct {
	Node string `json:"node"`
	// State is up, down, admin-down or removed.
	State bus.State `json:"state"`
	// Previous is the State of the session's last run, if it has had one.
	Previous bus.State `json:"previous-state,omitzero"`
	// Changes counts the changes of state that this run stands for.
	Changes int         `json:"changes"`
	Session bus.Session `json:"session"`
}

// stateOf returns "" for a session that has not yet had the time to come up: were
// that down, every restart of the agent would look like an outage.
func stateOf(s *bus.Session) bus.State {
	switch {
	case s.State == bus.Up, s.State == bus.AdminDown:
		return s.State
	case s.Reason == bus.Starting:
		return ""
	}
	return bus.Down
}
