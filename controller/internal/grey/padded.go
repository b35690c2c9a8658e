package grey

import (
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/network"
)

// A padded session (RFC 9764) falls where there is a hole. That is the hole's incident, and no cut.

// leastHeaders is what comes before the padded payload at least: a label, IPv4 and UDP, or for
// a pseudowire a label and the channel's header.
func leastHeaders(o *correlate.Observation) float64 {
	if o.TwoWay {
		return 8
	}
	return 32
}

// isTooLarge reports whether a path's packets cannot pass a hole on its way.
func (d *Diagnoser) isTooLarge(hole *part, o *correlate.Observation) bool {
	padding := float64(o.Measuring.Padding)
	pads := padding > 0 && d.receiver(o.Ingress).bootID != "" // An agent that sends no numbers cannot pad either.
	return pads && padding+leastHeaders(o) > hole.Figure && d.mayCross(hole, o)
}

// holeExplains reports whether a path may be down only for a hole. The link's own session has to
// show that it still carries small packets.
func (d *Diagnoser) holeExplains(hole *part, o *correlate.Observation) bool {
	if !hole.isProven(correlate.MTUFault) || !timedOut(o) || !d.isTooLarge(hole, o) {
		return false
	}
	if !o.TwoWay && o.Failure.Direction == correlate.Return {
		return true // That is no news of a later cut, and would seem to be a fault of its own.
	}
	for _, hop := range slices.Concat(hole.hops(), o.Hops, o.Back) {
		own := d.network.Observation(network.LinkID(hop.Link))
		if d.network.Outage(hop.Link) != nil || own != nil && own.Failed() {
			return false
		}
	}
	return true
}

// openedByHole reports whether an incident is about nothing but the sessions that a new hole has
// taken down. They fall at once, and the link's next trial may be a whole interval later.
func (d *Diagnoser) openedByHole(in *incident, other correlate.Incident) bool {
	fallen := slices.Concat(other.Paths, other.ReturnLost)
	if other.Padding == 0 || len(fallen) == 0 || !other.Closed.IsZero() {
		return false
	}
	return !slices.ContainsFunc(fallen, func(id network.PathID) bool {
		o := d.network.Observation(id)
		return o == nil || !slices.ContainsFunc(in.parts, func(p *part) bool { return !p.repaired() && d.holeExplains(p, o) })
	})
}
