package correlate

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/network"
)

// SetRoute takes what one source says of the path's route.
func (o *Observation) SetRoute(r network.Route, now time.Time) {
	o.Routes.Set(r)
	o.move(o.Routes.Best().Hops, o.Back, now)
}

// ExpireRoute notes that what a source said no longer holds.
func (o *Observation) ExpireRoute(source network.Source, now time.Time) {
	o.Routes.Expire(source, now)
	o.move(o.Routes.Best().Hops, o.Back, now)
}

// SetBack gives the path the hops of its way back, or nil.
func (o *Observation) SetBack(back []network.Hop, now time.Time) { o.move(o.Hops, back, now) }

// move changes the hops. What the path proved about its old ones does not hold for new ones.
func (o *Observation) move(hops, back []network.Hop, now time.Time) {
	if slices.Equal(o.Hops, hops) && slices.Equal(o.Back, back) {
		return
	}
	o.Hops, o.Back = hops, back
	o.spans = nil
	o.Trace = nil
	if o.Status == Up {
		o.beginSpan(now, o.Detection)
	}
}

// Learned reports whether traceroute found its Hops.
func (o *Observation) Learned() bool { return o.Routes.Best().Source == network.FromTraceroute }

// knownHops returns all of a path's hops, or else the first if that is known.
func (o *Observation) knownHops() []network.Hop {
	if len(o.Hops) > 0 {
		return o.Hops
	}
	return o.Routes.From(network.FromKernel).Hops
}
