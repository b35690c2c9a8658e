package gauge

import (
	"math"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/gauge/delay"
	"github.com/pathpulse/pathpulse/agent/internal/timer"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/stamp"
)

// This file is STAMP's Session-Sender.

const (
	// lspProbeGap bounds the probes of all LSPs together to 1,000 a second.
	lspProbeGap = time.Millisecond
	// probeTick gathers probes, so that many cost one wake-up.
	probeTick = 25 * time.Millisecond
	// The first quickProbes of a route are quickInterval apart, so that it soon has a baseline.
	quickProbes   = 5
	quickInterval = 100 * time.Millisecond
	// outstanding is how many of a path's probes may be answered.
	outstanding = 8
)

// sender is what all paths' STAMP sessions share.
type sender struct {
	// awaited has the probes that may be answered, by their timestamps. Every reflector returns that,
	// also one that knows no SSID, and nobody off the path can guess it.
	awaited map[stamp.Timestamp]awaited
	ssids   map[uint16]bool
	// lastSSID is the one that was last given out.
	lastSSID uint16
}

// awaited is a probe on its way.
type awaited struct {
	path     *path
	sequence uint32
	// at is when it left, on the steady clock.
	at time.Duration
	// line is set for a probe of a trial, with its number there.
	line *line
	shot int
}

func newSender() sender {
	return sender{awaited: map[stamp.Timestamp]awaited{}, ssids: map[uint16]bool{}}
}

// takeSSID returns one that no other session has (RFC 8972 §3), or else zero.
func (s *sender) takeSSID() uint16 {
	if len(s.ssids) == math.MaxUint16 {
		return 0
	}
	s.lastSSID++
	for s.lastSSID == 0 || s.ssids[s.lastSSID] {
		s.lastSSID++
	}
	s.ssids[s.lastSSID] = true
	return s.lastSSID
}

func (s *sender) releaseSSID(ssid uint16) { delete(s.ssids, ssid) }

// delayState is a path's part in measuring delay.
type delayState struct {
	timer timer.Timer
	// tick is the path's method value, which would else be made for each probe.
	tick      func()
	estimator delay.Estimator
	route     route
	// sent is a ring of the last probes' timestamps, and count is how many this entrance has had.
	sent  [outstanding]stamp.Timestamp
	count int
	// unanswered counts the intervals since the last answer.
	unanswered int
}

// route is what a probe and its answer show of the way that they took.
type route struct {
	thereIfindex, backIfindex int32
	thereTTL, backTTL         uint8
}

// startProbes follows the session's coming Up, and a change of the interval. A fall keeps the
// baseline, since added delay can be what caused it.
func (p *path) startProbes() {
	if p.probing.DelayInterval == 0 {
		p.delay.timer.Stop()
		p.resetDelay()
		return
	}
	p.delay.tick = p.probeDelay
	p.delay.timer.Set(p.all.Timers, within(p.leastProbeInterval()), p.delay.tick)
}

func (p *path) resetDelay() {
	d := &p.delay
	for _, sent := range d.sent {
		delete(p.all.sender.awaited, sent)
	}
	d.sent, d.count, d.estimator = [outstanding]stamp.Timestamp{}, 0, delay.Estimator{}
	p.showDelay(bus.Delay{})
}

func (p *path) showDelay(d bus.Delay) {
	if s := p.session; !s.Ended() {
		p.all.Sessions.Measured.SetDelay(s.Shown().Kind, s.Name(), d)
	}
}

// leastProbeInterval shares a bounded rate among the LSPs. Links are few, and do not wait for them.
func (p *path) leastProbeInterval() time.Duration {
	if p.isLink() {
		return 0
	}
	return time.Duration(p.all.timed) * lspProbeGap
}

func (p *path) probeDelay() {
	g, d := p.all, &p.delay
	if d.unanswered++; d.unanswered == delay.Window+1 {
		p.showDelay(bus.Delay{})
	}
	interval := p.probing.DelayInterval
	if way, ok := p.way(); ok {
		slot := &d.sent[d.count%outstanding]
		delete(g.sender.awaited, *slot)
		*slot, _ = g.sendProbe(&way, awaited{path: p}, 0) // One that cannot be sent is not answered.
		if d.count++; d.count < quickProbes {
			interval = quickInterval
		}
	}
	interval = max(interval, p.leastProbeInterval())

	// The jitter keeps probes out of step with whatever else is periodic.
	now := g.clock.since(time.Now())
	due := now + interval*9/10 + within(interval/5)
	d.timer.Set(g.Timers, due.Round(probeTick)-now, d.tick)
}

