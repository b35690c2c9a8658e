package grey

import "time"

// This file is about paths that ride on others, as a pseudowire does on two LSPs.

// carrierOf returns the flow beneath another, or nil if none is measured.
func (d *Diagnoser) carrierOf(f *flow) *flow {
	carriers := f.path.RidesOn
	if carriers == nil {
		return nil
	}
	id := carriers.There
	if f.isBack {
		id = carriers.Back
	}
	if p := d.paths[d.network.Observation(id)]; p != nil {
		return &p.there
	}
	return nil
}

// orCarriers returns a flow's own way, or its carrier's if the intent gives it no hops.
func (d *Diagnoser) orCarriers(f *flow, own way) way {
	if carrier := d.carrierOf(f); carrier != nil && carrier.leg != nil && own.hasGap() {
		return carrier.leg.way
	}
	return own
}

// carrierLimit is honestLimit for what the routers have told a flow's carrier.
func (d *Diagnoser) carrierLimit(f *flow, now time.Time) (honest, untried bool) {
	carrier := d.carrierOf(f)
	switch {
	case carrier == nil:
		return false, false
	case !carrier.hasSize(now):
		return false, true
	}
	// Its next trial may find the same limit, and be told of it.
	size := carrier.gauges.size
	return explains(size, f), size.Largest > f.gauges.size.Largest+labelRoom
}
