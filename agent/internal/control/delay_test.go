package control

import (
	"fmt"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind/link"
	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/wire/stamp"
)

// system is a router's gauge.Host.
type system struct {
	mu           sync.Mutex
	synchronised bool
	// held has the ports that are, and refusal is the error of holding another.
	held    []uint16
	refusal error
	tooBig  []tooBig
	// neighbour is the address that answers a ping with a TTL of 1.
	neighbour netip.Addr
	// chain, if set, answers the pings along an LSP, which are counted.
	chain *chain
	pings int
}

type tooBig struct {
	payload []byte
	mtu     int
}

func (y *system) change(change func(*system)) {
	y.mu.Lock()
	defer y.mu.Unlock()
	change(y)
}

func (y *system) Clock() (bool, time.Duration) {
	y.mu.Lock()
	defer y.mu.Unlock()
	return y.synchronised, 10 * time.Microsecond
}

func (y *system) HoldPort(port uint16) (func(), error) {
	if y.refusal != nil {
		return nil, y.refusal
	}
	y.held = append(y.held, port)
	return func() { y.held = y.held[1:] }, nil
}

func (y *system) TooBig(each func([]byte, int)) {
	y.change(func(y *system) {
		for _, message := range y.tooBig {
			each(message.payload, message.mtu)
		}
		y.tooBig = nil
	})
}

var delayOnly = spec.Probing{DelayInterval: time.Second}

func probedLink(probing spec.Probing) func(*setup) {
	return func(c *setup) { c.Links["az"] = &link.Spec{Params: fast, Interface: "eth1", Probing: probing} }
}

func probed(probing spec.Probing) func(*lsp.Ingress) {
	return func(in *lsp.Ingress) { in.Probing = probing }
}

func isProbe(p *packet) bool { return p.ip.DstPort == stamp.Port }

func isAnswer(p *packet) bool { return p.ip.SrcPort == stamp.Port }

// delays has every packet take 1 ms, and more if it goes to a router that has an entry.
func (s *sim) delays(into map[byte]time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.hold = func(p *packet) time.Duration { return ms + into[p.to] }
}

func (r *router) wantDelay(name string, roundTrip, forwardChange, returnChange time.Duration) {
	r.sim.Helper()
	want := bus.Delay{
		Probes: 9, RoundTrip: uint32(roundTrip.Microseconds()),
		ForwardChange: int32(forwardChange.Microseconds()), ReturnChange: int32(returnChange.Microseconds()),
	}
	if got := r.named(name).Measured.Delay; got != want {
		r.sim.Fatalf("router %d measures %+v on %s, want %+v", r.id, got, name, want)
	}
}

func (r *router) wantNoDelay() {
	r.sim.Helper()
	if got := r.only().Measured.Delay; got != (bus.Delay{}) {
		r.sim.Fatalf("router %d measures %+v, want nothing", r.id, got)
	}
}

func TestAddedDelayShowsAtBothEndsOfALinkThatHasNoAddress(t *testing.T) {
	simulate(t, func(s *sim) {
		s.delays(nil)
		unnumbered := func(n *network) { n.unnumbered = true }
		a, z := s.adopt(1, config(probedLink(delayOnly)), nil, unnumbered), s.adopt(2, config(probedLink(delayOnly)), nil, unnumbered)
		s.pass(10 * time.Second)
		a.wantDelay("az", 2*ms, 0, 0)

		s.delays(map[byte]time.Duration{2: 20 * ms})
		s.forget()
		for _, wait := range []time.Duration{11 * time.Second, 89 * time.Second} {
			s.pass(wait)
			a.wantDelay("az", 22*ms, 20*ms, 0)
			z.wantDelay("az", 22*ms, 0, 20*ms)
		}
		sent := s.sent(1, func(p *packet) bool { return isProbe(p) || isAnswer(p) })
		if len(sent) < 190 || len(sent) > 210 {
			s.Errorf("in 100 s it sent %d probes and answers", len(sent))
		}
		for _, p := range sent {
			if p.exit.Ifindex != 1 || p.to != 2 || len(p.labels) != 1 || p.labels[0].Label != mpls.GAL || p.channel != mpls.ChannelIPv4 {
				s.Fatalf("it sent %+v", p)
			}
		}
		a.wantUp(1, 0)
	})
}

