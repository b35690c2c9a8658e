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

// Trace is a traceroute along a failed path.
type Trace struct {
	bus.Trace
	// Began is when it was asked for.
	Began time.Time
	// reached is how many of the LSP's hops it is known to have crossed.
	reached int
	// stopped says that it kept to those hops, and did not get to their end.
	stopped bool
	// refused says that it got to their end, where the router did not answer as the egress.
	refused bool
	// Strayed says that a router answered that is not on them.
	Strayed bool
	// Crossed are the hops that its answers show it to have taken, whatever the LSP's were thought
	// to be. Next are those by which the last router that answered says that it goes on.
	Crossed, Next []network.Hop
	// Missed are the routers further on that have answered earlier traces, and not this one.
	Missed []string
}

// NewTrace interprets a traceroute, given the routers that answered. They have
// their nodes' names where known says so, and else their addresses.
func NewTrace(o *Observation, answered []string, known func(string) bool, delivered bool, began, now time.Time) *Trace {
	t := &Trace{Trace: bus.Trace{LSP: o.ID.String(), Time: now, Answered: answered}, Began: began}
	last := o.Ingress
	for _, router := range answered {
		i := slices.IndexFunc(o.Hops, func(h network.Hop) bool { return h.To == router })
		if last, t.reached = router, max(t.reached, i+1); i < 0 && len(o.Hops) > 0 && known(router) {
			t.Strayed, t.Result = true, fmt.Sprintf("It reaches %s, which is not on its hops", router)
			return t
		}
	}
	t.refused = !delivered && t.reached > 0 && t.reached == len(o.Hops)
	switch t.stopped = !delivered && t.reached < len(o.Hops); {
	case delivered:
		t.Result = "It reaches the egress"
	case t.stopped:
		t.Result = fmt.Sprintf("It gets as far as %s, and %s does not answer", o.Hops[t.reached].From, o.Hops[t.reached].To)
	default:
		t.Result = "It gets as far as " + last
	}
	return t
}

// NoteStray notes that the trace of a tree has not kept to a tail's hops at a router, and which
// hops it may have been lost on.
func (t *Trace) NoteStray(router string, lostOn []network.Hop) {
	t.Strayed, t.stopped, t.refused = true, false, false
	t.Crossed, t.Next = nil, lostOn
	t.Result = fmt.Sprintf("At %s it does not keep to the tree's known links", router)
}

// NoteDeadEnds notes where the trace of a tree ends, for a tail whose hops are not known.
func (t *Trace) NoteDeadEnds(lostOn []network.Hop) {
	t.stopped = false
	t.Crossed, t.Next = nil, lostOn
	var links []string
	for _, hop := range lostOn {
		links = append(links, hop.Link)
	}
	if len(links) > 0 {
		t.Result = "No router answers beyond " + List(links, "and")
	}
}

// trace returns the one of the failure that lasts, or nil.
func (o *Observation) trace() *Trace {
	if o.Trace == nil || !o.Failed() || o.Trace.Began.Before(o.Failure.At) {
		return nil
	}
	return o.Trace
}

// loops reports whether the trace came to a router twice.
func (t *Trace) loops() bool { return network.Loops(t.Crossed) }

// passed reports whether the trace clears a hop. One that got through clears
// nothing, since the fault may just have healed.
func (t *Trace) passed(o *Observation, hop network.Hop) bool {
	return t.stopped && slices.Contains(o.Hops[:t.reached], hop)
}

// gap returns the hops from the last router that answered a trace to the first
// that should have. A router without a running agent may keep silent anyway, unless it is
// known to answer, and a reply may be lost to another fault.
func (d *Diagnosis) gap(o *Observation) []network.Hop {
	t := o.trace()
	if t == nil || !t.stopped || o.IsRoundTrip() { // The replies may be lost as its own packets are.
		return nil
	}
	if o.RepliesMissing && len(t.Answered) == 0 { // The ingress's firewall may drop every reply.
		return nil
	}
	beyond := o.Hops[t.reached:]
	for i, hop := range beyond {
		switch a, managed := d.agents[hop.To]; {
		case d.mayLoseReply(o.Hops[:t.reached+i+1]):
		case !managed || a.Polled:
			if slices.Contains(t.Missed, hop.To) {
				return beyond[:i+1]
			}
		case a.Silence != NotSilent:
		case a.Heard.After(t.Began):
			return beyond[:i+1]
		default:
			d.clock.reached(d.clock.now.Add(reviewInterval)) // A heartbeat may come.
		}
	}
	return beyond
}

// StopsAt returns the hop after the last router that has answered a trace of a path's failure.
// If the egress has answered with an error, that is the hop into it.
func (d *Diagnosis) StopsAt(o *Observation) (hop network.Hop, traced bool) {
	if t := o.trace(); t != nil && t.refused && t.reached == len(o.Hops) {
		return o.Hops[t.reached-1], true
	}
	if gap := d.gap(o); gap != nil {
		return gap[0], true
	}
	return hop, false
}

// FailedWith reports whether two paths have failed so close together that one event may be why.
func (o *Observation) FailedWith(other *Observation) bool { return simultaneous(o, other) }

