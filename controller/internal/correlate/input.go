package correlate

import (
	"iter"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/internal/network"
)

// Evidence is the intent and the observations, as a diagnosis reads them.
type Evidence interface {
	Topology() *network.Topology
	// Troubled yields the observations of which Troubled is true.
	Troubled() iter.Seq[*Observation]
	// Crossing yields the observations of all paths that cross a hop.
	Crossing(network.Hop) iter.Seq[*Observation]
	// Observation returns nil if there is no such path.
	Observation(network.PathID) *Observation
	// Agents maps each managed node to its agent.
	Agents() map[string]Agent
	// Outage returns what a router says of a link that is down, or nil.
	Outage(link string) *Outage
	// Outages has them all, by link.
	Outages() map[string]*Outage
	// Carrier returns what a router says of the interface at an end of a link.
	Carrier(network.End) (up, known bool)
	// EndingAt yields the observations of the paths that start or end at a node, but for those that the intent holds down.
	EndingAt(node string) iter.Seq[*Observation]
	// Departures returns the paths' recent moves from a time on.
	Departures(from time.Time) []Departure
	// TakeFalls returns what TakeFall has given since the last call.
	TakeFalls() []*Observation
	// LastMove returns when a next hop last changed in any router's table.
	LastMove() time.Time
	// Withdrawn returns since when no router that is heard has had a route to a node, or zero.
	Withdrawn(node string) time.Time
	// Maintenance returns that of a link or node, or nil.
	Maintenance(name string) *intended.Window
	// SelfFaults returns what pathpulse has found wrong with itself.
	SelfFaults() selfcheck.Board
	// Diagnosers returns those of every kind of path.
	Diagnosers() []Diagnoser
}

// Silence is the way in which an agent is missing.
type Silence int

// The ways.
const (
	NotSilent Silence = iota
	FellSilent
	NeverHeard
	OnlyHeartbeats
)

// String returns words that follow the agent's name.
func (s Silence) String() string {
	return [...]string{NotSilent: "is heard", FellSilent: "is silent", NeverHeard: "has not been heard", OnlyHeartbeats: "sends heartbeats but no events"}[s]
}

// Agent is what is known of a node's agent.
type Agent struct {
	// Unheard says that it is too early to tell.
	Unheard bool
	// Polled says that it is a foreign router, whose NETCONF server stands in for one.
	Polled  bool
	Silence Silence
	// Lost is when it last went missing or was found to have crashed, and Back
	// when its state was known again after that.
	Lost, Back time.Time
	// Heard is when it was last known to be alive.
	Heard time.Time
	// Traces says that it can be asked for a traceroute.
	Traces bool
	Stalls Stalls
	// Restarted is when a new boot of it was first heard, after one that did not stop cleanly.
	Restarted time.Time
	// Stopped is when it was stopped on purpose. It is zero while it runs.
	Stopped time.Time
	// InBand says that it reaches the controller through the monitored links.
	InBand bool
}

func (a Agent) isHeard() bool {
	return !a.Heard.IsZero() && !a.Unheard && !a.Polled && a.Silence == NotSilent && a.Stopped.IsZero()
}

// Outage is an interface that is down or has no carrier.
type Outage struct {
	Node, Interface string
	Since           time.Time
}
