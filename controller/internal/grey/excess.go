package grey

import (
	"math"
	"slices"
	"time"
)

const (
	// background is the share of packets that a healthy hop may lose.
	background = 1e-5
	// A reroute, or a cut too short to take a session down, loses packets in one burst, which may be
	// reported over burstRounds. The test for an excess leaves out that many of the worst rounds.
	burstRounds = 3
	// leastLost is how many packets must be lost apart from those.
	leastLost = 6
	// excessLevel is the logarithm of how much likelier the loss must be at its own rate than at the threshold.
	excessLevel = 8
)

// place is a site, or else a leg that loses by itself, as through a bad label entry.
type place struct {
	site *site
	leg  *leg
}

// concerns reports whether a leg may lose packets at the place.
func (p place) concerns(l *leg) bool { return p.leg == l || p.site != nil && l.way.has(p.site) }

// excess is a place that surely loses more than its threshold, and the window that shows that best.
type excess struct {
	place
	from  *checkpoint
	level float64
}

// run sums the losses at a place, from now back in time.
type run struct {
	place
	lost int
	// inRound were lost in the round that the sum has come to, and worst has the worst of the later ones.
	round, inRound int
	worst          [burstRounds]int
	// threshold is the lowest of the legs', and otherHops sums how many more hops each packet had to cross.
	threshold float64
	otherHops int
	flaps     bool
	oldest    *loss
	changed   bool
}

func (r *run) add(l *loss, now time.Time) {
	if l.round != r.round {
		r.worst = r.worstRounds()
		r.round, r.inRound = l.round, 0
	}
	threshold := l.leg.flow.path.Measuring.Loss
	if r.lost == 0 || threshold < r.threshold {
		r.threshold = threshold
	}
	r.lost += l.lost
	r.inRound += l.lost
	r.otherHops += l.lost * l.leg.otherHops()
	r.flaps = r.flaps || l.leg.flow.flaps(now) && now.Sub(l.at) < scatterSpan
	r.oldest = l
}

// otherHops is how many hops but one may add their background to a leg's loss.
func (l *leg) otherHops() int {
	const inAGap = 10
	if l.way.hasGap() {
		return len(l.way) + inAGap
	}
	return len(l.way) - 1
}

func (r *run) worstRounds() [burstRounds]int {
	worst, lost := r.worst, r.inRound
	for i := range worst {
		if lost > worst[i] {
			worst[i], lost = lost, worst[i]
		}
	}
	return worst
}

// level is the log-likelihood ratio of a window's own rate of loss to the threshold, or zero if it is no more.
func (r *run) level(from *checkpoint) float64 {
	lost := r.lost
	for i, burst := range r.worstRounds() {
		if i == 0 || !r.flaps { // Falls will be blamed on something soon, and they rule a burst out.
			lost -= burst
		}
	}
	var sent float64
	if r.site != nil {
		all := from.sentSince(r.site)
		sent = all.sure + all.maybe
	} else {
		sent = r.oldest.sentSince(from)
	}
	expected := max(sent, float64(r.lost)) * (r.threshold + background*float64(r.otherHops)/float64(r.lost))
	if lost < leastLost || float64(lost) <= expected {
		return 0
	}
	return float64(lost)*math.Log(float64(lost)/expected) - float64(lost) + expected
}

// sentSince returns what a leg has sent in a window, given its first loss in that.
func (l *loss) sentSince(from *checkpoint) float64 {
	before := min(l.sent, l.leg.flow.rate*l.at.Sub(from.at).Seconds())
	return before + l.leg.sent() - l.sent
}

// surestExcess returns the surest among the losses that are not explained yet. Its level is zero if there is none.
func (d *Diagnoser) surestExcess(now time.Time) (surest excess) {
	ofSites := make([]run, len(d.sites))
	ofLegs := map[*leg]*run{}
	var changed []*run
	add := func(r *run, at place, l *loss) {
		r.place = at
		r.add(l, now)
		if !r.changed {
			r.changed = true
			changed = append(changed, r)
		}
	}
	rest := d.losses.all
	for _, from := range slices.Backward(d.losses.checkpoints) {
		for ; len(rest) > 0 && rest[len(rest)-1].round >= from.round; rest = rest[:len(rest)-1] {
			l := rest[len(rest)-1]
			if l.explained || l.lost == 0 {
				continue
			}
			for _, c := range l.leg.way {
				add(&ofSites[c.site.index], place{site: c.site}, l)
			}
			if l.leg.lost > leastLost {
				if ofLegs[l.leg] == nil {
					ofLegs[l.leg] = new(run)
				}
				add(ofLegs[l.leg], place{leg: l.leg}, l)
			}
		}
		for _, r := range changed {
			r.changed = false
			if level := r.level(from); level >= excessLevel && level > surest.level {
				surest = excess{r.place, from, level}
			}
		}
		changed = changed[:0]
	}
	return surest
}
