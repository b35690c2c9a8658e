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
	// reported over burstRounds. The test for an excess counts that many of the worst rounds as one packet each.
	burstRounds = 3
	// Loss that is spread over leastLost rounds is no burst. The worst then count as two packets, and
	// after burstRounds more as mostInBurst.
	mostInBurst = 3
	// leastLost is how many packets must be lost even so. It is half that where sessions fall.
	leastLost = 10
	// leastBeside is how many at a site where a fault that is known hides what some legs lose.
	leastBeside = 7
	// leastInView bounds the share of its packets that such a site is judged by, since they are only reckoned.
	leastInView = 0.2
	// excessLevel is the logarithm of how much likelier the loss must be at its own rate than at the threshold.
	excessLevel = 9
	// leastSurplus is less than any excess has lost above what its threshold allows.
	leastSurplus = 5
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

// surplus is by how much the latest losses at a place outnumber those that are allowed, at most. It costs
// next to nothing to keep, and spares a healthy network the search for an excess.
type surplus struct {
	now, peak float64
	// sent is what the place had been sent at its last loss, and allowed the lowest share that a leg there may lose.
	sent, allowed float64
}

// add reports whether there may be an excess.
func (s *surplus) add(lost int, sent, allowed float64) bool {
	if s.allowed == 0 || allowed < s.allowed {
		s.allowed = allowed
	}
	s.now = max(0, s.now-s.allowed*(sent-s.sent)) + float64(lost)
	s.sent, s.peak = sent, max(s.peak, s.now)
	return s.now >= leastSurplus
}

// run sums the losses at a place, from now back in time.
type run struct {
	place
	lost int
	// inRound were lost in the round that the sum has come to, and worst has the worst of the later ones.
	round, inRound int
	worst          [burstRounds]int
	// rounds counts those with any loss.
	rounds int
	// hidden are the legs across a site whose losses another fault explains.
	hidden []*hiddenLeg
	// threshold is the lowest of the legs', and otherHops sums how many more hops each packet had to cross.
	threshold float64
	otherHops int
	flaps     bool
	oldest    *loss
	changed   bool
}

// hiddenLeg has the oldest loss of such a leg that the sums have come to.
type hiddenLeg struct{ oldest *loss }

func (r *run) add(l *loss, otherHops int, flaps bool) {
	if l.round != r.round {
		r.worst = r.worstRounds()
		r.round, r.inRound = l.round, 0
	}
	if r.inRound == 0 {
		r.rounds++
	}
	threshold := l.leg.flow.path.Measuring.Loss
	if r.lost == 0 || threshold < r.threshold {
		r.threshold = threshold
	}
	r.lost += l.lost
	r.inRound += l.lost
	r.otherHops += l.lost * otherHops
	r.flaps = r.flaps || flaps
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
	lost, least := r.lost, leastLost
	switch {
	case r.flaps:
		least /= 2
	case len(r.hidden) > 0:
		least = leastBeside
	}
	counted := 1
	if r.rounds >= leastLost {
		counted = min(mostInBurst, 2+(r.rounds-leastLost)/burstRounds)
	}
	for i, burst := range r.worstRounds() {
		if i == 0 || !r.flaps { // Falls will be blamed on something soon, and they rule a burst out.
			lost -= max(0, burst-counted)
		}
	}
	if lost < least {
		return 0
	}
	var sent float64
	if r.site != nil {
		sent = r.sentInView(from)
	} else {
		sent = r.oldest.sentSince(from)
	}
	expected := max(sent, float64(r.lost)) * (r.threshold + background*float64(r.otherHops)/float64(r.lost))
	if float64(lost) <= expected {
		return 0
	}
	return float64(lost)*math.Log(float64(lost)/expected) - float64(lost) + expected
}

// sentInView returns what a site has been sent in a window by the legs whose losses the run has.
func (r *run) sentInView(from *checkpoint) float64 {
	all := from.sentSince(r.site)
	sent := all.sure + all.maybe
	inView := sent
	for _, h := range r.hidden {
		if l := h.oldest.leg; l.since.Before(from.at) && l.flow.fell.Before(from.at) {
			inView -= h.oldest.sentSince(from)
		}
	}
	return max(inView, leastInView*sent)
}

// sentSince returns what a leg has sent in a window, given its first loss in that.
func (l *loss) sentSince(from *checkpoint) float64 {
	before := min(l.sent, l.leg.flow.rate*l.at.Sub(from.at).Seconds())
	return before + l.leg.sent() - l.sent
}

// speakers has one tail for each tree at each site. A packet that a tree loses is counted by every
// tail beyond, so those must not be summed. Different trees can be.
type speakers map[treeAtSite]*flow

type treeAtSite struct {
	tree string
	site *site
}

// speaksFor reports whether a leg's losses count at a site.
func (s speakers) speaksFor(l *leg, at *site) bool {
	if !l.flow.path.Multipoint {
		return true
	}
	key := treeAtSite{l.flow.path.ID.Name, at}
	if s[key] == nil {
		s[key] = l.flow
	}
	return s[key] == l.flow
}

// surestExcess returns the surest among the losses that are not explained yet. Its level is zero if there is none.
func (d *Diagnoser) surestExcess(now time.Time) (surest excess) {
	ofSites := make([]run, len(d.sites))
	ofLegs := map[*leg]*run{}
	var changed []*run
	var otherHops int
	var flaps bool
	add := func(r *run, at place, l *loss) {
		r.place = at
		r.add(l, otherHops, flaps)
		if !r.changed {
			r.changed = true
			changed = append(changed, r)
		}
	}
	hidden := map[*leg]*hiddenLeg{}
	hide := func(l *loss) {
		h := hidden[l.leg]
		if h == nil {
			h = new(hiddenLeg)
			hidden[l.leg] = h
			for _, c := range l.leg.way {
				ofSites[c.site.index].hidden = append(ofSites[c.site.index].hidden, h)
			}
		}
		h.oldest = l
	}
	speakers := speakers{}
	rest := d.losses.all
	for _, from := range slices.Backward(d.losses.checkpoints) {
		for ; len(rest) > 0 && rest[len(rest)-1].round >= from.round; rest = rest[:len(rest)-1] {
			l := rest[len(rest)-1]
			if l.lost == 0 {
				continue
			}
			if l.explained {
				hide(l)
				continue
			}
			otherHops = l.leg.otherHops()
			flaps = time.Duration(d.losses.round-l.round)*roundTime < scatterSpan && l.leg.flow.flaps(now)
			for _, c := range l.leg.way {
				if speakers.speaksFor(l.leg, c.site) {
					add(&ofSites[c.site.index], place{site: c.site}, l)
				}
			}
			if l.leg.surplus.peak >= leastSurplus {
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
