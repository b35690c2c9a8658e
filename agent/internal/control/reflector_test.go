package control

import (
	"bytes"
	"net/netip"
	"syscall"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/stamp"
)

// In these tests router 2 reflects, and a stranger has the address of router 9.

func reflecting(edits ...func(*spec.Reflector)) func(*setup) {
	return func(c *setup) { c.Reflector = *edited(&spec.Reflector{Port: stamp.Port, Rate: 1000}, edits) }
}

func routedProbe(from, to string) frame.Wrapping {
	return frame.Routed(netip.MustParseAddrPort(from), netip.MustParseAddrPort(to), 0)
}

var fromStranger = routedProbe("192.0.2.9:5000", "192.0.2.2:862")

func labelledProbe(from string) frame.Wrapping {
	return frame.Labelled(netip.MustParseAddrPort(from), netip.MustParseAddrPort("127.0.0.1:862"), frame.Push{Labels: label100}, frame.Neighbour{Ifindex: 1})
}

func probeWith(tlvs stamp.TLVs) []byte {
	return (&stamp.Probe{Stamp: stamp.Stamp{Sequence: 7, Sent: stamp.NewTimestamp(time.Now()), Error: 1}, SSID: 5, TLVs: tlvs}).Append(nil)
}

// reflects returns the router's answer to a packet, or nil.
func (r *router) reflects(w frame.Wrapping, payload []byte) (*packet, stamp.Answer) {
	r.sim.forget()
	r.inject(w, payload)
	sent := r.sim.sent(r.id, func(p *packet) bool { return p.ip.SrcPort == w.IP.DstPort })
	if len(sent) == 0 {
		return nil, stamp.Answer{}
	}
	answer, err := stamp.ParseAnswer(sent[0].payload)
	if err != nil {
		r.sim.Fatal(err)
	}
	return &sent[0], answer
}

func (r *router) refuses(w frame.Wrapping, payload []byte, reason drop.Reason) {
	r.sim.Helper()
	before := r.Drops.Of(reason)
	if p, _ := r.reflects(w, payload); p != nil {
		r.sim.Fatalf("it answers %+v with %+v", w.IP, p)
	}
	r.wantDrops(reason, before+1)
}

func TestRFC8762_4_3_AStatelessReflectorCopiesTheProbe(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		r := s.start(2, config(reflecting()))
		for _, w := range []frame.Wrapping{fromStranger, routedProbe("[2001:db8::9]:862", "[2001:db8::2]:862")} {
			w.IP.TTL, w.IP.TOS = 61, 0xb9
			now := stamp.NewTimestamp(time.Now())
			p, a := r.reflects(w, probeWith(stamp.TLVs(nil).With(99, []byte{1}).With(stamp.ExtraPadding, []byte{2})))
			if p == nil || p.ip.Src != w.IP.Dst || p.ip.Dst != w.IP.Src || p.ip.DstPort != w.IP.SrcPort || p.ip.TOS != 0xb8 {
				s.Fatalf("it answers with %+v", p)
			}
			if a.Sequence != 7 || a.SSID != 5 || a.Received != now || a.Sent != now || a.ProbeTTL != 61 || a.Probe != (stamp.Stamp{Sequence: 7, Sent: now, Error: 1}) ||
				!bytes.Equal(a.TLVs, []byte{0x80, 99, 0, 1, 1, 0, 1, 0, 1, 2}) {
				s.Errorf("the answer is %+v", a)
			}
		}
		if p, _ := r.reflects(fromStranger, probeWith(nil)[:14]); p == nil || len(p.payload) != stamp.BaseSize {
			s.Errorf("it answers TWAMP Light's shortest probe with %+v", p)
		}
	})
}

func TestTheTimeInTheReflectorCountsFromTheArrival(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		r := s.start(2, config(reflecting()))
		r.echo.Freeze(4 * ms)
		s.pass(0)
		if _, a := r.reflects(fromStranger, probeWith(nil)); a.Received != a.Probe.Sent || a.Sent.Sub(a.Received) != 4*ms {
			s.Errorf("held up for 4 ms, it answers %+v", a)
		}
	})
}

