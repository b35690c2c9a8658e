package control

import (
	"net/netip"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind/roundtrip"
	"github.com/pathpulse/pathpulse/agent/internal/kind/sbfd"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// In these tests router 1 has the initiator, and router 2 the reflector.

const reflectorID = 7

func roundTripAlong(fec lspping.FEC, method roundtrip.Method, edits []func(*roundtrip.Spec)) *roundtrip.Spec {
	s := &roundtrip.Spec{Params: fast, LSP: spec.LSP{FEC: fec, IPv6: fec.Address().Is6(), Path: towards(2, label100)}, Method: method}
	s.CountLoss = true
	return edited(s, edits)
}

func initiator(fec lspping.FEC, edits ...func(*roundtrip.Spec)) *setup {
	return config(func(c *setup) { c.Initiators["a"] = roundTripAlong(fec, sbfd.Target(reflectorID), edits) })
}

func withReflector(edits ...func(*sbfd.Reflector)) *setup {
	return config(func(c *setup) {
		c.SBFD = edited(&sbfd.Reflector{
			Reflector: engine.Reflector{Discriminators: []bfd.Discriminator{6, reflectorID}, RequiredMinRx: 10 * ms, Rate: 20000}, Labels: label100,
		}, edits)
	})
}

func reflected(s *sim) (a, z *router) {
	s.Helper()
	z = s.start(2, withReflector())
	s.pass(ms)
	a = s.start(1, initiator(ldp4))
	s.pass(3 * time.Second)
	a.wantUp(1, 0)
	s.forget()
	return a, z
}

func byRoute(c *roundtrip.Spec) { c.Path, c.Table = spec.Path{}, rules.MainTable }

func every(interval time.Duration) func(*roundtrip.Spec) {
	return func(c *roundtrip.Spec) { c.DesiredMinTx, c.RequiredMinRx = interval, interval }
}

func (s *sim) delayBy(d time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hold = func(*packet) time.Duration { return d }
}

func shortestGap(packets []packet) time.Duration {
	shortest := time.Hour
	for i := 1; i < len(packets); i++ {
		shortest = min(shortest, packets[i].at.Sub(packets[i-1].at))
	}
	return shortest
}

func TestRFC7881_5_1_AnInitiatorsPacketsAndTheirAnswers(t *testing.T) {
	for fec, loopback := range map[lspping.FEC]netip.Prefix{ldp4: ipudp.Loopback4, ldp6: ipudp.MappedLoopback6} {
		simulate(t, func(s *sim) {
			z := s.start(2, withReflector())
			s.pass(ms)
			a := s.start(1, initiator(fec))
			s.pass(3 * time.Second)
			a.wantPath(s.path, "")
			z.wantCount(0)
			own, sent := a.only(), s.sent(1, anything)
			if first := sent[0].bfd(); first.State != bfd.Down || first.DesiredMinTx != time.Second {
				s.Errorf("its first packet is %+v", first)
			}
			for _, p := range sent[1:] {
				want := bfd.Packet{
					State: bfd.Up, Flags: bfd.Demand, DetectMult: 3, DesiredMinTx: 100 * ms,
					MyDiscriminator: bfd.Discriminator(own.LocalDiscriminator), YourDiscriminator: reflectorID,
				}
				if p.bfd() != want || len(p.payload) != bfd.HeaderSize || p.labels[0].TTL != 255 || p.ip.TTL != 1 ||
					!loopback.Contains(p.ip.Dst) || p.ip.DstPort != bfd.PortSeamless || p.ip.SrcPort != own.SourcePort {
					s.Fatalf("it sent %+v in %+v", p.bfd(), p)
				}
			}
			answers := s.sent(2, anything)
			for _, p := range answers[1:] {
				want := bfd.Packet{
					State: bfd.Up, DetectMult: 3, DesiredMinTx: 100 * ms, RequiredMinRx: 10 * ms,
					MyDiscriminator: reflectorID, YourDiscriminator: bfd.Discriminator(own.LocalDiscriminator),
				}
				if p.bfd() != want || p.labelled() || p.ip.TTL != 255 || p.ip.Src != fec.Address() || p.ip.Dst != own.LocalAddress ||
					p.ip.SrcPort != bfd.PortSeamless || p.ip.DstPort != own.SourcePort {
					s.Fatalf("the answer is %+v in %+v", p.bfd(), p)
				}
			}
			if len(sent)-len(answers) > 1 || len(answers) > len(sent) {
				s.Errorf("%d packets got %d answers", len(sent), len(answers))
			}
		})
	}
}

func TestRFC7880_7_3_1_AnInitiatorFallsWithEitherDirection(t *testing.T) {
	simulate(t, func(s *sim) {
		a, _ := reflected(s)
		for falls, to := range []byte{1, 2} {
			s.cut(into(to))
			s.pass(190 * ms)
			a.wantUp(1, uint32(falls))
			s.pass(115 * ms)
			a.wantReason(bus.Timeout)
			s.pass(10 * time.Second)
			s.cut(nil)
			s.pass(1100 * ms)
			a.wantUp(1, uint32(falls+1))
		}
	})
}

func TestRFC7880_7_3_3_AdminDownIsNoLossOfReachability(t *testing.T) {
	simulate(t, func(s *sim) {
		a, z := reflected(s)
		z.Apply(withReflector(func(r *sbfd.Reflector) { r.AdminDown = true }))
		s.pass(110 * ms)
		s.forget()
		s.pass(time.Minute)
		a.wantDetail(bus.PeerAdminDown, "out of service")
		if sent := s.sent(1, anything); len(sent) < 40 || shortestGap(sent) < time.Second {
			s.Errorf("it sent %d packets, as little as %v apart", len(sent), shortestGap(sent))
		}

		s.cut(anything) // That must not hide behind the last answer.
		s.pass(5 * time.Second)
		a.wantReason(bus.Timeout)
		s.cut(nil)
		z.Apply(withReflector())
		s.pass(2 * time.Second)
		a.wantUp(1, 1)
	})
}

func TestRFC7880_7_2_3_TheReflectorSetsThePace(t *testing.T) {
	simulate(t, func(s *sim) {
		a, z := reflected(s)
		z.Apply(withReflector(func(r *sbfd.Reflector) { r.RequiredMinRx = 2 * time.Second }))
		s.pass(110 * ms)
		s.forget()
		s.pass(time.Minute)
		a.wantUp(1, 0)
		if gap, timers := shortestGap(s.sent(1, anything)), a.only().Timers; gap < 1500*ms || timers.DetectionTime != 6_000_000 {
			s.Errorf("its packets are %v apart, with %+v", gap, timers)
		}
		z.Apply(withReflector())
		s.pass(5 * time.Second)
		a.wantPath(s.path, "")
		if timers := a.only().Timers; timers.DetectionTime != 300_000 {
			s.Errorf("it has %+v", timers)
		}
	})
}

func TestRFC7880_7_3_3_AnInitiatorTakesOnlyItsReflectorsAnswers(t *testing.T) {
	simulate(t, func(s *sim) {
		a := s.start(1, initiator(ldp4))
		s.pass(5 * time.Second)
		own := a.only()
		answer := func(edit func(*bfd.Packet, *ipudp.Header)) {
			p := bfd.Packet{State: bfd.Up, DetectMult: 3, MyDiscriminator: reflectorID, YourDiscriminator: bfd.Discriminator(own.LocalDiscriminator)}
			w := frame.Routed(netip.AddrPortFrom(addr("192.0.2.2"), bfd.PortSeamless), netip.AddrPortFrom(own.LocalAddress, own.SourcePort), 0)
			edit(&p, &w.IP)
			a.deliver(frame.Out{Data: w.Append(nil, p.Append(nil))}, bfd.PortSeamless)
			s.pass(5 * ms)
		}
		a.wantDetail(bus.NoAnswer, "no reflector answers for discriminator 7")
		answer(func(p *bfd.Packet, _ *ipudp.Header) { p.Flags = bfd.Demand })
		answer(func(p *bfd.Packet, _ *ipudp.Header) { p.State = bfd.Init })
		a.wantDrops(drop.SBFDNotAnAnswer, 2)
		answer(func(p *bfd.Packet, _ *ipudp.Header) { p.MyDiscriminator++ })
		a.wantDrops(drop.SBFDDiscriminator, 1)
		answer(func(_ *bfd.Packet, ip *ipudp.Header) { ip.DstPort++ })
		answer(func(_ *bfd.Packet, ip *ipudp.Header) { ip.Dst = addr("198.18.1.1") })
		answer(func(_ *bfd.Packet, ip *ipudp.Header) { ip.DstPort = bfd.PortMultihop })
		a.wantDrops(drop.WrongEncapsulation, 3)
		a.wantReason(bus.NoAnswer)

		s.forget()
		answer(func(p *bfd.Packet, _ *ipudp.Header) { p.Flags = bfd.Poll })
		a.wantUp(1, 0)
		s.pass(250 * ms)
		if sent := s.sent(1, anything); sent[0].bfd().Flags != bfd.Demand|bfd.Final || sent[1].bfd().Flags != bfd.Demand {
			s.Errorf("after a Poll (§7.5) it sent %+v and %+v", sent[0].bfd(), sent[1].bfd())
		}
	})
}

// roundTrips start router 1 with a session of each kind that has none at the far end.
var roundTrips = map[string]func(*sim, ...func(*roundtrip.Spec)) *router{
	"S-BFD": func(s *sim, edits ...func(*roundtrip.Spec)) *router {
		s.start(2, withReflector())
		s.pass(ms)
		return s.start(1, initiator(ldp4, edits...))
	},
	"loop": func(s *sim, edits ...func(*roundtrip.Spec)) *router { return s.start(1, looping(ldp4, edits...)) },
}

func eachRoundTrip(t *testing.T, test func(s *sim, start func(...func(*roundtrip.Spec)) *router)) {
	for name, start := range roundTrips {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) { test(s, func(edits ...func(*roundtrip.Spec)) *router { return start(s, edits...) }) })
		})
	}
}

