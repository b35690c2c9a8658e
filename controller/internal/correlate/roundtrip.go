package correlate

import (
	"fmt"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/network"
)

// A path with no session at its egress is up while its ingress gets its own packets back. Its fall
// says nothing of the direction, so the links of its way back are suspects as much as its own.

// Turn says what sends a path's packets back, where its egress has no session. Zero is for a path that has one.
type Turn uint8

// The turns.
const (
	// Forwarded is the egress's data plane, as for a loop.
	Forwarded Turn = iota + 1
	// Reflected is an S-BFD reflector that is not ours, and ReflectedByAgent one that is.
	Reflected
	ReflectedByAgent
)

// IsRoundTrip reports whether the path has a Turn.
func (p Properties) IsRoundTrip() bool { return p.Turn != 0 }

// RoutedBack is what is known of a round trip's way back, beyond the hops that are sure.
type RoutedBack struct {
	// Branches are hops that it takes on some equal-cost branch.
	Branches []network.Hop
	// UnseenFrom are the routers from which no table shows it.
	UnseenFrom []string
	// former are the hops that it had until it moved.
	former []network.Hop
	moved  time.Time
}

// SetRoutedBack is called before SetBack is given the sure hops.
func (o *Observation) SetRoutedBack(sure []network.Hop, rest RoutedBack, now time.Time) {
	old := o.RoutedBack
	rest.former, rest.moved = old.former, old.moved
	if !slices.Equal(o.Back, sure) || !slices.Equal(old.Branches, rest.Branches) {
		rest.former, rest.moved = addHops(o.Back, old.Branches), now
		if o.Failed() && o.backMoved() { // It may have fallen on any of them.
			rest.former = addHops(rest.former, old.former)
		}
	}
	o.RoutedBack = rest
}

func (o *Observation) backMoved() bool { return o.RoutedBack.moved.After(o.began().Add(-moveDelay)) }

// ArrivalTTL returns that with which the packets of a round trip last came back, or zero.
func (o *Observation) ArrivalTTL() uint8 { return o.arrivalTTL }

// JoinRoundTrip is Join for a path with a Turn. Reflector is the agent at the egress, if that turns it.
func (o *Observation) JoinRoundTrip(ends Ends, reflector Agent, now time.Time) {
	if in := ends.Ingress; in.State == bus.Up {
		o.arrivalTTL = in.ArrivalTTL
	}
	confirmed := o.Failure.Confirmed
	o.Join(ends, ends.Direction(), now)
	if !o.Failed() {
		return
	}
	f := &o.Failure
	if ends.Ingress.State != bus.Stale {
		f.ShortCircuit = ends.Ingress.Reason == bus.ShortCircuit
	}
	// The reflector has no session to report on, so only a sign of life says that it has not died.
	silence := ends.Ingress.Reason == bus.Timeout || ends.Ingress.Reason == bus.NoAnswer
	if o.Turn == ReflectedByAgent && silence && confirmed.IsZero() && reflector.Heard.Sub(f.At) < aliveMargin {
		f.Confirmed = time.Time{}
	}
}

// knownBack returns the hops by which tables have led a round trip back, since about when it fell.
func (o *Observation) knownBack() []network.Hop {
	hops := addHops(o.Back, o.RoutedBack.Branches)
	if o.backMoved() {
		hops = addHops(hops, o.RoutedBack.former)
	}
	return hops
}

// guessedBack returns the hops that a round trip's way back is likely to have, where no table shows
// it: those of the way there reversed, and of the nearest other ways.
func (d *Diagnosis) guessedBack(o *Observation, there []network.Hop) (hops []network.Hop) {
	reversed := network.Reversed(there)
	isOther := func(hop network.Hop) bool { return !slices.Contains(reversed, hop) }
	for _, from := range o.RoutedBack.UnseenFrom {
		hops = addHops(hops, reversed)
		shortest, connected := d.distancesFrom(o.Ingress)[from]
		if !connected || d.suspectRoute(o).Gapped { // No link of the gap is a suspect, either way.
			continue
		}
		var ways []network.Hop
		for extra := 0; extra <= longestDetour && !slices.ContainsFunc(ways, isOther); extra++ {
			ways = d.waysWithin(from, o.Ingress, shortest+extra)
		}
		hops = addHops(hops, ways)
	}
	between := d.unseenLinks(o)
	return slices.DeleteFunc(slices.Clone(hops), func(hop network.Hop) bool {
		return isOther(hop) && !slices.Contains(between, hop.Link) || d.survived(o, hop.Link) || d.returnsOthers(hop, o)
	})
}

// unseenLinks returns all that a round trip's way back can take, where no table shows it.
func (d *Diagnosis) unseenLinks(o *Observation) (links []string) {
	for _, from := range o.RoutedBack.UnseenFrom {
		links = append(links, d.linksBetween(from, o.Ingress)...)
	}
	return links
}