func TestRFC8762_4_3_1_AStatefulReflectorCountsEachSessionFromZero(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		r := s.start(2, config(reflecting(func(c *spec.Reflector) { c.Stateful = true })))
		other := routedProbe("192.0.2.9:5001", "192.0.2.2:862")
		for i, c := range []struct {
			after time.Duration
			w     frame.Wrapping
			want  uint32
		}{{0, fromStranger, 0}, {0, fromStranger, 1}, {0, other, 0}, {14 * time.Minute, fromStranger, 2}, {2 * time.Minute, other, 0}} {
			s.pass(c.after)
			if p, a := r.reflects(c.w, probeWith(nil)); p == nil || a.Sequence != c.want || a.Probe.Sequence != 7 {
				s.Errorf("answer %d is %+v, want the number %d", i, a, c.want)
			}
		}
	})
}

func TestRFC9503_TheDestinationNodeAndTheReturnPath(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		r := s.start(2, config(reflecting(), binding("a", ldp4, label100)))
		for node, source := range map[string]string{"203.0.113.2": "203.0.113.2", "203.0.113.3": "192.0.2.2"} {
			p, a := r.reflects(labelledProbe("192.0.2.9:5000"), probeWith(stamp.TLVs(nil).With(stamp.DestinationNode, addr(node).AsSlice())))
			if p == nil || p.ip.Src != addr(source) || (a.TLVs.Answered(stamp.DestinationNode) != nil) != (node == source) {
				s.Errorf("meant for %s, it answers with %+v", node, p)
			}
		}
		onLink := fromStranger
		onLink.Exit.Ifindex = 3
		if p, a := r.reflects(onLink, probeWith(stamp.TLVs(nil).WithSameLink())); p == nil || p.exit.Ifindex != 3 || a.TLVs.Answered(stamp.ReturnPath) == nil {
			s.Errorf("asked for the same link, it answers with %+v", p)
		}
		returnPath := func(typ stamp.Type, value ...byte) []byte {
			return probeWith(stamp.TLVs(nil).With(stamp.ReturnPath, stamp.TLVs(nil).With(typ, value)))
		}
		if p, _ := r.reflects(fromStranger, returnPath(1, 0, 0, 0, 0)); p != nil {
			s.Errorf("asked for no answer, it sends %+v", p)
		}
		if p, a := r.reflects(fromStranger, returnPath(2, 192, 0, 2, 8)); p == nil || p.ip.Dst != addr("192.0.2.9") || a.TLVs.Answered(stamp.ReturnPath) != nil {
			s.Errorf("given a return address, it answers with %+v", p)
		}
	})
}

func TestStrangersAreAnsweredOnlyWhereThatIsEnabled(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		ingress, egress := established(s)
		ours := stamp.Session{Sender: bfd.Discriminator(ingress.only().LocalDiscriminator), Reflector: bfd.Discriminator(egress.only().LocalDiscriminator)}
		as := func(edits ...func(*stamp.Session)) []byte {
			return probeWith(stamp.TLVs(nil).WithSession(edited(new(ours), edits)))
		}
		fromPeer := labelledProbe("192.0.2.1:5000")
		if p, _ := egress.reflects(fromPeer, as()); p == nil {
			s.Fatal("it does not answer its peer")
		}
		egress.refuses(fromStranger, probeWith(nil), drop.STAMPForbidden)
		egress.refuses(fromPeer, probeWith(nil), drop.STAMPForbidden)
		egress.refuses(fromPeer, as(func(t *stamp.Session) { t.Sender++ }), drop.STAMPForbidden)
		egress.refuses(fromPeer, as(func(t *stamp.Session) { t.Reflector++ }), drop.STAMPForbidden)
		egress.refuses(labelledProbe("192.0.2.9:5000"), as(), drop.STAMPForbidden)
		egress.refuses(routedProbe("192.0.2.1:5000", "192.0.2.2:862"), as(), drop.STAMPForbidden)

		egress.Apply(config(reflecting(func(c *spec.Reflector) {
			c.Port, c.AllowFrom = 9000, []netip.Prefix{netip.MustParsePrefix("192.0.2.8/29")}
		})))
		if p, _ := egress.reflects(routedProbe("192.0.2.9:5000", "192.0.2.2:9000"), probeWith(nil)); p == nil || len(egress.system.held) != 1 {
			s.Fatalf("enabled, it holds the ports %v and answers with %+v", egress.system.held, p)
		}
		egress.refuses(routedProbe("192.0.2.7:5000", "192.0.2.2:9000"), probeWith(nil), drop.STAMPForbidden)
		egress.refuses(fromStranger, probeWith(nil), drop.STAMPForbidden)
		if egress.Apply(config()); len(egress.system.held) != 0 {
			s.Errorf("turned off, it holds the ports %v", egress.system.held)
		}
	})
}

