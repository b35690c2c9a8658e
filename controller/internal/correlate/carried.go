package correlate

import (
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/internal/network"
)

// suspectCarriers returns those that could have caused a carried path's failure.
func (o *Observation) suspectCarriers() []network.PathID {
	switch {
	case o.Failure.blameless():
		return nil
	case o.Failure.Direction == Forward, o.SendError.Node == o.Ingress:
		return []network.PathID{o.RidesOn.There}
	case o.Failure.Direction == Return, o.SendError.Node == o.Egress:
		return []network.PathID{o.RidesOn.Back}
	}
	return []network.PathID{o.RidesOn.There, o.RidesOn.Back}
}

// loses reports whether a path is known not to deliver.
func (o *Observation) loses() bool {
	return o.Failed() && !o.lostOnlyReturn() && !o.Failure.blameless() || o.Status == Misforwarding || o.Status == BootstrapFailed && o.NoWayBack == ""
}

// triageCarried leaves a failed path to its carriers, unless they have had the time
// to fail too and have not.
func (d *Diagnosis) triageCarried(o *Observation) {
	own := true
	for _, id := range o.suspectCarriers() {
		switch carrier := d.evidence.Observation(id); {
		case carrier == nil:
		case carrier.loses() || d.losing[id]:
			d.carried = append(d.carried, o)
			return
		case !d.clock.reached(o.Failure.At.Add(carrier.Detection + reportDelay)),
			carrier.Since.After(o.Failure.At) && carrier.Status == Up && !d.clock.reached(carrier.Since.Add(Recovery)):
			own = false
		}
	}
	switch {
	case !own:
	case d.beganWithSendError(o):
		d.triageUnsent(o)
	default:
		d.broken = append(d.broken, o)
	}
}

// addCarried lists each carried path in the finding of the carrier that took it down.
// One whose carrier is in none yet waits with it.
func (d *Diagnosis) addCarried() {
	if len(d.carried) == 0 {
		return
	}
	byCarrier := map[network.PathID]*Finding{}
	for _, f := range slices.AppendSeq(slices.Clone(d.findings), maps.Values(d.kept)) {
		for _, o := range f.Paths {
			byCarrier[o.entry()] = f
		}
	}
	for _, o := range d.carried {
		carriers := o.suspectCarriers()
		if i := slices.IndexFunc(carriers, func(id network.PathID) bool { return byCarrier[id] != nil }); i >= 0 {
			byCarrier[carriers[i]].add(o, false)
		}
	}
}