func (d *Diagnosis) linksBetween(from, to string) []string {
	links, known := d.between[routerPair{from, to}]
	if !known {
		links = d.topology.LinksBetween(from, to)
		d.between[routerPair{from, to}] = links
	}
	return links
}

// returnsOthers reports whether a hop is the only way back for a path that stayed up when another fell.
func (d *Diagnosis) returnsOthers(hop network.Hop, failed *Observation) bool {
	if len(d.linksBetween(hop.From, hop.To)) != 1 || !d.provenUpOf(hop.Reverse()).covers(failed.Failure.At) {
		return false
	}
	for o := range d.evidence.Crossing(hop.Reverse()) {
		if o.Status == Up && !o.Multipoint {
			return true
		}
	}
	return false
}

// survived reports whether a path stayed up after a link had broken, and so did not take it.
func (d *Diagnosis) survived(o *Observation, link string) bool {
	if !o.Failure.Fell {
		return false
	}
	if l := d.failedLinks[link]; l != nil && o.began().Sub(l.began()) > together+o.Detection {
		return true
	}
	return slices.ContainsFunc(d.memory.standing, func(s *standing) bool { return s.Proof != Inferred && s.breaks(link) && s.precedes(o) })
}

// unseenHops returns the hops off its route on which a known fault can have taken a round trip down.
func (d *Diagnosis) unseenHops(o *Observation) []network.Hop {
	hops := o.knownBack()
	if !o.Failure.Fell {
		return hops
	}
	links := d.unseenLinks(o)
	if o.Planned != nil {
		links = d.routedLinks(o)
	}
	for _, link := range links {
		if (d.failedLinks[link] != nil || d.memory.isReportedBroken(link)) && !d.survived(o, link) {
			hops = addHops(hops, d.topology.HopsOf(link))
		}
	}
	return hops
}

// roundTripHops returns the hops that may have taken a round trip down, given those of its way there.
func (d *Diagnosis) roundTripHops(o *Observation, there []network.Hop) []network.Hop {
	if len(there) == 0 || o.Failure.Direction == Forward {
		return there
	}
	return addHops(addHops(there, o.knownBack()), d.guessedBack(o, there))
}

// byRoundTrips reports whether nothing but round trips shows the cut.
func (c *cut) byRoundTrips() bool {
	return c.own == nil && c.outage == nil && len(c.witnesses) > 0 &&
		!slices.ContainsFunc(c.witnesses, func(v *failedPath) bool { return !v.IsRoundTrip() })
}

// crossed returns those of some hops that a path is known to take. Nothing could show the repair of the others.
func (d *Diagnosis) crossed(hops []network.Hop) (taken []network.Hop) {
	for _, hop := range hops {
		for range d.evidence.Crossing(hop) {
			taken = append(taken, hop)
			break
		}
	}
	return taken
}

// noteRoundTrips adds to the findings that rest on round trips what those cannot tell.
func (d *Diagnosis) noteRoundTrips() {
	byOthers, first := map[*Finding]bool{}, map[*Finding]*cut{}
	for _, c := range d.cuts {
		if !c.byRoundTrips() {
			byOthers[c.finding] = true
		} else if first[c.finding] == nil {
			first[c.finding] = c
		}
	}
	for f, c := range first {
		if !byOthers[f] && f.Kind == LinkFault {
			f.Cause += ". " + roundTripDoubt(c)
		}
	}
}

func roundTripDoubt(c *cut) string {
	some := func(holds func(*failedPath) bool) bool { return slices.ContainsFunc(c.witnesses, holds) }
	switch {
	case some(func(v *failedPath) bool { return v.Planned != nil && !v.workingSince.IsZero() }):
		return "A loop cannot tell the directions apart"
	case some(func(v *failedPath) bool { return v.Planned != nil }):
		return "No loop across it has come back yet, so an adjacency SID may be wrong"
	case some(func(v *failedPath) bool { return v.Turn == Forwarded }):
		return "A loop cannot tell the directions apart, so the fault may be on the way back"
	case some(func(v *failedPath) bool { return v.Turn == ReflectedByAgent }):
		return "S-BFD's answers are routed, so the fault may be on the way back"
	}
	return "S-BFD's answers are routed, so the fault may be on the way back, or in the reflector"
}

// roundTripEvidence tells the links that the failed paths take from those that they only may.
func roundTripEvidence(c *cut) (facts []string) {
	var taken, others []string
	for _, link := range c.links {
		if slices.ContainsFunc(c.witnesses, func(v *failedPath) bool { return network.Crosses(v.Hops, link) }) {
			taken = append(taken, link)
		} else {
			others = append(others, link)
		}
	}
	if len(taken) > 0 {
		facts = append(facts, fmt.Sprintf("Probes that are sent across %s do not come back.", List(taken, "and")))
	}
	if len(others) > 0 {
		facts = append(facts, fmt.Sprintf("Routing may lead the lost probes over %s.", List(others, "or")))
	}
	return facts
}
