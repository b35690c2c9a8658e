package correlate

import (
	"iter"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/internal/network"
)

// Kind is the sort of a cause, named as in the pathpulse-network module.
type Kind string

// The kinds of cause.
const (
	LinkFault          Kind = "link"
	NodeFault          Kind = "node"
	RiskGroupFault     Kind = "risk-group"
	PathFault          Kind = "path"
	ReturnFault        Kind = "return-path"
	BootstrapFault     Kind = "bootstrap"
	MisforwardingFault Kind = "misforwarding"
	AgentFault         Kind = "agent"
	BranchFault        Kind = "branch"
	PseudowireFault    Kind = "pseudowire"
	CircuitFault       Kind = "attachment-circuit"
	RoutingFault       Kind = "routing"
	MonitorFault       Kind = "monitor"
)

// ofLinks reports whether the cause takes down every path that crosses it.
func (k Kind) ofLinks() bool { return k == LinkFault || k == NodeFault || k == RiskGroupFault }

// Finding is one cause and the paths that it explains.
type Finding struct {
	Kind     Kind
	Suspects []string
	// Cause says what broke. It leaves out the impact, which a Tracker sums up
	// over the life of the incident.
	Cause string
	// Paths are down, and ReturnLost have lost only the way back.
	Paths, ReturnLost []*Observation
	Evidence          []string
	// About is set for a MonitorFault.
	About selfcheck.Key

	// sites has, for each place where the cause may be, the links and nodes whose maintenance would account for it.
	sites [][]string
	// dead says that the suspects are routers that fell silent too.
	dead bool
	// peersUpSince is set if an agent is silent and its peers' sessions are up. It is when the last came up.
	peersUpSince time.Time

	// proof, broken, router and byRoutes are as in a Fault.
	proof    Proof
	broken   []BrokenHop
	router   string
	byRoutes bool
	// began is when packets were first lost, and failed when that was first reported.
	began, failed time.Time
	// ended is set if it is a link whose session is up again.
	ended time.Time
	// forwards says that the router of a missing agent carries traffic, and stopped that the agent was stopped.
	forwards, stopped bool
	// mayBeDark says that a silent agent is that of a head-end, which nothing shows to be running.
	mayBeDark bool
	// presumed are the channels of a dark site that have yet to be missed.
	presumed []network.PathID
	// unheardBy is the head, if it is about tails whose answers do not get there.
	unheardBy string
	// guessed says that it rests only on routes that may be out of date.
	guessed bool
	// converging says that it stands for all that is lost with no link to blame, wherever that moves.
	converging bool
	// partial says that its paths are lost only on equal-cost branches which their sessions do not take.
	partial bool
}

func (f *Finding) add(o *Observation, returnOnly bool) {
	switch {
	case o.standIn:
	case returnOnly:
		f.ReturnLost = append(f.ReturnLost, o)
	default:
		f.Paths = append(f.Paths, o)
	}
}

// members yields a finding's paths, and whether each lost only the way back.
func (f *Finding) members() iter.Seq2[*Observation, bool] {
	return func(yield func(*Observation, bool) bool) {
		for i, o := range slices.Concat(f.Paths, f.ReturnLost) {
			if !yield(o, i >= len(f.Paths)) {
				return
			}
		}
	}
}
