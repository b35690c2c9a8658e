package grey

import (
	"math"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/network"
)

const (
	// What a flow loses from beforeMove before a change of its route until afterMove after it is
	// put down to the change. Counts and tables are both reported a little late.
	beforeMove = 4 * time.Second
	afterMove  = 6 * time.Second
	// afterFall is how long a session must be up before its packet rate can be relied on again.
	afterFall = 5 * time.Second
	// rateSpan is the time over which a packet rate is measured.
	rateSpan = 20 * time.Second
	// jitter is by how much BFD shortens its intervals on average (RFC 5880 §6.8.7).
	jitter = 0.875

	// Heavy loss makes gaps of a detection time by itself. Outages of up to shortOutage packets
	// count as loss if the flow has lost single packets twice in the last scatterSpan.
	shortOutage = 24
	scatterSpan = 15 * time.Second
	spellSpan   = time.Minute
)

// flow is one direction of a path.
type flow struct {
	path     *path
	isBack   bool
	receiver *receiver
	leg      *leg
	// moved is when it last left a route, and fell when its path last stopped being up.
	moved, fell time.Time
	wasUp       bool

	// counts says that its receiving end does.
	counts bool
	// interval is the configured one that rate began with. Since rateFrom it has sent rateSent.
	interval time.Duration
	rate     float64
	rateFrom time.Time
	rateSent int64
	// scattered has the last two times that it lost packets outside any outage, the latest first.
	scattered [2]time.Time
	spell     spell

	// gauges is nil until it has a delay or a size.
	gauges *gauges
}

func (f *flow) ends() (from, to string) {
	if f.isBack {
		return f.path.Egress, f.path.Ingress
	}
	return f.path.Ingress, f.path.Egress
}

// carriesTraffic is false for a link's own session, and for the answers of an LSP's egress.
func (f *flow) carriesTraffic() bool {
	return f.path.ID.Kind != network.OwnSession && (!f.isBack || f.path.TwoWay)
}

// flaps reports whether it has both fallen and lost single packets of late, which no cut or reroute does.
func (f *flow) flaps(now time.Time) bool {
	return now.Sub(f.fell) < scatterSpan && now.Sub(f.scattered[1]) < scatterSpan
}

// spell sums a flow's own counts while it keeps losing, with less weight for the older. Where sessions
// fall, that is more exact than what the sites reckon.
type spell struct {
	lost, sent float64
	at         time.Time
}

func (s *spell) add(r *Reading, lasts bool, now time.Time) {
	switch {
	case !lasts:
		*s = spell{}
	case r.Outage <= shortOutage:
		fade := math.Exp(-now.Sub(s.at).Seconds() / spellSpan.Seconds())
		lost := float64(r.Lost + r.Outage)
		*s = spell{lost: s.lost*fade + lost, sent: s.sent*fade + lost + float64(r.Received), at: now}
	}
}

// leg is a flow's stay on one way.
type leg struct {
	flow         *flow
	way          way
	since, until time.Time
	// steady says that its receiver counts rate packets a second for it, and has since it had covered so much.
	steady  bool
	rate    float64
	covered time.Duration
	// counted are the packets that it had sent before that. It had sent cleanFrom at its last loss.
	counted, cleanFrom float64
	surplus            surplus
	// recent has its latest losses.
	recent []*loss
}

// sent returns how many packets it has sent.
func (l *leg) sent() float64 {
	if !l.steady {
		return l.counted
	}
	return l.counted + l.rate*(l.flow.receiver.covered-l.covered).Seconds()
}

func (l *leg) setSteady(steady bool) {
	r := l.flow.receiver
	switch {
	case steady == l.steady:
	case steady:
		l.rate, l.covered = l.flow.rate, r.covered
		r.include(l, 1)
	default:
		l.counted = l.sent()
		r.include(l, -1)
	}
	l.steady = steady
}

// setWay brings a flow up to date with its path, and reports whether its way is new.
func (d *Diagnoser) setWay(f *flow, w way, now time.Time) (changed bool) {
	changed = f.leg == nil || !slices.Equal(f.leg.way, w)
	switch {
	case f.leg == nil && len(f.path.Former) > 0:
		f.moved = f.path.Former[0].Until
	case f.leg != nil && changed:
		moved := f.leg.way.leaves(w)
		f.endLeg(moved, now)
		if moved {
			f.moved = now
			d.forgetGauges(f)
		}
	}
	if changed {
		f.leg = &leg{flow: f, way: w, since: now}
	}
	if interval := f.path.Measuring.Interval; interval != f.interval {
		f.interval = interval
		f.setRate(1/(jitter*interval.Seconds()), now)
	}
	isUp := f.path.Status == correlate.Up
	if f.wasUp && !isUp {
		f.fell = now
	}
	f.wasUp = isUp
	d.settle(f, now)
	return changed
}

