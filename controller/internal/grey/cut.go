package grey

import (
	"math"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/network"
)

// A lossy link may also be cut. It is taken to be once all the sessions across it are down, and its
// loss is too unlikely a reason for how they fell and for the silence since.

const (
	// cutLevel is the logarithm of the odds against what is taken for a cut.
	cutLevel = 14
	// reportLag is how long after a packet has arrived its count may come.
	reportLag = 2 * roundTime
)

// isKnown reports whether the first figure has been checked, and loss the other way would have been found.
func (p *part) isKnown(now time.Time) bool { return now.Sub(p.opened) >= takeOverFor }

// noteCuts finds the faults across which nothing gets any more.
func (d *Diagnoser) noteCuts(in *incident, now time.Time) {
	for _, p := range in.parts {
		if in.shown.Kind != correlate.LossFault || !p.fellsSessions() {
			continue
		}
		p.cut = slices.ContainsFunc(p.likeliest(), func(hop network.Hop) bool { return d.isCut(p, hop, now) })
		if p.cut { // The first sessions that the cut took down were put down to the loss.
			for _, id := range in.justFallen {
				delete(in.fallen, id)
			}
			in.justFallen = nil
		}
	}
}

func (d *Diagnoser) isCut(p *part, hop network.Hop, now time.Time) bool {
	var down []*correlate.Observation
	var own *correlate.Observation
	for o := range d.network.Crossing(hop) {
		switch {
		case o.Status == correlate.Up && (o.ID.Kind == network.OwnSession || !slices.Contains(o.Route().Branches, hop)):
			p.delivered[hop] = now
			return false
		case slices.Contains(o.Route().Branches, hop): // Its own limit, in explains, is all that it has.
		case o.Failed() || o.Status == correlate.BootstrapFailed:
			down = append(down, o)
			if o.ID.Kind == network.OwnSession {
				own = o
			}
		}
	}
	if len(down) == 0 {
		return false
	}
	wait, f := p.silence(), d.ownFlow(hop)
	counted := own != nil && f != nil && f.counts
	if !counted {
		// An LSP that is down sends hardly anything.
		wait = max(wait, p.recovery()/time.Duration(len(down)))
	}
	last := slices.MaxFunc([]time.Time{p.opened, p.delivered[hop], d.site(hop).delivered}, time.Time.Compare)
	level := cutLevel * float64(now.Sub(last)) / float64(wait)
	if p.isKnown(now) {
		level += d.fallsLevel(down, last)
		if counted && !own.Echoed {
			level += d.otherWayLevel(own, hop.Reverse(), last, now)
		}
	}
	p.silentFrom = last
	return level >= cutLevel
}

// predatesCut reports whether a path had lost only its way back while packets still got across.
// That is no news of the cut, and would seem to be a fault of its own.
func (p *part) predatesCut(o *correlate.Observation) bool {
	return !o.TwoWay && o.Failure.Direction == correlate.Return && o.Failure.At.Before(p.silentFrom)
}

// fallsLevel is the logarithm of the odds against loss felling some sessions so close together. It is
// zero if a packet has been delivered since.
func (d *Diagnoser) fallsLevel(down []*correlate.Observation, delivered time.Time) (level float64) {
	latest := slices.MaxFunc(down, func(a, b *correlate.Observation) int { return a.Failure.At.Compare(b.Failure.At) }).Failure.At
	if delivered.Sub(latest) > reportLag {
		return 0
	}
	for _, o := range down {
		// The tails of a tree all miss the same packets.
		if !o.Failure.Fell || o.Multipoint || o.Measuring.Interval == 0 {
			continue
		}
		loss := fellingLoss
		for _, p := range d.parts(correlate.LossFault) {
			if d.mayCross(p, o) {
				loss = max(loss, p.lossAtWorst())
			}
		}
		chances := float64(latest.Sub(o.Failure.At)+o.Detection) / (jitter * float64(o.Measuring.Interval))
		level += max(0, timeoutLevel(o, loss)-math.Log(max(1, chances)))
	}
	return level
}

// timeoutLevel is the logarithm of the odds against losing the packets of one detection time.
func timeoutLevel(o *correlate.Observation, loss float64) float64 {
	return -math.Log(loss) * float64(o.Detection/max(1, o.Measuring.Interval))
}

// otherWayLevel is the logarithm of the odds against what a link's session has missed on the hop back.
func (d *Diagnoser) otherWayLevel(own *correlate.Observation, back network.Hop, delivered, now time.Time) float64 {
	if own.Failure.Direction != correlate.BothWays {
		return 0
	}
	loss := fellingLoss
	if p := d.lossAt(back); p != nil {
		loss = max(loss, p.lossAtWorst())
		if loss >= heavyLoss {
			// An agent is also quiet about an end that loses nothing.
			last := slices.MaxFunc([]time.Time{p.opened, delivered, d.site(back).delivered}, time.Time.Compare)
			return -math.Log(max(loss, 1-p.leastLoss())) * now.Sub(last).Seconds()
		}
	}
	if delivered.Sub(own.Failure.Turned) > reportLag {
		return 0
	}
	return timeoutLevel(own, loss)
}

// lossAt returns the fault that suspects a hop, or nil.
func (d *Diagnoser) lossAt(hop network.Hop) *part {
	for _, p := range d.parts(correlate.LossFault) {
		if slices.Contains(p.hops(), hop) {
			return p
		}
	}
	return nil
}

// isCutOneWay reports whether a link's session hears nothing in a direction that is not the lossy one.
func (d *Diagnoser) isCutOneWay(p *part, own *correlate.Observation, now time.Time) bool {
	lost := own.Hops[0]
	switch own.Failure.Direction {
	case correlate.Forward:
	case correlate.Return:
		lost = lost.Reverse()
	default:
		return false
	}
	return d.lossAt(lost) == nil && (p.isKnown(now) && !own.Echoed || now.Sub(own.Failure.Turned) >= p.silence())
}
