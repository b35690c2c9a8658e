package correlate

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/network"
)

// formerKept is how many of its former routes a path remembers.
const formerKept = 4

// Route returns the best of the path's whole routes, or zero.
func (o *Observation) Route() network.Route { return o.Routes.Best() }

// SetRoute takes what one source says of the path's route.
func (o *Observation) SetRoute(r network.Route, now time.Time) {
	before := o.Route()
	o.Routes.Set(r)
	o.followBestRoute(before, now)
}

// ExpireRoute notes that what a source said no longer holds.
func (o *Observation) ExpireRoute(source network.Source, now time.Time) {
	before := o.Route()
	o.Routes.Expire(source, now)
	o.followBestRoute(before, now)
}

// SetBreak notes where the forwarding tables fail the path. Zero says that they do not.
func (o *Observation) SetBreak(b network.Break, now time.Time) {
	if b == o.Break {
		return
	}
	o.Break = b
	o.BreakChanged = now
	if !o.Failed() {
		return
	}
	o.Failure.hadNoRoute = o.Failure.hadNoRoute || b.Kind == network.NoRoute
	if b == (network.Break{}) {
		o.Rerouted(now)
	}
}

// SetBack gives the path the hops of its way back, or nil.
func (o *Observation) SetBack(back []network.Hop, now time.Time) {
	if !slices.Equal(o.Back, back) {
		o.Back = back
		o.forgetProofs(now)
	}
}

func (o *Observation) followBestRoute(before network.Route, now time.Time) {
	after := o.Route()
	if after.SameWay(before) {
		return
	}
	switch {
	case len(before.Hops) > 0:
		before.Until = now
		o.Former = slices.Concat([]network.Route{before}, o.Former[:min(len(o.Former), formerKept-1)])
	case len(o.Former) > 0 && o.Former[0].SameWay(after):
		o.Former = o.Former[1:] // It was only lost from sight.
	}
	o.Hops = after.Hops
	o.forgetProofs(now)
}

// forgetProofs drops what the path has shown of its old hops, which does not hold for new ones.
func (o *Observation) forgetProofs(now time.Time) {
	o.spans = nil
	o.Trace = nil
	if o.Status == Up {
		o.beginSpan(now, o.Detection)
	}
}

// Learned reports whether its Hops were found by traceroute or in the forwarding tables.
func (o *Observation) Learned() bool {
	source := o.Route().Source
	return source == network.FromTraceroute || source == network.FromTables
}

// knownHops returns all of a path's hops, or else the first if that is known.
func (o *Observation) knownHops() []network.Hop {
	if len(o.Hops) > 0 {
		return o.Hops
	}
	return o.Routes.From(network.FromKernel).Hops
}

// routerPair is the routers at which a path or a hop starts and ends.
type routerPair struct{ from, to string }

func (p routerPair) reversed() routerPair { return routerPair{p.to, p.from} }

func (o *Observation) ends() routerPair { return routerPair{o.Ingress, o.Egress} }

func endsOf(hop network.Hop) routerPair { return routerPair{hop.From, hop.To} }

func (o *Observation) hasBreak() bool { return o.Break != network.Break{} }
