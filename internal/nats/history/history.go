// Package history has what the readers of a controller's history share with those of an
// agent's live feed. It imports no part of NATS.
package history

import (
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

// Record is one entry of the history. Just one of Event and Incident is set.
type Record struct {
	// Stored is when the history took it, by the NATS server's clock.
	Stored   time.Time
	Event    *bus.Event
	Incident *bus.Incident
}