func TestRFC7880_7_3_3_ARoundTripLongerThanTheDetectionTimeIsNoFault(t *testing.T) {
	eachRoundTrip(t, func(s *sim, start func(...func(*roundtrip.Spec)) *router) {
		s.delayBy(90 * ms)
		a := start(every(20 * ms))
		s.pass(20 * time.Second)
		a.wantPath(s.path, "")
		if loss := a.only().Measured.Loss; loss.Lost != 0 || loss.Received < 900 {
			s.Errorf("it counts %+v", loss)
		}
	})
}

func TestRoundTripsCountTheirLossAndTellOutagesApart(t *testing.T) {
	eachRoundTrip(t, func(s *sim, start func(...func(*roundtrip.Spec)) *router) {
		s.delayBy(5 * ms)
		a := start()
		s.pass(3 * time.Second)
		seen, lost := 0, uint64(0)
		s.cut(func(*packet) bool {
			if seen++; seen%23 == 0 { // Of S-BFD that is now a request, and now an answer.
				lost++
			}
			return seen%23 == 0
		})
		s.pass(30 * time.Second)
		s.cut(nil)
		s.pass(5 * time.Second)
		a.wantPath(s.path, "")
		if m := a.only().Measured; !m.RoundTrip || lost < 10 || m.Loss.Lost != lost || m.Loss.Outage != 0 {
			s.Fatalf("%d were lost, and it has %+v", lost, m)
		}

		s.cut(anything)
		s.pass(5 * time.Second)
		s.cut(nil)
		s.pass(5 * time.Second)
		if loss := a.only().Measured.Loss; loss.Outage < 5 || loss.Lost-loss.Outage != lost {
			s.Errorf("after an outage it has %+v", loss)
		}
	})
}