func TestTheReflectorAnswersNoAnswerNoBroadcastAndNoService(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		r := s.start(2, config(reflecting()))
		own, _ := r.reflects(fromStranger, probeWith(nil))
		r.refuses(routedProbe("192.0.2.9:862", "192.0.2.2:862"), own.payload, drop.STAMPAnswer)
		r.refuses(routedProbe("192.0.2.9:5000", "192.0.2.255:862"), probeWith(nil), drop.STAMPSource)
		r.refuses(routedProbe("224.0.0.9:5000", "192.0.2.2:862"), probeWith(nil), drop.STAMPSource)
		r.refuses(routedProbe("192.0.2.9:19", "192.0.2.2:862"), probeWith(nil), drop.STAMPSource)
		r.refuses(fromStranger, probeWith(nil)[:13], drop.Truncated)
	})
}

func TestStrangersAreRateLimitedAndCrowdOutNoPeer(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		s.delays(nil)
		r := s.start(2, config(probedLink(spec.Probing{}), reflecting(func(c *spec.Reflector) { c.Rate = 10 })))
		peer := s.start(1, config(probedLink(delayOnly)))
		for range 2000 { // That takes 10 s.
			r.inject(fromStranger, probeWith(nil))
		}
		answers := len(s.sent(2, func(p *packet) bool { return isAnswer(p) && p.to == 9 }))
		if answers < 100 || answers > 110 {
			s.Errorf("it gave %d answers", answers)
		}
		r.wantDrops(drop.STAMPRate, uint64(2000-answers))
		peer.wantDelay("az", 2*ms, 0, 0)
	})
}

func TestAPeerIsRateLimitedToo(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		s.start(1, config(probedLink(delayOnly)))
		r := s.start(2, config(probedLink(spec.Probing{})))
		s.pass(5 * time.Second)
		probe := s.sent(1, isProbe)[0]
		w := frame.UDPOnLink(probe.exit)
		w.IP = probe.ip
		elsewhere := w
		elsewhere.Exit.Ifindex = 2
		r.refuses(elsewhere, probe.payload, drop.STAMPForbidden)
		for range 3000 {
			r.deliver(frame.Out{Data: w.Append(nil, probe.payload), Exit: w.Exit}, stamp.Port)
		}
		s.pass(0)
		r.wantDrops(drop.STAMPRate, 1000)
	})
}

func TestTheReflectorDoesWithoutItsPortUnlessAnotherHasIt(t *testing.T) {
	for refusal, answers := range map[syscall.Errno]bool{syscall.EACCES: true, syscall.EADDRINUSE: false} {
		simulateOn(t, bus.Sockets, func(s *sim) {
			r := s.start(2, config())
			r.system.refusal = refusal
			r.Apply(config(reflecting()))
			if p, _ := r.reflects(fromStranger, probeWith(nil)); (p != nil) != answers {
				s.Errorf("after %q it answers with %+v", refusal, p)
			}
		})
	}
}
