package correlate

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/network"
)

// Package grey diagnoses the faults that leave paths up. This file has what its incidents share with the others.

// The kinds of cause that leave paths up.
const (
	LossFault  Kind = "loss"
	DelayFault Kind = "delay"
	MTUFault   Kind = "mtu"
)

// TrafficDegraded is what those do to the paths that cross them.
const TrafficDegraded Traffic = "degraded"

// Grey reports whether the kind is one of those. No Tracker follows its incidents.
func (k Kind) Grey() bool { return k == LossFault || k == DelayFault || k == MTUFault }

// Impairment is what a grey fault does in one direction.
type Impairment struct {
	// Hops are the suspects, and the first Likeliest of them explain it equally well. There are
	// none if it is not on a known link.
	Hops      []BrokenHop `json:"hops,omitempty"`
	Likeliest int         `json:"likeliest,omitzero"`
	// Alone says that other paths have cleared the links of the one that has it.
	Alone bool `json:"alone,omitzero"`
	// Guessed says that it rests on routes that may be out of date, or that have gaps.
	Guessed bool `json:"guessed,omitzero"`
	// RoundTrip says that only round trips show it, so that its direction is not known.
	RoundTrip bool `json:"round-trip,omitzero"`
	// Unmonitored says that its link had no session to begin with, by the intent.
	Unmonitored bool `json:"unmonitored,omitzero"`

	// Figure is the share of packets that is lost, the added delay in seconds, or the largest size
	// that arrives. Expected is the size that should.
	Figure   float64 `json:"figure"`
	Expected uint32  `json:"expected,omitzero"`
	// Settled says that the figure rests on enough to be left alone.
	Settled bool `json:"settled,omitzero"`

	Witnesses []Witness `json:"witnesses,omitempty"`
	Evidence  []string  `json:"evidence,omitempty"`
	Repaired  time.Time `json:"repaired,omitzero"`
}

// Witness is one direction of a path that has shown a grey fault, and so can show its repair.
type Witness struct {
	Path network.PathID `json:"path"`
	// Back says that it is the way back. From and To are the routers that it leads between.
	Back bool   `json:"back,omitzero"`
	From string `json:"from"`
	To   string `json:"to"`
	// RoundTrip is what the path took while it was delayed.
	RoundTrip time.Duration `json:"round-trip,omitzero"`
}

// impairmentMessages has an entry for each suspect, or else for each pair of routers.
func (in Incident) impairmentMessages() (all []bus.Impairment) {
	for _, found := range in.Impairments {
		message := bus.Impairment{RoundTrip: found.RoundTrip}
		switch in.Kind {
		case LossFault:
			message.Loss = uint32(found.Figure * 1e6)
		case DelayFault:
			message.AddedDelay = uint32(found.Figure * 1e6)
		default:
			message.LargestSize, message.ExpectedSize = uint32(found.Figure), found.Expected
		}
		for _, hop := range found.Hops {
			message.Link, message.From, message.To = hop.Link, hop.From, hop.To
			if !found.RoundTrip || !slices.ContainsFunc(all, func(m bus.Impairment) bool { return m.Link == hop.Link }) {
				all = append(all, message)
			}
		}
		for _, w := range found.Witnesses {
			message.From, message.To = w.From, w.To
			if len(found.Hops) == 0 && !slices.Contains(all, message) {
				all = append(all, message)
			}
		}
	}
	return all
}

func (in Incident) affectedNames() (names []string) {
	for _, id := range in.Affected {
		names = append(names, id.String())
	}
	return names
}

// Note adds an event to the timeline.
func (in *Incident) Note(now time.Time, format string, args ...any) { in.note(now, format, args...) }

// DescribeImpact returns the sentences of a summary that list some paths.
func DescribeImpact(paths []network.PathID, verb string) []string {
	return describeImpact(paths, nil, verb)
}

// SilencedBy returns the links and nodes whose maintenance accounts for a cause. Each site has the
// names that would account for one of the places where it may be.
func SilencedBy(n Evidence, sites [][]string, now time.Time) []string {
	return silencedBy(n, sites, &clock{now: now})
}

// FollowRename returns a hop as the topology now has it.
func FollowRename(t *network.Topology, hop BrokenHop) (_ BrokenHop, exists bool) {
	return followRename(t, hop)
}

// Surrender gives up the incidents, open or just closed, that another diagnosis explains, and the
// falls that have none yet. It returns those incidents, the oldest first.
func (t *Tracker) Surrender(explained func(Incident) bool, explainedFall func(*Observation) bool) (given []Incident) {
	give := func(in *incident) bool {
		if !explained(in.shown) {
			return false
		}
		given = append(given, in.shown)
		return true
	}
	t.open = slices.DeleteFunc(t.open, give)
	t.ended = slices.DeleteFunc(t.ended, func(e *ending) bool { return give(e.incident) })
	t.falls = slices.DeleteFunc(t.falls, explainedFall)
	slices.SortStableFunc(given, func(a, b Incident) int { return a.Opened.Compare(b.Opened) })
	return given
}
