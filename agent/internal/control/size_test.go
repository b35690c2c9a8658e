package control

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

var sizeOnly = spec.Probing{SizeInterval: time.Minute}

// size counts all after the link's own header.
func (p *packet) size() int {
	size := len(p.labels)*mpls.EntrySize + len(p.payload)
	if p.channel != 0 {
		size += mpls.ACHSize
	}
	if p.ip.Src.IsValid() {
		size += len(p.ip.Append(nil, nil))
	}
	return size
}

func isLarge(p *packet) bool { return p.size() > 1000 }

func holeInto(router byte, mtu int) func(*packet) bool {
	return func(p *packet) bool { return p.to == router && p.size() > mtu }
}

func (r *router) wantSize(expected, largest uint32) {
	r.sim.Helper()
	for _, s := range r.sessions() {
		if got := s.Measured.Size; got != (bus.Size{Expected: expected, Largest: largest}) {
			r.sim.Fatalf("router %d finds %+v on %s, want %d of %d", r.id, got, s.Name, largest, expected)
		}
	}
}

func withMTU(mtu int) func(*network) { return func(n *network) { n.mtu = mtu } }

// A hole is found within a trial's interval and its search.
const findHole = 80 * time.Second

func TestAHoleInALinkIsFoundInItsDirectionAndItsRepairSoon(t *testing.T) {
	simulate(t, func(s *sim) {
		a, z := s.start(1, config(probedLink(sizeOnly))), s.start(2, config(probedLink(sizeOnly)))
		s.pass(3 * time.Minute)
		a.wantSize(1500, 1500)
		if n := len(s.sent(1, isProbe)); n < 3 || n > 4 || len(s.sent(1, isLarge)) != n {
			s.Errorf("in three minutes it sent %d probes, and %d large packets", n, len(s.sent(1, isLarge)))
		}
		s.cut(holeInto(2, 1397))
		s.pass(findHole)
		a.wantSize(1500, 1397)
		z.wantSize(1500, 1500)
		s.cut(nil)
		s.pass(11 * time.Second)
		a.wantSize(1500, 1500)
		a.wantUp(1, 0)
	})
}

func TestALinkIsExpectedToCarryWhatBothItsInterfacesTake(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		s.cut(holeInto(2, 1500))
		a, z := s.adopt(1, config(probedLink(sizeOnly)), nil, withMTU(9000)), s.start(2, config(probedLink(sizeOnly)))
		s.pass(15 * time.Second)
		a.wantSize(1500, 1500)
		z.wantSize(1500, 1500)
	})
}

// triedLSP runs from router 1, which has an MTU, through 3 to 2. Router 3 swaps its label for some others.
func triedLSP(s *sim, fec lspping.FEC, swapped mpls.Stack, mtu int) *router {
	s.start(2, config(binding("a", fec, swapped)))
	s.start(3, config(switching(300, towards(2, swapped))))
	return s.adopt(1, config(lspOf("a", fec, nil, probed(sizeOnly), func(in *lsp.Ingress) {
		in.Path = towards(3, mpls.Stack{300})
		in.DesiredMinTx, in.RequiredMinRx = time.Second, time.Second
	})), nil, withMTU(mtu))
}

func TestRFC8029_3_5_AHoleInAnLSPIsMeasuredWithThePadTLV(t *testing.T) {
	for _, fec := range []lspping.FEC{ldp4, ldp6} {
		simulateOn(t, bus.Sockets, func(s *sim) {
			ingress := triedLSP(s, fec, label100, 1500)
			s.pass(10 * time.Second)
			ingress.wantSize(1500, 1500)
			if large := s.sent(1, isLarge); len(large) != 1 || large[0].echo().Pad[0] != 1 || len(s.sent(2, isLarge)) > 0 {
				s.Fatalf("the large packets are %+v", large)
			}
			for _, mtu := range []uint32{1401, 1302, 1499} {
				s.cut(holeInto(2, int(mtu)))
				s.pass(findHole)
				ingress.wantSize(1500, mtu)
			}
			s.cut(nil)
			s.pass(11 * time.Second)
			ingress.wantSize(1500, 1500)
			ingress.wantUp(1, 0)
		})
	}
}