// mayLoseReply reports whether a reply from the end of some hops may cross a broken
// link elsewhere. It is routed, and any way back that is no longer counts as possible.
func (d *Diagnosis) mayLoseReply(there []network.Hop) bool {
	toIngress, fromRouter := d.topology.Distances(there[0].From), d.topology.Distances(there[len(there)-1].To)
	for hop := range d.certain {
		// Nothing may have tried the link's other direction.
		_, connected := fromRouter[hop.From]
		across := 1 + min(fromRouter[hop.From]+toIngress[hop.To], fromRouter[hop.To]+toIngress[hop.From])
		if connected && across <= len(there) && !network.Crosses(there, hop.Link) {
			return true
		}
	}
	return false
}

// untraced returns one LSP for each hop that a trace could still clear or convict,
// and one for each finding that no link explains. A trace sees nothing beyond the
// first fault, so only a path's first candidate counts.
func (d *Diagnosis) untraced() (paths []*Observation) {
	// A link that is all that is left is still in doubt while it has failed paths to
	// only one egress, since one bad label entry anywhere along them would do as well.
	egress, proven := map[string]string{}, map[string]bool{}
	for _, c := range d.failedPaths {
		if len(c.candidates) == 1 {
			link := c.candidates[0].Link
			other, seen := egress[link]
			egress[link], proven[link] = c.Egress, proven[link] || seen && other != c.Egress || d.evidence.Outage(link) != nil
		}
	}
	settled := map[network.Hop]bool{}
	for _, c := range d.failedPaths {
		if len(c.candidates) == 1 && proven[c.candidates[0].Link] || len(c.candidates) > 0 && c.trace() != nil {
			settled[c.candidates[0]] = true
		}
	}
	for _, c := range d.failedPaths {
		if len(c.candidates) > 0 && !settled[c.candidates[0]] && d.traceable(c.Observation) {
			settled[c.candidates[0]], paths = true, append(paths, c.Observation)
		}
	}
	paths = append(paths, d.unconfirmed()...)
	for _, o := range d.doubted {
		if d.traceable(o) {
			paths = append(paths, o)
		}
	}
	for _, f := range d.findings {
		if f.Kind != PathFault && f.Kind != BranchFault || slices.ContainsFunc(f.Paths, func(o *Observation) bool { return o.trace() != nil }) {
			continue
		}
		if i := slices.IndexFunc(f.Paths, d.traceable); i >= 0 {
			paths = append(paths, f.Paths[i])
		}
	}
	return paths
}

// unconfirmed returns, for each suspect of a cut that has several, one healthy path that would clear
// it if a trace showed that it still goes that way.
func (d *Diagnosis) unconfirmed() (paths []*Observation) {
	for _, c := range d.cuts {
		if len(c.links) < 2 {
			continue
		}
		for _, hop := range slices.SortedFunc(maps.Keys(c.hops), func(a, b network.Hop) int { return cmp.Or(cmp.Compare(a.Link, b.Link), cmp.Compare(a.From, b.From)) }) {
			var first *Observation
			for o := range d.evidence.Crossing(hop) {
				until, _ := o.vouchedUntil(hop)
				outdated := !until.IsZero() && until.Before(c.first.Failure.At)
				if o.Status == Up && outdated && d.agents[o.Ingress].Traces && (first == nil || o.ID.Compare(first.ID) < 0) {
					first = o
				}
			}
			if first != nil && !slices.Contains(paths, first) {
				paths = append(paths, first)
			}
		}
	}
	return paths
}

// traceable waits until healthy paths have had the time to clear what they can. One whose hops
// were traced does not wait, since they may be out of date.
func (d *Diagnosis) traceable(o *Observation) bool {
	f := o.Failure
	return o.Traceable && !o.isOver() && f.Direction != Return && !f.blameless() && !d.sendErrorStops(o) && f.Lacks == "" &&
		o.trace() == nil && d.agents[o.Ingress].Traces && (len(o.Route().Traced) > 0 || d.clock.reached(f.At.Add(o.lag(o.Detection))))
}

// placeEntries names the routers where a trace of an LSP stops on healthy links.
func (d *Diagnosis) placeEntries() {
	for _, f := range d.findings {
		i := slices.IndexFunc(f.Paths, func(o *Observation) bool { return f.Kind == PathFault && d.gap(o) != nil })
		if i < 0 {
			continue
		}
		traced, gap := f.Paths[i], d.gap(f.Paths[i])
		elsewhere := func(o *Observation) bool { return !slices.Contains(o.Hops, gap[0]) }
		if len(gap) > 1 && len(gap) == len(traced.Hops) || slices.ContainsFunc(f.Paths, elsewhere) {
			continue
		}
		f.Suspects = []string{gap[0].From}
		for _, hop := range gap {
			f.Suspects = append(f.Suspects, hop.To)
		}
		f.Cause = fmt.Sprintf("Traffic from %s to %s is lost on links that carry other paths well; check the label entries on %s",
			traced.Ingress, traced.Egress, List(f.Suspects, "and"))
		slices.Sort(f.Suspects)
	}
}
