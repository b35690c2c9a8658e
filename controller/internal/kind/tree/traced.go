package tree

import (
	"fmt"
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/network"
)

// leavingTheirHeads returns the trees whose heads a trace has cleared, since it stopped only further
// on. One trace stands for the trees that have failed with it across the hop where it stopped.
func leavingTheirHeads(d *correlate.Diagnosis) map[string]bool {
	witnesses := map[network.Hop]*correlate.Observation{}
	for _, o := range d.Broken() {
		if stop, traced := d.StopsAt(o); traced && o.Multipoint && stop.From != o.Ingress {
			witnesses[stop] = o
		}
	}
	trees := map[string]bool{}
	for _, o := range d.Broken() {
		for _, hop := range o.Hops {
			if w := witnesses[hop]; w != nil && o.Multipoint && w.Ingress == o.Ingress && w.FailedWith(o) {
				trees[o.ID.Name] = true
			}
		}
	}
	return trees
}

// placesByTraces returns the hop at which each tail's tree is broken. That is the first that its
// other tails leave in doubt, unless a trace gets further: its own, or that of a tree that has
// failed with it at that hop.
func placesByTraces(d *correlate.Diagnosis, tails []*correlate.Observation, firstInDoubt func(*correlate.Observation) network.Hop) map[*correlate.Observation]network.Hop {
	places := make(map[*correlate.Observation]network.Hop, len(tails))
	stops := map[*correlate.Observation]network.Hop{}
	witnesses := map[network.Hop][]*correlate.Observation{}
	for _, o := range tails {
		place := firstInDoubt(o)
		places[o] = place
		stop, traced := d.StopsAt(o)
		if !traced || place.Link == "" || slices.Index(o.Hops, stop) < slices.Index(o.Hops, place) {
			continue
		}
		stops[o] = stop
		if !slices.ContainsFunc(witnesses[place], func(w *correlate.Observation) bool { return stops[w] == stop && w.FailedWith(o) }) {
			witnesses[place] = append(witnesses[place], o)
		}
	}
	for _, o := range tails {
		candidates := witnesses[places[o]]
		i := slices.IndexFunc(candidates, func(w *correlate.Observation) bool { return w.FailedWith(o) && slices.Contains(o.Hops, stops[w]) })
		if stop, traced := stops[o]; traced {
			places[o] = stop
		} else if i >= 0 {
			places[o] = stops[candidates[i]]
		}
	}
	return places
}

// lostOnTheWay is trees that do not reach some tails, to which no trace has shown the way.
type lostOnTheWay struct {
	correlate.NoSuspects
	trees treeNames
	head  string
}

func (c lostOnTheWay) Sentence() string {
	return fmt.Sprintf("Traffic of %s from %s is lost on a way that no trace has shown; give links to have the place named", c.trees.list, c.head)
}
