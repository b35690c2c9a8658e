package grey

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/network"
)

const (
	// mostWitnesses bounds those that a fault on a link stores, and mostUnplaced those of any other.
	mostWitnesses, mostUnplaced = 8, 64
	// A figure is news once it has been off by newsFactor for newsAfter. Until it is settled, it
	// is checked whenever three times as many packets are lost, and corrected if it is surely off by firstFactor.
	newsFactor  = 1.5
	firstFactor = 1.15
	newsAfter   = 15 * time.Second
	// narrowAfter is how long suspects stand before they are narrowed. It doubles each time.
	narrowAfter = 4 * time.Second
)

// part is the fault of an incident in one direction.
type part struct {
	correlate.Impairment
	began time.Time
	// opened is when it was first told or resumed, and lastSeen when it last showed.
	opened, lastSeen time.Time
	// judgedFrom is when the losses begin that the log still has of it.
	judgedFrom time.Time
	// found says that the last diagnosis had it.
	found bool
	// members are the paths that have shown it, with whether they carry traffic that way.
	members map[network.PathID]bool
	// flows are those that its place was last found by.
	flows map[*flow]bool
	// basis is how many lost packets its figure was last checked by.
	basis float64
	// cleanRun is how many packets in a row rule out the loss that it had when it last showed, or zero.
	cleanRun float64

	offSince time.Time
	narrowed time.Time
	patience time.Duration
	// wellSince is zero unless a witness shows a repair. mended has those that have done so for long enough.
	wellSince time.Time
	mended    map[correlate.Witness]bool
	// cut says that nothing gets across any more, and has not since silentFrom.
	cut        bool
	silentFrom time.Time
	// delivered is when something last did, by suspect.
	delivered map[network.Hop]time.Time
}

func newPart(stored correlate.Impairment, began, now time.Time) *part {
	return &part{
		Impairment: stored, began: began, opened: now, lastSeen: now, narrowed: now, patience: narrowAfter,
		flows: map[*flow]bool{}, members: map[network.PathID]bool{}, mended: map[correlate.Witness]bool{}, delivered: map[network.Hop]time.Time{},
	}
}

func (p *part) repaired() bool { return !p.Repaired.IsZero() }

// leastLoss is a figure that the loss is surely above. The first was taken when it stood out most.
func (p *part) leastLoss() float64 {
	if p.Settled {
		return p.Figure / newsFactor
	}
	return p.Figure / 3
}

func (p *part) hops() []network.Hop {
	var hops []network.Hop
	for _, hop := range p.Hops {
		hops = append(hops, hop.Hop)
	}
	return hops
}

func (p *part) likeliest() []network.Hop { return p.hops()[:p.Likeliest] }

func overlap(a, b []network.Hop) bool {
	return slices.ContainsFunc(a, func(hop network.Hop) bool { return slices.Contains(b, hop) })
}

func within(some, all []network.Hop) bool {
	return !slices.ContainsFunc(some, func(hop network.Hop) bool { return !slices.Contains(all, hop) })
}

// is reports whether a finding is of the same fault.
func (p *part) is(f *finding) bool {
	switch {
	case len(p.Hops) > 0:
		return overlap(f.likeliest, p.hops())
	case len(f.likeliest) > 0 || f.alone != p.Alone:
		return false
	}
	return !p.Alone || slices.ContainsFunc(p.Witnesses, func(w correlate.Witness) bool {
		return w.Path == f.flows[0].path.ID && w.Back == f.flows[0].isBack
	})
}

// sharesFlows reports whether a finding has flows that have shown the part. Those that it has only
// joined say nothing against a part that is on a link.
func (p *part) sharesFlows(f *finding) bool {
	shown := func(on *flow) bool { return p.flows[on] }
	return slices.ContainsFunc(f.flows, shown) || (len(p.Hops) == 0 || p.Guessed) && slices.ContainsFunc(f.joined, shown)
}

// isProven reports whether a link's own session has shown a delay or a hole, which leaves no doubt of the place.
func (p *part) isProven(kind correlate.Kind) bool {
	return kind != correlate.LossFault && len(p.Witnesses) > 0 && p.Witnesses[0].Path.Kind == network.OwnSession
}

