package sbfd

import (
	"net/netip"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/kind/roundtrip"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// Config is the kind's section of a spec.Config.
type Config struct {
	// Initiators are by name. The Method of each is a Target.
	Initiators map[string]*roundtrip.Spec
	// Reflector is nil if there is none. It keeps its address while it stays the same.
	Reflector *Reflector
}

// Target is the discriminator of an initiator's reflector.
type Target bfd.Discriminator

// SameFarEnd implements roundtrip.Method.
func (t Target) SameFarEnd(other roundtrip.Method) bool { return other == t }

// Reflector is this router's.
type Reflector struct {
	engine.Reflector
	// VRF, if set, is the only one in which it answers.
	VRF string
	// Labels end here, and InUDP admits them in a tunnel.
	Labels mpls.Stack
	InUDP  bool
	// Sources are the addresses that it answers from, where a request has none of ours.
	Sources []netip.Addr
}
