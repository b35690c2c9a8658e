// Package pseudowire is the kind of path that carries a customer's circuit both ways, over a pair
// of LSPs or over L2TPv3 (RFC 5885).
package pseudowire

import (
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/kind"
	"github.com/pathpulse/pathpulse/controller/internal/monitor"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/wire/vccv"
)

// Kind is what the registry lists.
var Kind = kind.Kind{
	Compiler: newCompiler,
	Monitor:  monitor.Kind{Name: network.Pseudowire, Sessions: []bus.Kind{bus.PseudowireEnd}, New: newWatcher},
}

// Spec is a monitored pseudowire. Its path leads from a to z.
type Spec struct {
	intended.Path
	// Back has the hops from z to a, if they are known.
	Back []network.Hop
	// Carriers is zero over L2TPv3.
	Carriers correlate.Carriers
	Channel  vccv.Channel
	// Selection says why it has those types.
	Selection string
}