// follow takes from a finding what is news. A figure that wavers is none, and nor is anything that
// a repair does to the numbers.
func (p *part) follow(f *finding, t *network.Topology, now time.Time) {
	fresh := f.lastSeen.After(p.lastSeen)
	if fresh {
		p.lastSeen = f.lastSeen
		p.wellSince = time.Time{}
	}
	if !fresh || !f.ready {
		return
	}
	p.noteMembers(f)
	p.cleanRun = f.cleanRun()
	suspects := slices.Concat(f.likeliest, f.others)
	narrower := within(suspects, p.hops()) && (len(suspects) < len(p.Hops) || p.Guessed && !f.guessed) ||
		len(f.likeliest) < p.Likeliest && len(suspects) <= len(p.Hops)
	switch {
	case !p.is(f), len(p.Hops) > 0 && !overlap(f.likeliest, p.likeliest()):
		p.take(f, t, now)
	case len(p.Hops) == 0:
		p.addWitnesses(f)
		p.followFigure(f, now)
	case narrower && now.Sub(p.narrowed) >= p.patience:
		p.patience *= 2
		p.take(f, t, now)
	default:
		p.followFigure(f, now)
	}
}

// take takes on all of a finding.
func (p *part) take(f *finding, t *network.Topology, now time.Time) {
	p.Hops = nil
	for _, hops := range [...][]network.Hop{f.likeliest, f.others} {
		for _, hop := range slices.SortedFunc(slices.Values(hops), func(a, b network.Hop) int { return cmp.Compare(a.Link, b.Link) }) {
			near, _ := t.Ends(hop)
			p.Hops = append(p.Hops, correlate.BrokenHop{Hop: hop, Interface: near.Interface})
		}
	}
	p.Likeliest, p.Alone, p.Guessed = len(f.likeliest), f.alone, f.guessed
	p.RoundTrip = f.byRoundTrips()
	p.Guessed = p.Guessed || p.RoundTrip && f.returnsUnseen()
	if len(p.Hops) > 0 {
		link, _ := t.Link(p.Hops[0].Link)
		p.Unmonitored = link.Unmonitored
	}
	p.narrowed = now
	p.Witnesses = nil
	p.noteMembers(f)
	p.takeFigure(f)
}

func (p *part) takeFigure(f *finding) {
	p.Figure, p.Expected, p.Evidence = f.figure, f.expected, f.evidence
	p.offSince, p.basis = time.Time{}, f.basis
	if len(p.Hops) > 0 || f.kind == correlate.DelayFault {
		p.Witnesses = nil
	}
	p.addWitnesses(f)
}

func (p *part) noteMembers(f *finding) {
	clear(p.flows)
	for _, on := range f.flows {
		p.flows[on] = true
	}
	for _, on := range slices.Concat(f.flows, f.joined) {
		p.members[on.path.ID] = p.members[on.path.ID] || on.carriesTraffic()
	}
}

// addWitnesses keeps more of a fault that has no link, since only they can show its repair.
func (p *part) addWitnesses(f *finding) {
	type key struct {
		path network.PathID
		back bool
	}
	most := mostWitnesses
	if len(p.Hops) == 0 {
		most = mostUnplaced
	}
	known := map[key]bool{}
	for _, w := range p.Witnesses {
		known[key{w.Path, w.Back}] = true
	}
	for _, on := range f.flows {
		if known[key{on.path.ID, on.isBack}] || !f.exceeds(on) || len(p.Witnesses) >= most {
			continue
		}
		w := correlate.Witness{Path: on.path.ID, Back: on.isBack}
		w.From, w.To = on.ends()
		if f.kind == correlate.DelayFault {
			w.RoundTrip = on.gauges.roundTrip
		}
		p.Witnesses = append(slices.Clip(p.Witnesses), w)
	}
}

func (p *part) followFigure(f *finding, now time.Time) {
	distance, noise := math.Abs(math.Log(f.figure/p.Figure)), 0.0
	if f.kind == correlate.LossFault {
		noise = 2 / math.Sqrt(f.basis)
	}
	off := distance > math.Log(newsFactor)+noise
	if f.kind == correlate.MTUFault {
		off = math.Abs(f.figure-p.Figure) > labelRoom
	}
	switch {
	case !p.Settled && f.kind == correlate.LossFault && (f.settled || f.basis >= 3*max(leastLost, p.basis)) && now.Sub(p.opened) >= shortestWindow:
		p.Settled, p.basis = f.settled, f.basis
		if distance > math.Log(firstFactor)+noise {
			p.takeFigure(f)
		}
	case !off:
		p.offSince = time.Time{}
	case p.offSince.IsZero():
		p.offSince = now
	case now.Sub(p.offSince) >= newsAfter:
		p.takeFigure(f)
	}
}
