package grey

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/network"
)

const (
	leastProbes = 5
	// An added delay must last for steadyDelay. One that varies by a third of its size, or that only
	// one path has, must last for noisyDelay, since a busy machine makes that too.
	steadyDelay = 10 * time.Second
	noisyDelay  = time.Minute
	// delayAfterMove is how long probes take to show a new route, and so also to show a fault.
	delayAfterMove = 20 * time.Second
	// holeWait lets the other paths that have just tried a hole report it.
	holeWait = 2 * time.Second
	// labelRoom is by how much one size may differ between two paths, for the labels that they have at some hop.
	labelRoom = 24
	// readingHolds is how long a reading stands for the present.
	readingHolds = bus.MeasurementRefresh + 2*longestSilence
)

// gauges are the delay and the size of a flow.
type gauges struct {
	// delayAt is when the delay was read, or zero. probed says that the flow's own sender did that.
	delayAt time.Time
	probed  bool
	// change is what the agent reports, and zero what that was once the flow had last moved.
	change, zero         time.Duration
	roundTrip, variation time.Duration
	// It has been over the threshold since lateSince, and has hardly varied since evenSince.
	lateSince, evenSince time.Time

	// baseline is only for a round trip.
	baseline baseline

	size       bus.Size
	sizeAt     time.Time
	holedSince time.Time
}

func (g *gauges) added() time.Duration { return g.change - g.zero }

func (f *flow) gauge() *gauges {
	if f.gauges == nil {
		f.gauges = new(gauges)
	}
	return f.gauges
}

// forgetGauges is for a flow that has moved. A longer route is no fault of a link.
func (d *Diagnoser) forgetGauges(f *flow) {
	if g := f.gauges; g != nil {
		g.zero, g.lateSince, g.holedSince = max(0, g.change), time.Time{}, time.Time{}
	}
	delete(d.late, f)
	delete(d.holed, f)
}

// noteDelay follows the probes that go out by one flow and come back by the other.
func (d *Diagnoser) noteDelay(out, in *flow, delay bus.Delay, now time.Time) {
	// Clocks that drift apart add to one way what they take from the other.
	both := delay.ForwardChange + delay.ReturnChange
	d.setDelay(out, delay, min(delay.ForwardChange, both), true, now)
	d.setDelay(in, delay, min(delay.ReturnChange, both), false, now)
}

func (d *Diagnoser) setDelay(f *flow, delay bus.Delay, change int32, probed bool, now time.Time) {
	known := delay.Probes >= leastProbes
	if f.leg == nil || f.gauges == nil && !known {
		return
	}
	g := f.gauge()
	if probed != g.probed && (!known || g.probed && now.Sub(g.delayAt) < readingHolds) {
		return // The other end measures it.
	}
	first := g.delayAt.IsZero()
	g.delayAt, g.probed = now, probed
	if !known {
		g.delayAt = time.Time{}
	}
	g.change = time.Duration(change) * time.Microsecond
	g.roundTrip = time.Duration(delay.RoundTrip) * time.Microsecond
	g.variation = time.Duration(delay.Variation) * time.Microsecond
	// An agent may be slow to probe, so the first reading after a move also counts as its result.
	if sinceMove := now.Sub(f.moved); sinceMove < delayAfterMove || first && sinceMove < 2*readingHolds {
		g.zero = g.change
	}
	g.zero = max(0, min(g.zero, g.change))
	if g.variation >= g.added()/3 {
		g.evenSince = time.Time{}
	} else if g.evenSince.IsZero() {
		g.evenSince = now
	}

	switch late := known && g.added() > f.path.Measuring.Delay; {
	case !late:
		g.lateSince = time.Time{}
		delete(d.late, f)
	case g.lateSince.IsZero():
		g.lateSince = now
		d.late[f] = true
	}
}

func (d *Diagnoser) noteSize(f *flow, size bus.Size, now time.Time) {
	if f.leg == nil || f.gauges == nil && size.Expected == 0 {
		return
	}
	g := f.gauge()
	g.size, g.sizeAt = size, now
	switch holed := size.Largest < min(size.Expected, f.path.Measuring.Size); {
	case !holed:
		g.holedSince = time.Time{}
		delete(d.holed, f)
	case g.holedSince.IsZero():
		g.holedSince = now
		d.holed[f] = true
	}
}

// hasDelay reports whether the flow's delay is that of its route now.
func (f *flow) hasDelay(now time.Time) bool {
	return f.gauges != nil && f.wasUp && now.Sub(f.gauges.delayAt) < readingHolds && now.Sub(f.moved) >= delayAfterMove
}

// trialTime is the longest that a change of the flow's size may take to show.
func (f *flow) trialTime() time.Duration { return f.path.Measuring.SizeInterval * 5 / 4 }

// hasSize reports whether the flow's size is that of its route now.
func (f *flow) hasSize(now time.Time) bool {
	g := f.gauges
	return g != nil && f.wasUp && g.size.Expected > 0 && now.Sub(g.sizeAt) < readingHolds && now.Sub(f.moved) >= f.trialTime()
}