func (f *flow) endLeg(moved bool, now time.Time) {
	l := f.leg
	if l == nil {
		return
	}
	l.setSteady(false)
	l.until = now
	for _, recent := range l.recent {
		if moved && now.Sub(recent.at) <= beforeMove {
			recent.lost = 0
		}
	}
	l.recent = nil
}

func (f *flow) setRate(rate float64, now time.Time) {
	steady := f.leg.steady
	f.leg.setSteady(false)
	f.rate, f.rateFrom, f.rateSent = rate, now, 0
	f.leg.setSteady(steady)
}

// settle works out whether a flow is steady, and has it looked at again if only time keeps it from that.
func (d *Diagnoser) settle(f *flow, now time.Time) {
	runs := f.counts && f.wasUp
	waits := now.Sub(f.moved) < afterMove || !f.fell.IsZero() && now.Sub(f.path.Since) < afterFall
	if steady := runs && !waits; steady != f.leg.steady {
		f.leg.setSteady(steady)
		f.rateFrom, f.rateSent = now, 0
	}
	if runs && waits {
		d.unsteady[f] = true
	} else {
		delete(d.unsteady, f)
	}
}

// count follows what the receiving end of a flow has counted.
func (d *Diagnoser) count(f *flow, r *Reading, now time.Time) {
	if f.leg == nil {
		return
	}
	if counts := r.Loss.Run != 0; counts != f.counts {
		f.counts = counts
		d.settle(f, now)
	}
	// What was counted in a silence of the agent cannot be dated. Nor can what an end that was left
	// out for all of it has lost, if that is much.
	afterSilence := r.Since.Before(f.receiver.unbroken) && (now.Sub(f.receiver.unbroken) < roundTime || r.Lost > 1)
	if !f.counts || r.Since.IsZero() || afterSilence {
		return
	}
	f.noteDelivery(r, now)
	if now.Sub(f.moved) < afterMove {
		return
	}
	if r.Lost < 0 {
		f.leg.takeBack(int(-r.Lost))
	}
	lost := max(0, r.Lost)
	f.spell.add(r, r.Since.Sub(f.scattered[0]).Abs() < scatterSpan, now)
	if lost > 0 {
		f.scattered = [2]time.Time{now, f.scattered[0]}
	}
	if r.Outage > 0 && r.Outage <= shortOutage && now.Sub(f.scattered[1]) < scatterSpan {
		lost += r.Outage
	}
	if f.leg.steady {
		f.measureRate(r, now)
	} else {
		// Of an end that was long left out, only the last packets belong to this moment.
		f.leg.credit(float64(lost) + min(float64(r.Received), 2*f.rate*roundTime.Seconds()+1))
	}
	if lost > 0 {
		d.losses.add(f.leg, int(lost), now)
	}
}

// noteDelivery goes only by a count that is fresh, since the packets may have arrived at any time before it.
func (f *flow) noteDelivery(r *Reading, now time.Time) {
	if r.Received == 0 || r.Lost+r.Outage <= 0 && now.Sub(r.Since) > longestSilence {
		return
	}
	for _, c := range f.leg.way {
		// A flow that keeps losing has taken the branch that does.
		if c.sure || r.Lost > 0 && now.Sub(f.scattered[1]) < scatterSpan {
			c.site.delivered = now
		}
	}
}

// measureRate corrects the configured rate, since ends may agree on a slower one.
func (f *flow) measureRate(r *Reading, now time.Time) {
	if r.Since.Before(f.rateFrom) || r.Since.Before(f.receiver.unbroken) {
		f.rateFrom, f.rateSent = now, 0
		return
	}
	f.rateSent += r.Received + r.Lost + r.Outage
	span := now.Sub(f.rateFrom)
	if span < rateSpan {
		return
	}
	// Counts are read about once a second, so they are only so exact.
	rate := float64(f.rateSent) / span.Seconds()
	if rate > 0 && math.Abs(rate-f.rate) > f.rate/8 {
		f.setRate(rate, now)
	}
	f.rateFrom, f.rateSent = now, 0
}

// credit counts the packets of a leg that is not steady.
func (l *leg) credit(packets float64) {
	l.counted += packets
	for _, c := range l.way {
		c.site.sent.add(packets, c.sure)
	}
}

// takeBack undoes the loss of packets that were only late.
func (l *leg) takeBack(packets int) {
	for _, recent := range slices.Backward(l.recent) {
		some := min(packets, recent.lost)
		recent.lost -= some
		packets -= some
	}
}
