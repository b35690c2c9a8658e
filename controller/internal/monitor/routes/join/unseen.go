package join

import (
	"cmp"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/network"
)

// largestDeadEnd is the most routers that are searched to show that a link does not lead on.
const largestDeadEnd = 16

// crossUnseen leaves a router whose table does not say how.
func (w *walker) crossUnseen() {
	node := w.here().node
	w.Unseen = cmp.Or(w.Unseen, node)
	next, distance := w.Sighting.Onward(node)
	if distance == 0 {
		w.crossUntraced(node)
		return
	}
	if !w.arrived {
		w.Length += distance - 1
	}
	w.doubt(w.Sighting.Began)
	w.cross(next.Hop, place{node: next.Node, doubtful: true})
}

// crossUntraced goes by the egress's arrival interface and by the topology. That may lack links, so
// nothing confirms a hop that is only the one way that it leaves.
func (w *walker) crossUntraced(node string) {
	var never time.Time
	last, lastAt := w.Arrival, w.ArrivalAt
	if last == (network.Hop{}) || last.From != node && w.passed(last.From) {
		last, lastAt = w.onlyWay(w.Egress, node).Reverse(), never
	}
	if last.From == node {
		w.doubt(lastAt)
		w.cross(last, place{node: w.Egress, doubtful: true})
		return
	}
	if hop := w.onlyWay(node, cmp.Or(last.From, w.Egress)); hop != (network.Hop{}) {
		w.doubt(never)
		w.cross(hop, place{node: hop.To, doubtful: true})
		return
	}
	w.uncounted = true
	if last.From != "" {
		w.doubt(lastAt)
	}
	w.cross(network.Hop{}, place{node: cmp.Or(last.From, w.Egress), doubtful: true})
}

// onlyWay returns the one hop from a node that may lead to another, or else zero.
func (w *walker) onlyWay(from, to string) (only network.Hop) {
	for _, hop := range w.routers.Topology.Leaving(from) {
		if !w.mayLead(hop, to) {
			continue
		}
		if only != (network.Hop{}) {
			return network.Hop{}
		}
		only = hop
	}
	return only
}

// mayLead reports whether a node may be reached by way of a hop, without passing a router twice.
func (w *walker) mayLead(first network.Hop, to string) bool {
	barred := func(node string) bool {
		return node != to && (node == first.From || node == w.Egress || w.passed(node))
	}
	if barred(first.To) {
		return false
	}
	reached := append(make([]string, 0, largestDeadEnd), first.To)
	for i := 0; i < len(reached); i++ {
		if reached[i] == to {
			return true
		}
		for _, hop := range w.routers.Topology.Leaving(reached[i]) {
			if barred(hop.To) || slices.Contains(reached, hop.To) {
				continue
			}
			if len(reached) == largestDeadEnd {
				return true
			}
			reached = append(reached, hop.To)
		}
	}
	return false
}
