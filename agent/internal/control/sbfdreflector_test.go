package control

import (
	"net/netip"
	"syscall"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind/sbfd"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// sbfdRequest is one from router 9, which has no agent.
type sbfdRequest struct {
	bfd.Packet
	from, to netip.AddrPort
	// push is not used if it is to one of the router's addresses.
	push frame.Push
}

func (r *router) askReflector(edits ...func(*sbfdRequest)) {
	q := edited(&sbfdRequest{
		Packet: bfd.Packet{State: bfd.Up, Flags: bfd.Demand, DetectMult: 5, MyDiscriminator: 99, YourDiscriminator: reflectorID, DesiredMinTx: 10 * ms},
		from:   netip.MustParseAddrPort("192.0.2.9:50000"), to: netip.MustParseAddrPort("127.0.0.1:7784"), push: frame.Push{Labels: label100},
	}, edits)
	w := frame.Routed(q.from, q.to, 0)
	if q.to.Addr().IsLoopback() {
		w = frame.Labelled(q.from, q.to, q.push, frame.Neighbour{Ifindex: 1})
	}
	r.deliver(frame.Out{Data: w.Append(nil, q.Append(make([]byte, 0, 64))), Exit: w.Exit}, bfd.PortSeamless)
}

func sentFrom(source string) func(*sbfdRequest) {
	return func(q *sbfdRequest) { q.from = netip.MustParseAddrPort(source) }
}

func sentTo(destination string) func(*sbfdRequest) {
	return func(q *sbfdRequest) { q.to = netip.AddrPortFrom(addr(destination), bfd.PortSeamless) }
}

func TestRFC7881_6_WhatTheReflectorAnswers(t *testing.T) {
	for name, c := range map[string]struct {
		edit   func(*sbfdRequest)
		source string
		flags  bfd.Flags
	}{
		"a popped label":          {edit: func(q *sbfdRequest) { q.push.Labels = nil }},
		"explicit null":           {edit: func(q *sbfdRequest) { q.push.Labels = mpls.Stack{0} }},
		"a label that expires":    {edit: func(q *sbfdRequest) { q.push = frame.Push{Labels: mpls.Stack{555}, TTLs: []uint8{1}} }},
		"its other discriminator": {edit: func(q *sbfdRequest) { q.YourDiscriminator = 6 }},
		"any source port":         {edit: sentFrom("192.0.2.9:3784")},
		"a routed request":        {edit: sentTo("198.18.4.2"), source: "198.18.4.2"},
		"a Poll":                  {edit: func(q *sbfdRequest) { q.Flags |= bfd.Poll }, flags: bfd.Final},
		"a Final":                 {edit: func(q *sbfdRequest) { q.Flags |= bfd.Final }},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				z := s.start(2, withReflector())
				s.pass(ms)
				var asked sbfdRequest
				for range 10 {
					z.askReflector(c.edit, func(q *sbfdRequest) { asked = *q })
					s.pass(200 * ms)
				}
				s.pass(time.Minute) // It sends nothing of its own accord (RFC 7880 §5).
				answers := s.sent(2, anything)
				if len(answers) != 10 || z.Engine.Reflected.Answered() != 10 || z.Engine.Reflected.Initiators.Load() != 0 {
					s.Fatalf("10 requests got %d answers, and it counts %d", len(answers), z.Engine.Reflected.Answered())
				}
				if c.source == "" {
					c.source = "192.0.2.2"
				}
				for _, p := range answers {
					if b := p.bfd(); b.Flags != c.flags || b.MyDiscriminator != asked.YourDiscriminator || b.DetectMult != 5 ||
						p.ip.Src != addr(c.source) || netip.AddrPortFrom(p.ip.Dst, p.ip.DstPort) != asked.from {
						s.Fatalf("the answer is %+v in %+v", b, p.ip)
					}
				}
			})
		})
	}
}

func TestRFC7881_7_WhatTheReflectorDoesNotAnswer(t *testing.T) {
	for name, c := range map[string]struct {
		edit func(*sbfdRequest)
		want drop.Reason
	}{
		"another's discriminator": {func(q *sbfdRequest) { q.YourDiscriminator = 8 }, drop.SBFDDiscriminator},
		"an answer":               {func(q *sbfdRequest) { q.Flags = 0 }, drop.SBFDNotARequest},
		"a reflector's port":      {sentFrom("192.0.2.9:7784"), drop.SBFDNotARequest},
		"another prefix":          {sentFrom("203.0.113.9:50000"), drop.SBFDForbidden},
		"port zero":               {sentFrom("192.0.2.9:0"), drop.SBFDSource},
		"a multicast source":      {sentFrom("224.0.0.1:50000"), drop.SBFDSource},
		"a loopback source":       {sentFrom("127.0.0.1:50000"), drop.SBFDSource},
		"its own address":         {sentFrom("192.0.2.2:50000"), drop.SBFDSource},
		"a broadcast":             {sentTo("198.18.1.255"), drop.SBFDSource},
		"a label in transit":      {func(q *sbfdRequest) { q.push.Labels = mpls.Stack{555} }, drop.InTransit},
		"no multiplier":           {func(q *sbfdRequest) { q.DetectMult = 0 }, drop.ZeroMultiplier},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				z := s.start(2, withReflector(func(r *sbfd.Reflector) {
					r.AllowFrom = []netip.Prefix{netip.MustParsePrefix("0.0.0.0/1"), netip.MustParsePrefix("192.0.2.0/24"), netip.MustParsePrefix("224.0.0.0/4")}
				}))
				s.pass(ms)
				for range 5 {
					z.askReflector(c.edit)
					s.pass(100 * ms)
				}
				z.wantDrops(c.want, 5)
				if sent := s.sent(2, anything); len(sent) > 0 {
					s.Errorf("it sent %+v", sent[0])
				}
			})
		})
	}
}