func TestRoundTripsAreTimedWithoutLeavingTheirPacketPath(t *testing.T) {
	eachRoundTrip(t, func(s *sim, start func(...func(*roundtrip.Spec)) *router) {
		s.delayBy(10 * ms)
		a := start(func(c *roundtrip.Spec) { c.DelayInterval = time.Second })
		s.pass(15 * time.Second)
		a.changes()
		before := a.only().Measured.Delay
		s.delayBy(20 * ms)
		s.pass(15 * time.Second)
		a.wantUndisturbed()
		a.wantPath(s.path, "")
		legs := uint32(len(s.routers))
		m := a.only().Measured
		if before.RoundTrip/1000 != legs*10 || m.Delay.RoundTrip/1000 != legs*20 || m.Delay.ForwardChange != 0 || m.Delay.ReturnChange != 0 || m.Loss.Lost != 0 {
			s.Errorf("it had %+v, and has %+v", before, m)
		}
		s.cut(anything)
		s.pass(time.Second)
		if delay := a.only().Measured.Delay; delay != (bus.Delay{}) {
			s.Errorf("a session that is down has %+v", delay)
		}
	})
}

func TestRoundTripsOutlastAPauseAndARestart(t *testing.T) {
	for _, start := range roundTrips {
		simulateOn(t, bus.Kernel, func(s *sim) {
			a := start(s)
			s.pass(5 * time.Second)
			before := a.only()
			a.bfd.Freeze(5 * time.Second)
			s.pass(7 * time.Second)
			a = a.restart(time.Second, a.config)
			s.pass(5 * time.Second)
			a.wantPath(bus.Kernel, "")
			after := a.only()
			if after.LocalDiscriminator != before.LocalDiscriminator || after.SourcePort != before.SourcePort || !after.LastUp.Equal(before.LastUp) || after.Measured.Loss.Lost != 0 {
				s.Errorf("it was %+v, and is %+v", before, after)
			}
		})
	}
}

