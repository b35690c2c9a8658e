// Package loop is the kind of path that the controller plans itself: loops from one agent through a
// Segment Routing network, in which no router needs an agent (RFC 8403). They watch its links, and
// carry no traffic. Package planner chooses them.
package loop

import (
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/kind"
	"github.com/pathpulse/pathpulse/controller/internal/kind/loop/planner"
	"github.com/pathpulse/pathpulse/controller/internal/monitor"
	"github.com/pathpulse/pathpulse/internal/network"
)

// The lists of /network that have the plans, and their loops.
const (
	planList = "loop-plans"
	loopList = "loops"
)

// Kind is what the registry lists.
var Kind = kind.Kind{
	Compiler: newCompiler,
	Monitor:  monitor.Kind{Name: network.PlannedLoop, Sessions: []bus.Kind{bus.Loop}, New: newWatcher},
}

// Spec is a plan. Its loops have the names of their sessions.
type Spec struct {
	// Path has what all its loops share. Its ID is the plan's, and it has no egress.
	intended.Path
	planner.Plan
	// AgentLacksIt says that the sender's agent has not announced that it runs loops.
	AgentLacksIt bool
}

// FarEnd implements intended.Entry. A loop waits for no other agent.
func (*Spec) FarEnd(string, bus.Kind) string { return "" }

func idOf(name string) network.PathID { return network.PathID{Kind: network.PlannedLoop, Name: name} }