func (d *Diagnoser) delayFindings(now time.Time) []*finding {
	if len(d.late) == 0 {
		return nil
	}
	agents := d.network.Agents()
	var symptoms []symptom
	for f := range d.late {
		g := f.gauges
		if !f.hasDelay(now) {
			continue
		}
		since := g.lateSince
		for _, node := range [...]string{f.path.Ingress, f.path.Egress} {
			if stalled := agents[node].Stalls.Until; stalled.After(since) {
				since = stalled
			}
		}
		even := !g.evenSince.IsZero() && min(now.Sub(g.evenSince), now.Sub(since)) >= steadyDelay
		symptoms = append(symptoms, symptom{flow: f, figure: g.added().Seconds(), since: g.lateSince, ripe: even || now.Sub(since) >= noisyDelay})
	}
	findings := d.cover(correlate.DelayFault, symptoms, now, func(other *flow, s symptom) bool {
		// A path's probes may be slower than those of a link.
		prompt := other.path.ID.Kind == network.OwnSession || now.Sub(s.since) >= steadyDelay
		onTime := prompt && other.hasDelay(now) && other.gauges.change.Seconds() < s.figure/3
		return onTime && other.moved.Before(s.since.Add(-delayAfterMove)) && !d.baselineHides(other)
	})
	for _, f := range findings {
		g := f.flows[0].gauges
		f.ready = f.ready && (!f.alone || now.Sub(f.began) >= noisyDelay)
		f.evidence = []string{fmt.Sprintf("Probes are late on %s.", listFlows(f.flows)),
			fmt.Sprintf("The round trip of %v takes %s, and varies by %s.", f.flows[0].path.ID, milliseconds(g.roundTrip.Seconds()), milliseconds(g.variation.Seconds()))}
	}
	return findings
}

func (d *Diagnoser) sizeFindings(now time.Time) []*finding {
	var symptoms []symptom
	for f := range d.holed {
		if !f.hasSize(now) {
			continue
		}
		g := f.gauges
		if honest, untried := d.honestLimit(f, now); !honest {
			wait := holeWait
			if untried {
				wait = f.trialTime()
			}
			symptoms = append(symptoms, symptom{flow: f, figure: float64(g.size.Largest), since: g.holedSince, ripe: now.Sub(g.holedSince) >= wait})
		}
	}
	clears := func(other *flow, s symptom) bool {
		return carriesMore(other, s, now) && now.Sub(s.since) >= other.findTime()
	}
	var findings []*finding
	for _, alike := range byEdge(symptoms) {
		if len(findings) < mostFaults {
			findings = append(findings, d.cover(correlate.MTUFault, alike, now, clears)...)
		}
	}
	for _, f := range findings {
		size := f.flows[0].gauges.size
		// The other paths' next trials may narrow it down.
		placed := len(f.likeliest) == 1 && !f.guessed && !d.tailDisputes(f, now)
		f.ready = f.ready && (placed || now.Sub(f.began) >= f.flows[0].findTime())
		f.figure, f.expected = float64(size.Largest), size.Expected
		f.evidence = []string{fmt.Sprintf("Trials at full size fail on %s, while small packets arrive.", listFlows(f.flows))}
	}
	return findings
}

// honestLimit reports whether a link on a flow's way says that it takes no more than the flow finds,
// and else whether one has yet to say.
func (d *Diagnoser) honestLimit(f *flow, now time.Time) (honest, untried bool) {
	if f.path.ID.Kind == network.OwnSession {
		return false, false
	}
	if honest, untried = d.carrierLimit(f, now); honest {
		return true, false
	}
	for _, c := range f.leg.way {
		own := d.ownFlow(c.site.hop)
		if own == nil {
			continue
		}
		if !own.hasSize(now) {
			untried = true
			continue
		}
		if explains(own.gauges.size, f) {
			return true, false
		}
	}
	return false, untried
}

// explains reports whether a size is all that was expected, and about what a flow finds.
func explains(size bus.Size, f *flow) bool {
	found := f.gauges.size.Largest
	return size.Largest == size.Expected && size.Expected <= found+labelRoom && size.Expected+labelRoom >= found
}

// ownFlow returns that of a link's own session across a hop, or nil.
func (d *Diagnoser) ownFlow(hop network.Hop) *flow {
	p := d.paths[d.network.Observation(network.LinkID(hop.Link))]
	switch {
	case p == nil || p.Echoed:
		return nil
	case p.Ingress == hop.From:
		return &p.there
	}
	return &p.back
}

// compareFlows puts links' own sessions first, and the ways back of LSPs last.
func compareFlows(a, b *flow) int {
	rank := func(f *flow) int {
		switch {
		case f.path.ID.Kind == network.OwnSession:
			return 0
		case f.isBack:
			return 2
		}
		return 1
	}
	aFrom, _ := a.ends()
	bFrom, _ := b.ends()
	return cmp.Or(cmp.Compare(rank(a), rank(b)), a.path.ID.Compare(b.path.ID), cmp.Compare(aFrom, bFrom))
}

func sortFlows(flows []*flow) []*flow {
	slices.SortFunc(flows, compareFlows)
	return slices.Compact(flows)
}
