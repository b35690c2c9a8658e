package grey

import (
	"fmt"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
)

const (
	// mostFaults bounds those that one diagnosis looks for.
	mostFaults = 32
	// A fault is placed by its latest placeBy losses, and its figure is that of the latest
	// measureBy, in no less than shortestWindow.
	placeBy, measureBy = 1000, 200
	shortestWindow     = 10 * time.Second
	// A fault that might be elsewhere waits for enoughLost packets before it is told. One that
	// cannot be placed waits for twice that, since a link may yet explain it.
	enoughLost = 14

	// A fault whose legs all cross another needs hiddenLevel as its gain, and hiddenShare of that
	// one's rate. Above tooHeavy, falls make the counts of legs too uneven to tell.
	hiddenLevel = 20
	hiddenShare = 0.3
	tooHeavy    = 0.25
)

// suspicion is a place that is taken to lose packets since a checkpoint.
type suspicion struct {
	place
	from *checkpoint
}

// lossFit is the work on one diagnosis of loss.
type lossFit struct {
	*Diagnoser
	now     time.Time
	faults  []suspicion
	windows map[*checkpoint]*window
}

// fitLoss explains the losses by as few faults as it can.
func (d *Diagnoser) fitLoss(now time.Time) *lossFit {
	fit := &lossFit{Diagnoser: d, now: now, windows: map[*checkpoint]*window{}}
	for _, l := range d.losses.all {
		l.explained = false
	}
	for len(fit.faults) < mostFaults {
		if !fit.answer(d.surestExcess(now)) {
			break
		}
	}
	for i := 0; i < len(fit.faults) && len(fit.faults) < mostFaults; i++ {
		fit.lookBehind(fit.faults[i])
	}
	if len(fit.faults) > 1 {
		fit.reconsider()
	}
	return fit
}

func (fit *lossFit) places() (places []place) {
	for _, f := range fit.faults {
		places = append(places, f.place)
	}
	return places
}

// withStanding adds the places of the open incidents that this diagnosis has missed.
func (fit *lossFit) withStanding() []place {
	places := fit.places()
	for _, p := range fit.parts(correlate.LossFault) {
		hops := p.hops()
		found := slices.ContainsFunc(places, func(at place) bool { return at.site != nil && slices.Contains(hops, at.site.hop) })
		if len(hops) > 0 && !found && fit.siteOf[hops[0]] != nil {
			places = append(places, place{site: fit.siteOf[hops[0]]})
		}
	}
	return places
}

func (fit *lossFit) window(from *checkpoint) *window {
	if fit.windows[from] == nil {
		fit.windows[from] = fit.newWindow(from)
	}
	return fit.windows[from]
}

// latest returns the shortest window with so many of a fault's losses, or else that with all.
func (fit *lossFit) latest(f suspicion, enough int) *window {
	start, lost := fit.now, 0
	for _, l := range slices.Backward(fit.losses.since(f.from)) {
		if lost >= enough {
			break
		}
		if f.concerns(l.leg) {
			start, lost = l.at, lost+l.lost
		}
	}
	for _, c := range slices.Backward(fit.losses.checkpoints) {
		if lost >= enough && c.round > f.from.round && c.at.Before(start) && fit.now.Sub(c.at) >= shortestWindow {
			return fit.window(c)
		}
	}
	return fit.window(f.from)
}

// answer adds the fault that best explains an excess, and reports whether there is one.
func (fit *lossFit) answer(a excess) bool {
	if a.level == 0 {
		return false
	}
	w, places := fit.latest(suspicion{a.place, a.from}, placeBy), fit.places()
	unexplained := func() []passage {
		return slices.DeleteFunc(slices.Clone(w.passages(a.place)), func(p passage) bool {
			return slices.ContainsFunc(places, func(at place) bool { return at.concerns(p.leg) })
		})
	}
	if len(unexplained()) == 0 {
		w = fit.window(a.from)
	}
	w.assume(places, place{})
	best := w.rank(unexplained(), 0.25, places)[0].place
	fit.faults = append(fit.faults, suspicion{best, a.from})
	for _, l := range fit.losses.all {
		l.explained = l.explained || best.concerns(l.leg)
	}
	return true
}

// lookBehind adds a fault that only shows in that some of another's legs lose more than the rest.
func (fit *lossFit) lookBehind(f suspicion) {
	w, places := fit.latest(f, placeBy), fit.places()
	if f.site == nil || !f.site.isHop() || len(w.passages(f.place)) < 2 {
		return
	}
	w.assume(places, f.place)
	known := w.weigh(f.place)
	if known.rate > tooHeavy || known.lost < 2*hiddenLevel {
		return
	}
	w.assume(places, place{})
	ranked := w.rank(w.passages(f.place), 0.1, places)
	i := slices.IndexFunc(ranked, func(e estimate) bool { return e.site != nil && e.site.isHop() })
	if i < 0 || ranked[i].gain < hiddenLevel/4 {
		return
	}
	hidden := ranked[i].place
	w.assume(append(places, hidden), hidden)
	if e := w.weigh(hidden); e.gain >= hiddenLevel && e.rate >= max(hiddenShare*known.rate, 2*hidden.site.surplus.allowed) {
		fit.faults = append(fit.faults, suspicion{hidden, f.from})
	}
}

