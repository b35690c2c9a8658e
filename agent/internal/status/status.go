// Package status is the state of a session as the control plane hands it to those who show it.
package status

import (
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// Status is the state of a session: what the bus carries, and what else the standard
// models show.
type Status struct {
	bus.Session
	// Instance names the BFD instance whose config the session has.
	Instance string
	// Keys are those of the entry that shows the session in a standard model, if one does.
	Keys [2]string
	// Destination is that of the packets that the session sends into an LSP.
	Destination               netip.Addr
	Created, LastUp, LastDown time.Time
	AdminDownCount            uint32
	RemoteAuthentication      bfd.AuthType
}

// Counters count a session's packets.
type Counters struct {
	Received, Sent, Dropped, SendFailures uint64
	// Lost is nil for a session that does not count them.
	Lost *uint64
}

// Sample is a session's state and counters at one moment.
type Sample struct {
	Status
	Counters
	// Measured is zero for an end that measures nothing.
	Measured bus.Measurement
}