func TestAFallKeepsTheBaselineAndHasNoFigures(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		s.delays(nil)
		a, _ := s.start(1, config(probedLink(delayOnly))), s.start(2, config(probedLink(spec.Probing{})))
		s.pass(10 * time.Second)
		s.cut(anything)
		s.pass(12 * time.Second)
		a.wantNoDelay()
		s.delays(map[byte]time.Duration{1: 30 * ms})
		s.cut(nil)
		s.pass(15 * time.Second)
		a.wantDelay("az", 32*ms, 0, 30*ms)

		a.Apply(config(probedLink(spec.Probing{})))
		s.forget()
		s.pass(5 * time.Second)
		a.wantNoDelay()
		if sent := s.sent(1, isProbe); len(sent) > 0 {
			s.Errorf("turned off, it sent %d probes", len(sent))
		}
	})
}

func TestAnLSPsBaselineStartsAgainWhenItsRouteChanges(t *testing.T) {
	simulate(t, func(s *sim) {
		s.delays(nil)
		through := func(router byte) *setup {
			return config(lspOf("a", ldp4, nil, probed(delayOnly), func(in *lsp.Ingress) { in.Path = towards(router, mpls.Stack{300}) }))
		}
		toEgress := config(switching(300, towards(2, label100)))
		s.start(3, toEgress)
		s.start(4, toEgress)
		s.start(2, config(binding("a", ldp4, label100)))
		ingress := s.start(1, through(3))
		s.pass(10 * time.Second)
		ingress.wantDelay("a", 2*ms, 0, 0)
		s.delays(map[byte]time.Duration{2: 20 * ms})
		s.pass(11 * time.Second)
		ingress.wantDelay("a", 22*ms, 20*ms, 0)

		// Only the egress sees that the way is a hop longer.
		s.rewire(3, config(switching(300, towards(4, mpls.Stack{300}))).Transit)
		s.delays(map[byte]time.Duration{2: 30 * ms})
		s.pass(11 * time.Second)
		ingress.wantDelay("a", 32*ms, 0, 0)

		// Only the ingress sees another first hop.
		s.start(5, config(switching(300, towards(4, mpls.Stack{300}))))
		ingress.Apply(through(5))
		s.delays(map[byte]time.Duration{2: 40 * ms})
		s.pass(11 * time.Second)
		ingress.wantDelay("a", 42*ms, 0, 0)
		ingress.wantUp(1, 0)
	})
}

func TestAnswersTakeTheSessionsReversePath(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		s.delays(nil)
		back := lspping.LDP{Prefix: netip.MustParsePrefix("192.0.2.1/32")}
		s.start(2, config(binding("a", ldp4, label100), func(c *setup) {
			c.Returns = map[string]*spec.LSP{"back": {FEC: back, Path: towards(1, mpls.Stack{200})}}
		}))
		ingress := s.start(1, config(binding("back", back, mpls.Stack{200}), lspOf("a", ldp4, label100, probed(delayOnly), func(in *lsp.Ingress) {
			in.Reverse = []lspping.Path{{FECs: []lspping.FEC{back}}}
		})))
		s.cut(routed)
		s.pass(15 * time.Second)
		ingress.wantDelay("a", 2*ms, 0, 0)
	})
}

