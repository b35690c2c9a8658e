package control

import (
	"net/netip"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind/loop"
	"github.com/pathpulse/pathpulse/agent/internal/kind/roundtrip"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

func looping(fec lspping.FEC, edits ...func(*roundtrip.Spec)) *setup {
	return config(func(c *setup) { c.Loops["a"] = roundTripAlong(fec, new(loop.Return), edits) })
}

func returnBy(back loop.Return) func(*roundtrip.Spec) {
	return func(c *roundtrip.Spec) { c.Method = &back }
}

// turnRound brings a loop's packet back from where its labels end, as plain IP through three routers.
func (s *sim) turnRound(p packet) {
	if len(p.labels) > 0 {
		s.labelTTL = p.labels[0].TTL
	}
	p.to, p.labels, p.ip.TTL = p.ip.Dst.As16()[15], nil, 252
	if s.returning != nil {
		s.returning(&p)
	}
	out, to := p.reframe(frame.Out{Exit: p.exit}, p.ip.Append(nil, p.payload)), s.routers[p.to]
	switch {
	case to == nil:
	case s.hold != nil:
		time.AfterFunc(s.hold(&p), func() { to.deliver(out, bfd.PortEcho) })
	default:
		to.deliver(out, bfd.PortEcho)
	}
}

func (s *sim) returnAs(change func(*packet)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.returning = change
}

func straightBack(p *packet) { p.ip.TTL = 254 }

func (y *system) IsNeighbour(a netip.Addr, _ int32) (is bool) {
	y.change(func(y *system) { is = a == y.neighbour })
	return is
}

func TestRFC8403_4_ALoopIsAddressedToItselfBeneathAllItsLabels(t *testing.T) {
	for _, fec := range []lspping.FEC{ldp4, ldp6} {
		simulate(t, func(s *sim) {
			a := s.start(1, looping(fec, returnBy(loop.Return{Labels: mpls.Stack{201, 202}})))
			s.pass(2 * time.Second)
			a.wantPath(s.path, "")
			own := a.only()
			if own.Kind != bus.Loop || own.Labels != "100/201/202" || own.ArrivalTTL != 252 {
				s.Errorf("the session is %+v", own.Session)
			}
			for _, p := range s.sent(1, anything) {
				if len(p.labels) != 3 || p.labels[2].Label != 202 || p.labels[2].TTL != 255 || p.ip.TTL != 255 ||
					p.ip.Dst != own.LocalAddress || p.ip.Src != p.ip.Dst || p.ip.DstPort != bfd.PortEcho {
					s.Fatalf("it sent %+v", p)
				}
			}
			s.cut(anything)
			s.pass(410 * ms)
			a.wantDetail(bus.Timeout, "stopped coming back")
			s.cut(nil)
			s.pass(2100 * ms)
			a.wantUp(1, 1)
		})
	}
}

func TestRFC7746_3_ALoopTakesTheFarEndsAddressIfItsOwnIsFiltered(t *testing.T) {
	simulate(t, func(s *sim) {
		a := s.start(1, looping(ldp4))
		s.pass(2 * time.Second)
		s.cut(func(p *packet) bool { return p.ip.Src != ldp4.Address() })
		s.pass(10 * time.Second)
		a.wantPath(s.path, "")
	})
}

func TestALoopMayComeBackWithLabelsThatEndHere(t *testing.T) {
	for label, want := range map[mpls.Label]bus.State{0: bus.Up, 500: bus.Up, 501: bus.Down} {
		simulate(t, func(s *sim) {
			s.returnAs(func(p *packet) { p.labels, p.ip.TTL = []mpls.Entry{{Label: label, TTL: 250}}, 254 })
			a := s.start(1, looping(ldp4, returnBy(loop.Return{Arriving: mpls.Stack{500}})))
			s.pass(5 * time.Second)
			if got := a.only(); got.State != want || want == bus.Up && got.PacketPath != s.path {
				s.Errorf("with label %d it is %+v", label, got.Session)
			}
		})
	}
}

func TestShorteningTheIntervalBelowTheRoundTripCausesNoFall(t *testing.T) {
	for name, of := range map[string]func(lspping.FEC, ...func(*roundtrip.Spec)) *setup{"loop": looping, "initiator": initiator} {
		t.Run(name, func(t *testing.T) {
			for phase := time.Duration(0); phase < 300*ms; phase += 50 * ms {
				simulate(t, func(s *sim) {
					s.start(2, withReflector())
					s.delayBy(200 * ms)
					a := s.start(1, of(ldp4, every(300*ms)))
					s.pass(5*time.Second + phase)
					a.Apply(of(ldp4, every(20*ms)))
					s.pass(3 * time.Second)
					a.wantUp(1, 0)
					a.wantPath(s.path, "")
					s.cut(anything)
					s.pass(500 * ms)
					a.wantReason(bus.Timeout)
				})
			}
		})
	}
}

func TestMinHopsCatchesAShortCircuitFurtherOn(t *testing.T) {
	simulate(t, func(s *sim) {
		a := s.start(1, looping(ldp4, returnBy(loop.Return{MinHops: new(uint8(3))})))
		s.pass(2 * time.Second)
		a.wantUp(1, 0)
		a.Apply(looping(ldp4, returnBy(loop.Return{MinHops: new(uint8(4))})))
		s.pass(time.Second)
		a.wantDetail(bus.ShortCircuit, "fewer than 4 routers")
	})
}

func TestALoopWhoseRouteHasNoLabelIsUpOnlyIfTheNextHopIsTheFarEnd(t *testing.T) {
	simulate(t, func(s *sim) {
		a := s.start(1, looping(ldp4, byRoute))
		a.route(via(3, 300))
		a.wantUp(1, 0)
		s.returnAs(straightBack)
		a.route(via(3))
		a.wantDetail(bus.NoLabel, "does not answer a ping")

		a.system.change(func(y *system) { y.neighbour = ldp4.Address() })
		s.pass(5 * time.Second)
		a.wantUp(1, 1)
		a.route(via(2))
		a.wantUp(1, 1)
	})
}

func TestARouteThatMakesALoopTooDeepSaysSo(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		a := s.start(1, looping(ldp4, byRoute, returnBy(loop.Return{Labels: make(mpls.Stack, 15)})))
		a.route(via(3, 300, 301))
		a.wantDetail(bus.CannotSend, "17 labels in all")
	})
}
