package gauge

import (
	"math"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/stamp"
)

// This file is STAMP's Session-Reflector, and how it answers the peers of our sessions.

// The probes a second that peers are answered. Each sort has a limit of its own, as strangers do,
// so that none can crowd out another.
const (
	linkAnswerRate = 2000
	lspAnswerRate  = 5000
)

type reflector struct {
	fromLinks, fromLSPs *rate.Limiter
	// strangers is also read without the lock, before a packet is worth taking it.
	strangers atomic.Pointer[strangers]
}

func (r *reflector) init() {
	r.fromLinks, r.fromLSPs = rate.NewLimiter(linkAnswerRate, linkAnswerRate), rate.NewLimiter(lspAnswerRate, lspAnswerRate)
	r.strangers.Store(new(strangers))
}

// request is a probe and the way that it came.
type request struct {
	stamp.Probe
	stamp.Wishes
	in      *frame.In
	came    *frame.Arrival
	arrived time.Time
}

// reflect is called without the lock. The error is a drop.Reason, and means no answer.
func (g *Gauges) reflect(in *frame.In, came *frame.Arrival, arrived time.Time) error {
	probe, err := stamp.ParseProbe(came.Payload)
	if err != nil {
		return err
	}
	if stamp.IsAnswer(came.Payload, stamp.NewTimestamp(arrived)) {
		return drop.STAMPAnswer
	}
	r := &request{Probe: probe, Wishes: probe.TLVs.Reflect(), in: in, came: came, arrived: arrived}
	if r.SessionTLV != nil && !came.Routed && came.IP.DstPort == stamp.Port {
		if known, err := g.answerPeer(r); known {
			return err
		}
	}
	if came.VCCV.CC != 0 {
		return drop.NoSession // A pseudowire's channel is only for its own far end.
	}
	return g.answerStranger(r)
}

// answerPeer reports whether a probe is from the peer of a session: it has both discriminators, and
// has come as that session's packets do. The answer goes the session's way, whatever the probe's source.
func (g *Gauges) answerPeer(r *request) (known bool, err error) {
	g.Lock.Lock()
	defer g.Lock.Unlock()
	s := g.Sessions.Find(r.Session.Reflector)
	if s == nil || s.Ended() || r.Session.Sender == 0 || s.Report().RemoteDiscriminator != r.Session.Sender || !s.Spec().Send.Usable() {
		return false, nil
	}
	answering, ok := s.Behaviour().(Answering)
	if !ok {
		return false, nil
	}
	back, ok := answering.AnswerWay(r.came, r.in.Ifindex)
	if !ok {
		return false, nil
	}
	limiter := g.reflector.fromLSPs
	if r.came.OnLink() {
		limiter = g.reflector.fromLinks
	}
	if withinRate := limiter.Allow(); !withinRate {
		return true, drop.STAMPRate
	}
	if r.NoAnswer {
		return true, nil
	}

	if r.SameLink && r.came.OnLink() {
		r.ReturnTLV.SetFlags(0)
	}
	if r.Node.IsValid() && g.Routes.IsLocal(r.Node) {
		r.NodeTLV.SetFlags(0)
	}
	r.Session.TTL, r.Session.Ifindex = r.in.TTL(), r.in.Ifindex
	r.Session.MTU = uint16(min(g.Routes.MTU(r.in.Ifindex), math.MaxUint16))
	r.Session.Put(r.SessionTLV.Value())
	r.SessionTLV.SetFlags(0)
	if r.Session.Short {
		r.TLVs = r.TLVs.Through(r.SessionTLV)
	}
	g.answer(r, &back, r.Sequence)
	return true, nil
}

// answer sends one with a sequence number.
func (g *Gauges) answer(r *request, back *frame.Wrapping, sequence uint32) {
	a := stamp.Answer{
		Stamp: stamp.Stamp{Sequence: sequence, Error: g.clock.errorEstimate()},
		SSID:  r.SSID, Received: stamp.NewTimestamp(r.arrived), Probe: r.Stamp, ProbeTTL: r.came.IP.TTL, TLVs: r.TLVs,
	}
	// Counted from the arrival, the time in the reflector is right even if the wall clock is stepped.
	a.Sent = stamp.NewTimestamp(r.arrived.Add(time.Since(r.arrived)))
	g.payload = a.Append(g.payload[:0])
	_ = g.send(back, r.came.IP.DstPort, r.came.IP.SrcPort, g.payload) // To its sender, that is a loss like any other.
}
