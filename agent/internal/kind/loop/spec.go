package loop

import (
	"github.com/pathpulse/pathpulse/agent/internal/kind/roundtrip"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// Config is the kind's section of a spec.Config.
type Config struct {
	// Loops are by name. The Method of each is a *Return.
	Loops map[string]*roundtrip.Spec
}

// Return is how a loop's packets come back.
type Return struct {
	// Labels go beneath the LSP's own, and Arriving are those that may be left in the end.
	Labels, Arriving mpls.Stack
	// MinHops is nil where the agent is to choose.
	MinHops *uint8
}

// SameFarEnd implements roundtrip.Method. A loop knows its far end only by the FEC.
func (*Return) SameFarEnd(roundtrip.Method) bool { return true }
