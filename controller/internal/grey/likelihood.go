package grey

import (
	"cmp"
	"math"
	"slices"

	"github.com/pathpulse/pathpulse/internal/network"
)

// A leg loses packets at the sum of the rates of the faults that it crosses, as a Poisson process.
// The likelihood then needs each loss, but only one sum for each site of all that was not lost.
// A leg that may cross a site is taken to do so, for all its packets, with even odds.

const (
	// margin is how far a place's log-likelihood may be below the best for it to be a suspect: 1 in 200.
	margin = 5.3
	// tie is how far it may be for it to be as likely.
	tie = 0.5
	// The rates are found by expectation and maximisation, in so many steps, and for several faults
	// in so many turns.
	steps, turns = 10, 6
	// Among more than fewFaults, each rate is fitted twice in a window, and then stands.
	fewFaults = 4
)

// tally is what a leg has lost in a window.
type tally struct {
	leg        *leg
	lost, sent float64
	// expected is the share that it would lose to the background and to the faults that are assumed.
	expected, background float64
}

// gain is the log-likelihood ratio of its crossing a further fault to its not doing so.
func (t *tally) gain(rate float64) float64 {
	return t.lost*math.Log1p(rate/t.expected) - rate*t.sent
}

// passage is a tally at one place.
type passage struct {
	*tally
	sure bool
}

// window has the losses since a checkpoint.
type window struct {
	from    *checkpoint
	tallies []*tally
	ofLeg   map[*leg]*tally
	atSite  [][]passage
	// rates has those that were last assumed, and fitted how often each has been.
	rates  map[place]float64
	fitted map[place]int
}

func (d *Diagnoser) newWindow(from *checkpoint) *window {
	w := &window{from: from, ofLeg: map[*leg]*tally{}, atSite: make([][]passage, len(d.sites))}
	w.rates, w.fitted = map[place]float64{}, map[place]int{}
	for _, l := range d.losses.since(from) {
		if l.lost == 0 {
			continue
		}
		t := w.ofLeg[l.leg]
		if t == nil {
			t = &tally{leg: l.leg, sent: l.sentSince(from), background: background * float64(1+l.leg.otherHops())}
			w.ofLeg[l.leg] = t
			w.tallies = append(w.tallies, t)
			for _, c := range l.leg.way {
				w.atSite[c.site.index] = append(w.atSite[c.site.index], passage{t, c.sure})
			}
		}
		t.lost += float64(l.lost)
		t.sent = max(t.sent, t.lost)
	}
	return w
}

func (w *window) passages(at place) []passage {
	if at.site != nil {
		return w.atSite[at.site.index]
	}
	if t := w.ofLeg[at.leg]; t != nil {
		return []passage{{t, true}}
	}
	return nil
}

// estimate is how well a fault at a place explains a window.
type estimate struct {
	place
	rate float64
	// lost are the packets that it accounts for, of sent.
	lost, sent float64
	// gain is the log-likelihood ratio of the fault to none. mostGain leaves out the legs that have
	// lost nothing and only may cross it, since those clear nothing.
	gain, mostGain float64
}

// weigh finds the likeliest rate of a fault at a place, beside those that are assumed.
func (w *window) weigh(at place) estimate {
	passages := w.passages(at)
	if len(passages) == 0 {
		return estimate{place: at}
	}
	sent, idleLegs := exposure{sure: passages[0].sent}, 0.0
	if at.site != nil {
		sent, idleLegs = w.from.sentSince(at.site), float64(at.site.maybeLegs)
	}
	var lost, lostSurely, sentMaybe float64
	for _, p := range passages {
		lost += p.lost
		if p.sure {
			lostSurely += p.lost
		} else {
			sentMaybe += p.sent
			idleLegs--
		}
	}
	sure, idle := max(sent.sure, lostSurely), max(0, sent.maybe-sentMaybe)
	idleLegs = max(1, idleLegs)

	e := estimate{place: at, rate: lost / (sure + sentMaybe)}
	for range steps {
		e.lost, e.sent = 0, sure+idle*logistic(-e.rate*idle/idleLegs)
		for _, p := range passages {
			crosses := p.crosses(e.rate)
			e.lost += crosses * p.lost * e.rate / (e.rate + p.expected)
			if !p.sure {
				e.sent += crosses * p.sent
			}
		}
		e.rate = e.lost / max(e.sent, 1)
	}
	e.mostGain = -e.rate * sure
	for _, p := range passages {
		if p.sure {
			e.mostGain += p.lost * math.Log1p(e.rate/p.expected)
		} else {
			e.mostGain += atEvenOdds(p.gain(e.rate))
		}
	}
	e.gain = e.mostGain + idleLegs*atEvenOdds(-e.rate*idle/idleLegs)
	return e
}

// crosses returns the probability that the leg crosses a fault at the place.
func (p passage) crosses(rate float64) float64 {
	if p.sure {
		return 1
	}
	return logistic(p.gain(rate))
}

func logistic(x float64) float64 { return 1 / (1 + math.Exp(-x)) }

// atEvenOdds returns the log-likelihood ratio of something that has a given one if it is so, and is so half the time.
func atEvenOdds(gain float64) float64 {
	return max(0, gain) + math.Log1p(math.Exp(-math.Abs(gain))) - math.Ln2
}

// assume fits the rates of faults at some places together, and leaves the window expecting those
// of all but the one that is left out, if any is.
func (w *window) assume(places []place, leftOut place) {
	for _, t := range w.tallies {
		t.expected = t.background
	}
	added := make([][]float64, len(places))
	withdraw := func(i int) {
		for j, p := range w.passages(places[i])[:len(added[i])] {
			p.expected = max(p.background, p.expected-added[i][j])
		}
		added[i] = added[i][:0]
	}
	for turn := range turns {
		if turn > 0 && (len(places) == 1 || len(places) > fewFaults) {
			break
		}
		for i, at := range places {
			withdraw(i)
			if len(places) <= fewFaults || w.fitted[at] < 2 {
				w.rates[at] = w.weigh(at).rate
				w.fitted[at]++
			}
			rate := w.rates[at]
			for _, p := range w.passages(at) {
				added[i] = append(added[i], rate*p.crosses(rate))
				p.expected += added[i][len(added[i])-1]
			}
		}
	}
	if i := slices.Index(places, leftOut); i >= 0 {
		withdraw(i)
	}
}

// rank weighs each place that at least a share of some passages' losses may have been at, but for those that are taken.
// The likeliest comes first. A leg by itself has to be likelier than any site by the margin.
func (w *window) rank(passages []passage, share float64, taken []place) (ranked []estimate) {
	var all float64
	lost := map[place]float64{}
	var places []place
	add := func(at place, packets float64) {
		if lost[at] == 0 {
			places = append(places, at)
		}
		lost[at] += packets
	}
	for _, p := range passages {
		all += p.lost
	}
	for _, p := range passages {
		for _, c := range p.leg.way {
			add(place{site: c.site}, p.lost)
		}
		if p.lost >= all/2 && p.leg.flow.path.ID.Kind != network.OwnSession {
			add(place{leg: p.leg}, p.lost)
		}
	}
	for _, at := range places {
		if lost[at] >= share*all && !slices.Contains(taken, at) {
			ranked = append(ranked, w.weigh(at))
		}
	}
	slices.SortStableFunc(ranked, func(a, b estimate) int { return cmp.Compare(b.score(), a.score()) })
	return ranked
}

func (e estimate) score() float64 {
	if e.leg != nil {
		return e.gain - margin
	}
	return e.gain
}