// sendProbe returns the probe's timestamp. One of a trial is padded with so many octets.
//
// The clock is read just before the system call. The kernel's own time of sending would be that
// at the driver, and leave out the interface's queue, which is where a link's delay builds up.
func (g *Gauges) sendProbe(way *Way, a awaited, padding int) (stamp.Timestamp, error) {
	p := a.path
	probe := stamp.Probe{Stamp: stamp.Stamp{Sequence: p.sequence, Error: g.clock.errorEstimate()}, SSID: p.ssid}
	probe.TLVs = p.probeTLVs(way, a.line != nil, padding)
	a.sequence = p.sequence
	p.sequence++

	now := time.Now()
	a.at, probe.Sent = g.clock.since(now), stamp.NewTimestamp(now)
	for g.sender.awaited[probe.Sent].path != nil {
		probe.Sent++ // That is a quarter of a nanosecond.
	}
	g.payload = probe.Append(g.payload[:0])
	err := g.send(&way.Wrapping, g.ReplyPort, stamp.Port, g.payload)
	g.sender.awaited[probe.Sent] = a
	return probe.Sent, err
}

// probeTLVs returns memory that the next call reuses.
func (p *path) probeTLVs(way *Way, trial bool, padding int) stamp.TLVs {
	tlvs, s := p.all.tlvs[:0], p.session
	if p.isLink() {
		tlvs = tlvs.WithSameLink()
	}
	if way.Node.IsValid() && p.ssid != 0 { // RFC 9503 §3
		tlvs = tlvs.With(stamp.DestinationNode, way.Node.AsSlice())
	}
	if peer := s.Report().RemoteDiscriminator; peer != s.Discriminator() { // An echo has no peer.
		tlvs = tlvs.WithSession(&stamp.Session{Sender: s.Discriminator(), Reflector: peer, Short: trial})
	}
	if trial {
		tlvs = tlvs.With(stamp.ExtraPadding, make([]byte, padding))
	}
	p.all.tlvs = tlvs
	return tlvs
}

// takeAnswer takes one that the kernel received at some time. The error is a drop.Reason.
func (g *Gauges) takeAnswer(in *frame.In, came *frame.Arrival, arrived time.Time) error {
	answer, err := stamp.ParseAnswer(came.Payload)
	if err != nil {
		return err
	}
	a := g.sender.awaited[answer.Probe.Sent]
	p := a.path
	if p == nil || a.sequence != answer.Probe.Sequence || answer.SSID != 0 && answer.SSID != p.ssid {
		return drop.STAMPUnmatched
	}
	if p.isLink() && in.Ifindex != p.session.Spec().Send.Exit.Ifindex {
		return drop.WrongEncapsulation // It has come back by another link.
	}
	delete(g.sender.awaited, answer.Probe.Sent)
	far, _ := stamp.ParseSession(answer.TLVs.Answered(stamp.OfSession)) // It stays zero from others' reflectors.
	if a.line != nil {
		a.line.lower(int(far.MTU))
		a.line.arrive(a.shot)
		return nil
	}

	received, sent := answer.Received.InNTP(answer.Error), answer.Sent.InNTP(answer.Error)
	inReflector, whole := sent.Sub(received), g.clock.since(arrived)-a.at
	if inReflector < 0 || inReflector > whole {
		return drop.STAMPTimes
	}
	d := &p.delay
	if taken := (route{far.Ifindex, in.Ifindex, far.TTL, in.TTL()}); taken != d.route {
		d.route, d.estimator = taken, delay.Estimator{}
		p.size.limit = 0 // Other routers may take more.
	}
	left := g.clock.steady(a.at)
	d.estimator.Add(delay.Sample{At: a.at, RoundTrip: whole - inReflector, Forward: received.Sub(left)})
	d.unanswered = 0
	p.showDelay(d.estimator.Figures(g.clock.apart(answer.Error), left.Sub(answer.Probe.Sent)))
	return nil
}
