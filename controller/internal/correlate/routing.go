package correlate

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/network"
)

const (
	// carrierWait is how long a lost route or label waits for a link to explain it.
	carrierWait = time.Second
	// convergence is how long routes and labels may take to return after a carrier
	// has. OSPF alone may wait 40 s for a designated router.
	convergence = time.Minute
	// slowestRouter is how long after a repair the last router is taken to change its table.
	slowestRouter = 40 * time.Second
	// usualRouter is how long all but the slowest take.
	usualRouter = 15 * time.Second
)

func routeless(s *bus.Session) bool { return s.Reason == bus.NoRoute || s.Reason == bus.NoLabel }

// Lacks returns bus.NoRoute or bus.NoLabel if the ingress's kernel has none, or else "".
func (e Ends) Lacks() bus.Reason {
	if e.Ingress != nil && routeless(e.Ingress) {
		return e.Ingress.Reason
	}
	return ""
}

// followRoute gives a path whose route and label are back the time to come up.
func (o *Observation) followRoute(ends Ends, now time.Time) {
	if o.Failure.Lacks == "" || ends.Lacks() != "" || ends.Ingress != nil && ends.Ingress.State == bus.Stale {
		return
	}
	if o.Failure.Lacks = ""; o.Failure.Unrouted {
		o.Failure = Failure{}
	}
	o.Rerouted(now)
}

// Rerouted gives a path the time to come up along a new route. Until then, a failure
// stays in the incident that it is in.
func (o *Observation) Rerouted(now time.Time) { o.Failure.Fell, o.Settled = false, now.Add(Recovery) }

// CarrierRestored keeps a path that lost its route with a link's carrier in that link's
// incident, while the routers converge.
func (o *Observation) CarrierRestored(link string, now time.Time) {
	if o.Failure.Lacks != "" && o.Failure.Fell && network.Crosses(o.knownHops(), link) {
		o.Failure.Fell, o.Settled = false, now.Add(convergence)
	}
}

// lostRoute reports whether a link could be why a path has no route.
func (o *Observation) lostRoute() bool { return o.Failure.Lacks == bus.NoRoute && o.Failure.Fell }

// hopsWithoutCarrier returns the hops whose carrier went with a path's route.
func (d *Diagnosis) hopsWithoutCarrier(o *Observation) []network.Hop {
	return slices.DeleteFunc(slices.Clone(o.knownHops()), func(h network.Hop) bool { return !o.lostRoute() || d.outage(h.Link, o) == nil })
}

// triageUnrouted takes a path that stopped sending, and so says nothing of its links.
func (d *Diagnosis) triageUnrouted(o *Observation) {
	switch {
	case len(d.hopsWithoutCarrier(o)) > 0:
		d.broken = append(d.broken, o)
	case d.clock.reached(o.Failure.At.Add(carrierWait)):
		d.unrouted = append(d.unrouted, o)
	}
}

// blameRouting finds few routers that explain the missing routes and labels. It takes
// over those unexplained paths that have come to lack one, and returns the rest.
func (d *Diagnosis) blameRouting(unexplained []*Observation) (rest []*Observation) {
	lacking := map[bus.Reason][]*Observation{}
	for _, o := range slices.Concat(d.unrouted, unexplained) {
		switch lacks := o.Failure.Lacks; {
		case lacks == "":
			rest = append(rest, o)
		case o.lostRoute() && d.joinsGuess(o):
		case !o.lostRoute() || len(d.OutsideCuts([]*Observation{o})) > 0:
			lacking[lacks] = append(lacking[lacks], o)
		}
	}
	for _, lacks := range [...]bus.Reason{bus.NoRoute, bus.NoLabel} {
		for left := lacking[lacks]; len(left) > 0; {
			f, node := &Finding{Kind: RoutingFault}, commonestEnd(left)
			left = slices.DeleteFunc(left, func(o *Observation) bool {
				ends := o.Ingress == node || o.Egress == node
				if ends {
					f.Paths = append(f.Paths, o)
				}
				return ends
			})
			f.Cause, f.Suspects = routingCause(lacks, node, f.Paths)
			if d.findings = append(d.findings, f); lacks == bus.NoRoute { // Ways back are routed too.
				d.cuts = append(d.cuts, &cut{finding: f, first: firstToFail(f.Paths)})
			}
		}
	}
	return rest
}

// joinsGuess adds a path that has lost its route to a cut that came with that, and whose place is uncertain.
func (d *Diagnosis) joinsGuess(o *Observation) bool {
	i := slices.IndexFunc(d.cuts, func(c *cut) bool { return c.finding.guessed && simultaneous(c.first, o) })
	if i >= 0 {
		d.cuts[i].finding.add(o, false)
	}
	return i >= 0
}

// commonestEnd returns the node that most of some paths start or end at. Among
// equals, it is the one that most start at.
func commonestEnd(paths []*Observation) string {
	ends, starts := map[string]int{}, map[string]int{}
	for _, o := range paths {
		ends[o.Ingress]++
		ends[o.Egress]++
		starts[o.Ingress]++
	}
	return slices.MaxFunc(slices.Sorted(maps.Keys(ends)), func(a, b string) int {
		return cmp.Or(cmp.Compare(ends[a], ends[b]), cmp.Compare(starts[a], starts[b]))
	})
}

// routingCause is for paths that all start or end at one node.
func routingCause(lacks bus.Reason, node string, paths []*Observation) (cause string, suspects []string) {
	egresses, ingresses := map[string]bool{}, map[string]bool{}
	for _, o := range paths {
		if o.Ingress == node {
			egresses[o.Egress] = true
		} else {
			ingresses[o.Ingress] = true
		}
	}
	to, from := slices.Sorted(maps.Keys(egresses)), slices.Sorted(maps.Keys(ingresses))
	what, protocol := "route to", "the IGP"
	if lacks == bus.NoLabel {
		what, protocol = "label for", "LDP or SR"
	}
	switch suspects = []string{node}; {
	case len(from) == 0:
		cause = fmt.Sprintf("%s has no %s %s; check %s on %[1]s and its neighbours", node, what, List(to, "and"), protocol)
	case len(to) == 0:
		cause = fmt.Sprintf("There is no %s %s at %s; check that %[2]s advertises its address in %[4]s", what, node, List(from, "and"), protocol)
	case len(to) == 1 && slices.Equal(to, from):
		suspects = slices.Sorted(slices.Values([]string{node, to[0]}))
		cause = fmt.Sprintf("%s have no %s each other; check %s on both, and between them", List(suspects, "and"), what, protocol)
	default:
		cause = fmt.Sprintf("%s has no %s %s, and there is no %[2]s it at %[4]s; check %[5]s on %[1]s and its neighbours",
			node, what, List(to, "and"), List(from, "and"), protocol)
	}
	return cause, suspects
}
