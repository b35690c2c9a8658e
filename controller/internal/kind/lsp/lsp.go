// Package lsp is the kind of path that is a point-to-point LSP (RFC 5884), with its reverse path,
// its equal-cost paths, and the meshes that stand for many.
package lsp

import (
	"slices"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/kind"
	"github.com/pathpulse/pathpulse/controller/internal/monitor"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/forwarding"
	"github.com/pathpulse/pathpulse/internal/network"
)

// Kind is what the registry lists.
var Kind = kind.Kind{
	Compiler: newCompiler,
	Monitor:  monitor.Kind{Name: network.LSP, Sessions: []bus.Kind{bus.LSPIngress, bus.LSPEgress, bus.SBFDInitiator, bus.Loop}, New: newWatcher},
}

// Spec is a monitored LSP.
type Spec struct {
	intended.Path
	// Multipath says that its ingress searches for equal-cost paths, and has a session for each.
	Multipath bool
	// Kernel says that its ingress's agent takes the labels from the kernel, and has
	// a session for each next hop.
	Kernel bool
	// Route is the kernel's route that it takes them from, or zero.
	Route forwarding.FEC
	// Mesh names the one that it is derived from, if any.
	Mesh string
	// Returns holds its reverse paths, the preferred one first.
	Returns []Return
	// RoundTrip is nil if it is watched by BFD.
	RoundTrip *RoundTrip
}

// reportedReturn returns the reverse path that a session reports on, or else zero. An agent's
// event has only the text of the path.
func (s *Spec) reportedReturn(reported bus.Reverse) Return {
	for _, r := range slices.Backward(s.Returns) {
		if r.Path.String() == reported.Path {
			return r
		}
	}
	return Return{}
}
