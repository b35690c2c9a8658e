package grey

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
)

// An agent that starts takes the delay that it finds for its baseline. A delay that lasts then shows
// only on the flows that other agents probe, and those must not seem to have a fault of their own.

// baselineHides reports whether a flow's prober has started during a delay that the flow may have.
func (d *Diagnoser) baselineHides(f *flow) bool {
	sender, receiver := f.ends()
	prober := receiver
	if f.gauges.probed {
		prober = sender
	}
	started := d.receiver(prober).started
	for _, p := range d.parts(correlate.DelayFault) {
		if started.After(p.began.Add(-delayAfterMove)) && slices.ContainsFunc(p.hops(), f.leg.way.hasHop) {
			return true
		}
	}
	return false
}

// continuesHidden reports whether a delay on hops that are not known may be that of a link which
// no longer shows it, and has not been seen to be repaired. It then counts as a sign of that.
func (d *Diagnoser) continuesHidden(f *finding, now time.Time) bool {
	if f.kind != correlate.DelayFault || len(f.likeliest) > 0 || f.certainty() > 0 {
		return false
	}
	for _, p := range d.parts(f.kind) {
		if p.is(f) {
			return false
		}
	}
	for _, p := range d.parts(f.kind) {
		if len(p.Hops) > 0 && f.figure <= alikeFactor*p.Figure && !d.isWell(f.kind, p, now) {
			p.lastSeen = now
			for _, on := range f.flows {
				p.members[on.path.ID] = p.members[on.path.ID] || on.carriesTraffic()
			}
			return true
		}
	}
	return false
}