func TestSessionsThatShareASourcePortAreEachAnswered(t *testing.T) {
	simulate(t, func(s *sim) {
		z := s.start(2, withReflector())
		for range 20 {
			s.pass(100 * ms)
			z.askReflector()
			z.askReflector(func(q *sbfdRequest) { q.MyDiscriminator = 98 })
		}
		s.pass(100 * ms)
		for _, to := range []bfd.Discriminator{98, 99} {
			if got := s.sent(2, func(p *packet) bool { return p.bfd().YourDiscriminator == to }); len(got) != 20 {
				s.Errorf("%d got %d answers", to, len(got))
			}
		}
	})
}

func TestAFloodIsHeldToTheRateAndStarvesNoInitiator(t *testing.T) {
	const rate, seconds = 1000, 4
	for name, vary := range map[string]func(q *sbfdRequest, n int){
		"one session":        func(*sbfdRequest, int) {},
		"new discriminators": func(q *sbfdRequest, n int) { q.MyDiscriminator += bfd.Discriminator(n) },
		"from the initiator's own address": func(q *sbfdRequest, n int) {
			q.from = netip.AddrPortFrom(addr("192.0.2.1"), uint16(1+n%5000))
		},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				z, a := s.start(2, withReflector(func(r *sbfd.Reflector) { r.Rate = rate })), s.start(1, initiator(ldp4))
				s.pass(2 * time.Second)
				s.forget()
				var late *router
				for n := range 5 * rate * seconds {
					z.askReflector(func(q *sbfdRequest) { vary(q, n) })
					if n%50 == 0 {
						s.pass(10 * ms)
					}
					if n == 5*rate {
						late = s.start(3, initiator(ldp4))
					}
				}
				a.wantUp(1, 0)
				late.wantUp(1, 0)
				answers, lost := len(s.sent(2, anything)), a.only().Measured.Loss.Lost
				if answers > rate*seconds*11/10 || lost > 0 || z.Drops.Of(drop.SBFDRate) < 3*rate*seconds {
					s.Errorf("it sent %d answers and dropped %d requests, of which %d were honest", answers, z.Drops.Of(drop.SBFDRate), lost)
				}
			})
		})
	}
}

func TestAPausedReflectorDropsNoInitiatorAndHidesNoCut(t *testing.T) {
	simulateOn(t, bus.Kernel, func(s *sim) {
		a, z := reflected(s)
		z.bfd.Freeze(8 * time.Second)
		s.pass(7 * time.Second)
		if a.wantUp(1, 0); a.only().Measured.Loss.Lost > 0 {
			s.Errorf("it has %+v", a.only().Measured.Loss)
		}
		s.cut(into(2))
		s.pass(310 * ms)
		a.wantReason(bus.Timeout)
		s.cut(nil)
		s.pass(3 * time.Second)
		a.wantUp(1, 1)

		z.bfd.Freeze(2 * lease)
		s.pass(lease + time.Second)
		a.wantReason(bus.Timeout)
	})
}

func TestAReflectorThatWakesDoesNotVouchForAnLSPThatHasBrokenSince(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		a, z := reflected(s)
		z.bfd.Freeze(5 * time.Second)
		s.pass(4 * time.Second)
		s.cut(into(2))
		s.pass(5 * time.Second)
		if got := a.wantReason(bus.Timeout); got.DownCount != 1 || z.Drops.Of(drop.SBFDStale) == 0 {
			s.Errorf("it fell %d times", got.DownCount)
		}
	})
}

func TestARestartingReflectorDropsNoInitiator(t *testing.T) {
	simulateOn(t, bus.Kernel, func(s *sim) {
		a, z := reflected(s)
		z = z.restart(3*time.Second, z.config)
		s.pass(3 * time.Second)
		if a.wantUp(1, 0); z.Engine.Reflected.InKernel.Load() != 1 {
			s.Error("the new run's kernel does not answer")
		}
	})
}

func TestTheReflectorGivesOneVerdictOnBothPacketPaths(t *testing.T) {
	for name, fault := range map[string]func(*router){
		"it is removed": func(z *router) { z.Apply(config()) },
		"its discriminator changes": func(z *router) {
			z.Apply(withReflector(func(r *sbfd.Reflector) { r.Discriminators = r.Discriminators[:1] }))
		},
		"its label is not ours":      func(z *router) { z.Apply(withReflector(func(r *sbfd.Reflector) { r.Labels = nil })) },
		"the kernel drops the label": func(z *router) { z.switchLabels(nil) },
		"the stack drops requests":   func(z *router) { z.faults.Store(&faults{deaf: true}) },
		"a firewall drops answers":   func(z *router) { z.faults.Store(&faults{firewall: syscall.EPERM}) },
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				a, z := reflected(s)
				fault(z)
				s.pass(2500 * ms)
				a.wantReason(bus.Timeout)
				s.pass(time.Minute)
				if got := a.wantReason(bus.Timeout); got.DownCount != 1 {
					s.Errorf("it fell %d times", got.DownCount)
				}
			})
		})
	}
}