func TestRoundTripsFollowTheRouteWithASessionOnEachNextHop(t *testing.T) {
	eachRoundTrip(t, func(s *sim, start func(...func(*roundtrip.Spec)) *router) {
		for id := range byte(2) {
			s.rewire(3+id, config(switching(300, towards(2, nil))).Transit)
		}
		a := start(byRoute)
		a.route()
		a.wantDetail(bus.NoRoute, "no route to 192.0.2.2/32")
		a.route(via(3, 300), via(4, 300))
		a.wantWays("a 300 3", "a@2 300 4")
		a.wantUp(2, 0)
		if s.path == bus.Kernel {
			a.restarting = true
			a.stop()
			old := a
			a = s.adopt(1, a.config, a.left, func(n *network) { n.labels, n.routes = old.network.labels, old.network.routes })
			s.pass(ms)
			old.kernel.End()
			a.Engine.EndOverlap()
			a.wantWays("a 300 3", "a@2 300 4")
			a.wantUp(2, 0)
		}
		s.cut(into(4))
		s.pass(time.Second)
		if first, second := a.named("a"), a.named("a@2"); first.State != bus.Up || second.Reason != bus.Timeout {
			s.Errorf("the sessions are %+v and %+v", first.Session, second.Session)
		}
		a.route(via(3, 300))
		a.wantUp(1, 0)
		a.Apply(config())
		s.pass(time.Second)
		a.wantCount(0)
		if len(a.system.held) > 0 {
			s.Errorf("it still holds ports %v", a.system.held)
		}
	})
}

func TestARoundTripsLSPIsTracedByItsName(t *testing.T) {
	eachRoundTrip(t, func(s *sim, start func(...func(*roundtrip.Spec)) *router) {
		a := start(func(c *roundtrip.Spec) { c.Path = towards(3, mpls.Stack{300}) })
		if z := s.routers[2]; z != nil {
			z.kill()
		}
		s.start(2, config(ownPrefixes))
		s.start(3, config(switching(300, towards(2, nil))))
		a.wantTrace("3:8 2:3")
	})
}

func TestADisabledRoundTripSendsNothing(t *testing.T) {
	eachRoundTrip(t, func(s *sim, start func(...func(*roundtrip.Spec)) *router) {
		a := start(func(c *roundtrip.Spec) { c.AdminDown = true })
		s.pass(10 * time.Second)
		if a.wantReason(bus.Disabled); len(s.sent(1, anything)) > 0 {
			s.Error("it sent a packet")
		}
	})
}