func TestRFC8029_3_4_AnMTUThatARouterGivesIsNoHole(t *testing.T) {
	for _, c := range []struct {
		swapped mpls.Stack
		want    uint32
	}{{label100, 1500}, {nil, 1504}, {mpls.Stack{100, 101}, 1496}} {
		simulateOn(t, bus.Sockets, func(s *sim) {
			s.cut(holeInto(2, 1500))
			ingress := triedLSP(s, ldp4, c.swapped, 9000)
			s.pass(15 * time.Second)
			ingress.wantSize(c.want, c.want)
			s.forget()
			s.pass(5 * time.Minute)
			if n := len(s.sent(1, isLarge)); n < 4 || n > 7 {
				s.Errorf("knowing the MTU, it sent %d large packets in five minutes", n)
			}
			s.cut(holeInto(2, 1400))
			s.pass(findHole)
			ingress.wantSize(c.want, c.want-100)
		})
	}
}

func TestRFC3032_3_4_AnMTUThatICMPGivesIsNoHole(t *testing.T) {
	for _, told := range []int{1396, 1400} { // The second counts the label too.
		simulateOn(t, bus.Sockets, func(s *sim) {
			ingress := triedLSP(s, ldp4, label100, 1500)
			s.cut(func(p *packet) bool {
				if !holeInto(2, 1400)(p) {
					return false
				}
				ingress.system.change(func(y *system) { y.tooBig = append(y.tooBig, tooBig{p.payload[:100], told}) })
				return true
			})
			s.pass(15 * time.Second)
			ingress.wantSize(1400, 1400)
		})
	}
}

func TestLossACutAndSlowLargePacketsAreNoHole(t *testing.T) {
	simulateOn(t, bus.Kernel, func(s *sim) {
		often := spec.Probing{SizeInterval: time.Second}
		s.start(2, config(probedLink(spec.Probing{}), binding("a", ldp4, label100)))
		a := s.start(1, config(probedLink(often), lspOf("a", ldp4, label100, probed(often))))
		s.pass(5 * time.Second)
		watch := func(lose func(*packet) bool) {
			s.cut(lose)
			for range 40 {
				s.pass(time.Second)
				a.wantSize(1500, 1500)
			}
		}
		ofTrials := func(p *packet) bool { return p.isEcho() || isProbe(p) || isAnswer(p) }
		watch(func(p *packet) bool { return ofTrials(p) && rand.Float64() < 0.4 })
		watch(func(*packet) bool { return rand.Float64() < 0.3 })
		watch(func(*packet) bool { return time.Now().Unix()%7 < 3 })
		watch(anything)
		s.mu.Lock()
		s.hold = func(p *packet) time.Duration { return time.Duration(p.size()/1000) * 3 * time.Second }
		s.mu.Unlock()
		watch(nil)
	})
}

func TestAnotherEntranceVoidsAHole(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		s.cut(holeInto(3, 1400))
		ingress := triedLSP(s, ldp4, label100, 1500)
		s.pass(30 * time.Second)
		ingress.wantSize(1500, 1400)
		ingress.Apply(config(lspOf("a", ldp4, label100, probed(sizeOnly))))
		ingress.wantSize(0, 0)
		s.pass(7 * time.Second)
		ingress.wantSize(1500, 1500)
	})
}

func TestTheTrialsOfManyLSPsAreSpreadOutAndKeepToTheirShareOfRequests(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		const lsps = 12
		slow := spec.Params{DesiredMinTx: 10 * time.Second, RequiredMinRx: 10 * time.Second, Multiplier: 3}
		c := config()
		c.Limits.IngressEchoRate = 100
		for i := range lsps {
			lspOf(fmt.Sprint(i), ldp4, label100, probed(sizeOnly), func(in *lsp.Ingress) { in.Params = slow })(c)
		}
		s.start(2, config(binding("a", ldp4, label100, func(b *lsp.Binding) { b.Params = slow })))
		ingress := s.start(1, c)
		busiest := func(d time.Duration) (most int) {
			s.forget()
			s.pass(d)
			bySecond := map[int64]int{}
			for _, p := range s.sent(1, func(p *packet) bool { return p.isEcho() && p.echo().Pad != nil }) {
				bySecond[p.at.Unix()]++
				most = max(most, bySecond[p.at.Unix()])
			}
			return most
		}
		s.pass(10 * time.Second)
		if most := busiest(time.Minute); most == 0 || most == lsps {
			s.Errorf("it tried %d in one second", most)
		}
		ingress.wantSize(1500, 1500)
		s.cut(holeInto(2, 1400))
		if most := busiest(3 * time.Minute); most > 35 {
			s.Errorf("it sent %d requests of trials in one second", most)
		}
		ingress.wantSize(1500, 1400)
		ingress.wantUp(lsps, 0)
	})
}