func TestOneWayDelaysAreGivenOnlyWhileBothClocksAreGood(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		s.delays(map[byte]time.Duration{2: 4 * ms})
		egress, ingress := s.start(2, config(binding("a", ldp6, label100))), s.start(1, config(lspOf("a", ldp6, label100, probed(delayOnly))))
		for _, good := range [][2]bool{{true, false}, {true, true}, {false, true}} {
			ingress.system.change(func(y *system) { y.synchronised = good[0] })
			egress.system.change(func(y *system) { y.synchronised = good[1] })
			s.pass(5 * time.Second)
			var want [2]uint32
			if good[0] && good[1] {
				want = [2]uint32{5000, 1000}
			}
			if got := ingress.only().Measured.Delay; got.RoundTrip != 6000 || [2]uint32{got.Forward, got.Return} != want {
				s.Errorf("with good clocks %v it measures %+v", good, got)
			}
		}
	})
}

// A reflector of TWAMP Light knows no SSID and no TLV. This one has PTP's format, and is a day behind.
func TestRFC8762_4_6_AnotherReflectorsAnswersAreTaken(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		s.start(2, config(binding("a", ldp4, label100)))
		ingress := s.start(1, config(lspOf("a", ldp4, label100, probed(delayOnly))))
		ptp := func(after time.Duration) stamp.Timestamp {
			at := time.Now().Add(after - 24*time.Hour)
			return stamp.Timestamp(at.Unix()<<32 | int64(at.Nanosecond()))
		}
		reflect := func(there, back time.Duration, edits ...func(*stamp.Answer)) {
			s.cut(func(p *packet) bool {
				if isProbe(p) {
					const within, isPTP = 7 * ms, 0x4001
					probe, _ := stamp.ParseProbe(p.payload)
					answer := edited(&stamp.Answer{Stamp: stamp.Stamp{Sent: ptp(there + within), Error: isPTP}, Received: ptp(there), Probe: probe.Stamp}, edits)
					w := frame.Routed(netip.MustParseAddrPort("192.0.2.2:862"), netip.AddrPortFrom(p.ip.Src, p.ip.SrcPort), 0)
					time.AfterFunc(there+within+back, func() { ingress.deliver(frame.Out{Data: w.Append(nil, answer.Append(nil)[:41])}, replyPort) })
				}
				return isProbe(p)
			})
			s.pass(12 * time.Second)
		}
		reflect(ms, 2*ms)
		reflect(ms, 22*ms)
		ingress.wantDelay("a", 23*ms, 0, 20*ms)

		for reason, edit := range map[drop.Reason]func(*stamp.Answer){
			drop.STAMPUnmatched: func(a *stamp.Answer) { a.Probe.Sent++ },
			drop.STAMPTimes:     func(a *stamp.Answer) { a.Sent += 1 << 32 },
		} {
			reflect(ms, ms, edit)
			ingress.wantNoDelay()
			if ingress.Drops.Of(reason) == 0 {
				s.Errorf("nothing is dropped for %v", reason)
			}
		}
	})
}

func TestManyLSPsShareABoundedRateAndLinksKeepTheirs(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		const lsps = 1300
		there, here := config(probedLink(delayOnly), binding("a", ldp4, label100)), config(probedLink(delayOnly))
		slow := spec.Params{DesiredMinTx: 10 * time.Second, RequiredMinRx: 10 * time.Second, Multiplier: 3}
		there.Bindings["a"].Params = slow
		for i := range lsps {
			lspOf(fmt.Sprint(i), ldp4, label100, probed(delayOnly), func(in *lsp.Ingress) { in.Params = slow })(here)
		}
		s.start(2, there)
		ingress := s.start(1, here)
		s.pass(4 * time.Second)
		s.forget()
		s.pass(4 * time.Second)
		onLink := len(s.sent(1, func(p *packet) bool { return isProbe(p) && p.channel != 0 }))
		if all := len(s.sent(1, isProbe)); all < 3600 || all > 4400 || onLink < 3 {
			s.Errorf("in 4 s it sent %d probes, %d of them on the link", all, onLink)
		}
		for _, sample := range ingress.sessions() {
			if sample.Measured.Delay.Probes == 0 {
				s.Fatalf("%s has no figures", sample.Name)
			}
		}
	})
}