// reconsider places each fault again now that the others are known, and drops those that they
// explain. The first choice may have been a healthy link that the legs of two faults share.
func (fit *lossFit) reconsider() {
	for i := 0; i < len(fit.faults); i++ {
		ranked := fit.alternatives(fit.faults[i])
		if len(ranked) == 0 || ranked[0].gain < margin {
			fit.faults = slices.Delete(fit.faults, i, i+1)
			i--
			continue
		}
		fit.faults[i].place = ranked[0].place
	}
}

// alternatives ranks the places that could stand for a fault, given the others.
func (fit *lossFit) alternatives(f suspicion) []estimate {
	w, places := fit.latest(f, placeBy), fit.places()
	w.assume(places, f.place)
	others := slices.DeleteFunc(places, func(at place) bool { return at == f.place })
	return w.rank(w.passages(f.place), 0.1, others)
}

func (fit *lossFit) findings() (all []*finding) {
	for _, f := range fit.faults {
		if found := fit.finding(f); found != nil {
			all = append(all, found)
		}
	}
	return all
}

func (fit *lossFit) finding(f suspicion) *finding {
	ranked := fit.alternatives(f)
	if len(ranked) == 0 {
		return nil
	}
	best, w := ranked[0], fit.latest(f, placeBy)
	found := &finding{kind: correlate.LossFault, began: f.from.at}
	mayBeAlone := found.placeBy(ranked)

	var lostSurely float64
	flaps, inDoubt := false, false
	for _, p := range w.passages(best.place) {
		if p.crosses(best.rate) < 0.5 {
			continue
		}
		found.flows = append(found.flows, p.leg.flow)
		flaps = flaps || p.leg.flow.flaps(fit.now)
		inDoubt = inDoubt || p.leg.way.inDoubt()
		if p.sure && best.site != nil {
			lostSurely += p.lost
		}
	}
	found.guessed = found.guessed || inDoubt && lostSurely < leastLost/3
	found.alone = best.leg != nil && !best.leg.way.hasGap()
	found.evidence = lossEvidence(found, best, fit.now.Sub(w.from.at), mayBeAlone)

	latest := fit.latest(f, measureBy)
	recent := fit.sinceOnset(best.place, latest)
	recent.assume(fit.withStanding(), f.place)
	measured := recent.weigh(best.place)
	found.figure, found.basis = min(measured.rate, 1), measured.lost
	found.settled = latest.from != f.from && recent == latest
	if lost, sent := fit.spellAt(best.place, w); flaps && found.figure >= heavyLoss && lost >= leastLost/2 {
		found.figure, found.basis = min(lost/sent, 1), lost
		found.settled = lost >= measureBy
	}
	if !slices.ContainsFunc(found.flows, found.exceeds) || fit.isGone(best.place) {
		return nil
	}

	switch {
	case len(found.likeliest) == 0 && !found.alone:
		found.ready = best.lost >= 2*enoughLost
	case found.alone, len(found.others) > 0 && !flaps:
		found.ready = best.lost >= enoughLost
	default:
		found.ready = true
	}
	for _, l := range slices.Backward(fit.losses.all) {
		if l.lost > 0 && best.concerns(l.leg) {
			found.lastSeen = l.at
			break
		}
	}
	return found
}

// spellAt sums the spells of the legs that cross a place, and no other fault.
func (fit *lossFit) spellAt(at place, w *window) (lost, sent float64) {
	others := slices.DeleteFunc(fit.places(), func(other place) bool { return other == at })
	for _, p := range w.passages(at) {
		f := p.leg.flow
		alone := !slices.ContainsFunc(others, func(other place) bool { return other.concerns(p.leg) })
		if alone && f.leg == p.leg && fit.now.Sub(f.spell.at) < scatterSpan {
			lost += f.spell.lost
			sent += f.spell.sent
		}
	}
	return lost, sent
}

// isGone reports whether a place is on a link that has been renamed or removed.
func (fit *lossFit) isGone(at place) bool {
	return at.site != nil && at.site.isHop() && !slices.Contains(fit.network.Topology().Leaving(at.site.hop.From), at.site.hop)
}

// placeBy takes the suspects from a ranking, and reports whether a leg by itself is among them.
func (f *finding) placeBy(ranked []estimate) (mayBeAlone bool) {
	best := ranked[0]
	if best.site == nil || !best.site.isHop() && !slices.ContainsFunc(ranked, func(e estimate) bool { return e.isHopWithin(best, tie) }) {
		return false
	}
	for _, e := range ranked {
		switch {
		case e.mostGain < best.gain-margin:
		case e.leg != nil:
			mayBeAlone = true
		case !e.site.isHop():
			f.guessed = true
		case e.isHopWithin(best, tie):
			f.likeliest = append(f.likeliest, e.site.hop)
		default:
			f.others = append(f.others, e.site.hop)
		}
	}
	return mayBeAlone
}

func (e estimate) isHopWithin(best estimate, distance float64) bool {
	return e.site != nil && e.site.isHop() && e.gain >= best.gain-distance
}

func lossEvidence(f *finding, best estimate, span time.Duration, mayBeAlone bool) []string {
	evidence := []string{fmt.Sprintf("%.0f of about %.0f packets were lost in %v, by %s.", best.lost, best.sent, span.Round(time.Second), listFlows(f.flows))}
	if mayBeAlone {
		evidence = append(evidence, "Only one path has lost packets, so the fault may be in its own label entries.")
	}
	return evidence
}
