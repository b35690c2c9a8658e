package intended

import (
	"net/netip"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/network"
)

// Findings is what the network has said of itself. The compiler merges it with the intent.
type Findings struct {
	// Nodes has the nodes whose agents have been heard, and routers that the intent lacks.
	Nodes map[string]FoundNode
	// Links are keyed by their names.
	Links map[string]network.Link
	// Shared has the links whose interfaces may lead to other routers too.
	Shared map[string]bool
}

// FoundNode is what is known of a router apart from the intent.
type FoundNode struct {
	// Features are those of its agent.
	Features []bus.Feature
	// Loopbacks serve as its addresses if the intent gives none.
	Loopbacks []netip.Addr
	// Candidates are its loopbacks while the first has yet to be chosen, by the routes to them.
	Candidates []netip.Addr
	// Revealed makes it a node even if the intent lacks it.
	Revealed bool
}
