package correlate

import (
	"slices"

	"github.com/pathpulse/pathpulse/internal/network"
)

// Routers that converge lose packets in loops, or on the link that has failed. Packets that a trace
// sees vanish anywhere else show a later fault, which the earlier one must not claim.

// mostDoubted bounds the claimed paths that one diagnosis asks to have traced.
const mostDoubted = 4

// findLaterFaults notes the paths whose traces show one.
func (d *Diagnosis) findLaterFaults(troubled []*Observation) {
	if len(d.memory.standing) == 0 {
		return
	}
	for _, o := range troubled {
		if d.showsLaterFault(o) {
			d.laterFaults = append(d.laterFaults, o)
		}
	}
}

func (d *Diagnosis) showsLaterFault(o *Observation) bool {
	lostOn := o.vanishesOn()
	if len(lostOn) == 0 || !o.Failure.seenLive || o.Failure.Direction == Return {
		return false
	}
	return !slices.ContainsFunc(lostOn, func(hop network.Hop) bool {
		session := d.evidence.Observation(network.LinkID(hop.Link))
		return session != nil && session.working() || slices.ContainsFunc(d.memory.standing, func(s *standing) bool { return s.precedes(o) && s.concerns(hop) })
	})
}

// vanishesOn returns the hops after the last router that answered a trace of the failure, unless that saw a loop.
func (o *Observation) vanishesOn() []network.Hop {
	switch t := o.trace(); {
	case t == nil || t.loops():
		return nil
	case len(t.Next) == 0 && t.stopped && len(t.Answered) > 0:
		return o.Hops[t.reached : t.reached+1]
	default:
		return t.Next
	}
}

// precedes reports whether a path has failed too late to be a witness of the fault.
func (s *standing) precedes(o *Observation) bool {
	return o.began().Sub(s.Began) > together+o.Detection
}

// belongsToLaterFault reports whether a path has failed with one that shows a fault after a standing one.
func (d *Diagnosis) belongsToLaterFault(o *Observation, s *standing) bool {
	if !o.Failure.seenLive || s.Proof != Inferred && slices.ContainsFunc(d.neededHops(o), s.breaksHop) {
		return false
	}
	return slices.ContainsFunc(d.laterFaults, func(witness *Observation) bool { return s.precedes(witness) && simultaneous(witness, o) })
}

// doubtClaim has a path traced that a fault claims only because routers may be converging.
func (d *Diagnosis) doubtClaim(o *Observation, s *standing) {
	sameEnd := func(other *Observation) bool { return other.Ingress == o.Ingress || other.Egress == o.Egress }
	switch {
	case len(d.doubted) == mostDoubted, slices.ContainsFunc(d.doubted, sameEnd):
	case o.Failure.seenLive && s.precedes(o) && !d.allWatched(o):
		d.doubted = append(d.doubted, o)
	}
}

// awaitsTrace reports whether a trace may yet show that a path has failed in a later fault.
func (d *Diagnosis) awaitsTrace(o *Observation) bool {
	return d.traceable(o) && !d.clock.reached(o.Failure.At.Add(confirmWait))
}

// outlivedSession reports whether a path in transit stayed up after a link's session had fallen with
// an agent. That session then says nothing of why the path has failed.
func (d *Diagnosis) outlivedSession(o *Observation, l *failedLink) bool {
	if !d.memory.blamedAgents[l.missing] || l.outage != nil || o.Ingress == l.missing || o.Egress == l.missing {
		return false
	}
	return o.began().After(l.session.Failure.At.Add(together))
}
