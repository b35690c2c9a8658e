// Package roundtrip is what the kinds share that send into an LSP and have no session at its far
// end: following the route, ping and traceroute, and timing the round trip. It is no kind itself.
package roundtrip

import (
	"net/netip"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/status"
)

// Spec is one entry of the config.
type Spec struct {
	spec.Params
	spec.LSP
	// NoFEC is set if the entry names none. Its FEC is then Nil.
	NoFEC bool
	// DelayInterval is zero where the round trip is not timed.
	DelayInterval time.Duration
	Method        Method
}

// PutIn implements spec.InVRF.
func (s *Spec) PutIn(vrf string) {
	s.Params.PutIn(vrf)
	s.Path.PutIn(vrf)
}

// Method is the part of a Spec that only its kind has.
type Method interface {
	// SameFarEnd reports whether a session can go on with another Method of its kind.
	SameFarEnd(Method) bool
}

// Probe is the part of a session that only its kind has.
type Probe interface {
	// Idle returns a spec that leads nowhere, for a session that has no way into its LSP.
	Idle() engine.Spec
	// Resolve returns the spec for a way into the LSP, and the address that packets come back to.
	Resolve(path *spec.Path, next frame.Neighbour, own netip.AddrPort) (engine.Spec, error)
	Describe(*status.Status)
	// React follows each report of the session.
	React()
	// Release follows the end of the session.
	Release()
}
