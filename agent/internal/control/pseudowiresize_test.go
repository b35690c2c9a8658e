package control

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/kind/pseudowire"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/wire/vccv"
)

func triedWire(w *pseudowire.Spec) { w.SizeInterval = time.Minute }

func TestAHoleUnderAPseudowireIsFoundInItsDirectionOnEachChannel(t *testing.T) {
	for _, c := range []vccv.Channel{
		inBand, channel(true, vccv.InBand, vccv.UDP), channel(false, vccv.RouterAlert, vccv.UDP),
		channel(false, vccv.TTLExpiry, vccv.UDP), channel(false, vccv.GAL, vccv.Raw),
	} {
		t.Run(fmt.Sprint(c.CC, c.CV), func(t *testing.T) {
			simulate(t, func(s *sim) {
				a, z := s.start(1, wire(1, c, triedWire)), s.start(2, wire(2, c, triedWire))
				s.pass(10 * time.Second)
				a.wantSize(1500, 1500)
				z.wantSize(1500, 1500)

				// It has the marks that keep the session's packets from the customer.
				large, own := s.sent(1, isLarge), s.sent(1, anything)[0]
				if len(large) != 1 || !slices.Equal(large[0].labels, own.labels) || (large[0].channel != 0) != c.HasACH() ||
					!ipudp.IsOAM(large[0].ip.Dst) || large[0].ip.TTL != 1 {
					s.Fatalf("the large packets are %+v", large)
				}

				s.cut(holeInto(2, 1397))
				s.pass(findHole)
				a.wantSize(1500, 1397)
				z.wantSize(1500, 1500)
				s.cut(nil)
				s.pass(11 * time.Second)
				a.wantSize(1500, 1500)
				a.wantUp(1, 0)
				z.wantUp(1, 0)
			})
		})
	}
}

func TestAnMTUThatARouterOfItsTunnelGivesIsNoHoleUnderAPseudowire(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		s.cut(holeInto(2, 1500))
		s.start(3, config(switching(300, towards(2, label100))))
		s.adopt(2, wire(2, inBand), nil, withMTU(9000))
		a := s.adopt(1, wire(1, inBand, triedWire, func(w *pseudowire.Spec) { w.Tunnel = towards(3, mpls.Stack{300}) }), nil, withMTU(9000))
		s.pass(20 * time.Second)
		a.wantSize(1500, 1500)
		s.cut(holeInto(2, 1400))
		s.pass(findHole)
		a.wantSize(1500, 1400)
	})
}

func TestAPseudowireIsTriedOnlyWhileAskedFor(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		a, z := wired(s, inBand)
		s.pass(2 * time.Minute)
		if n := len(s.sent(1, isProbe)); n > 0 {
			s.Fatalf("it sent %d probes", n)
		}
		a.Apply(wire(1, inBand, triedWire))
		s.pass(10 * time.Second)
		a.wantSize(1500, 1500)
		a.Apply(wire(1, inBand))
		a.wantSize(0, 0)
		z.wantUp(1, 0)
	})
}

func TestATrialIsAnsweredOnlyInItsOwnPseudowire(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		both := wire(2, inBand)
		both.Pseudowires["x"] = wire(2, inBand, func(w *pseudowire.Spec) { w.InLabel, w.OutLabel = 600, 601 }).Pseudowires["w"]
		s.start(1, wire(1, inBand, triedWire))
		z := s.start(2, both)
		s.pass(10 * time.Second)
		astray := s.sent(1, isLarge)[0]
		astray.labels = []mpls.Entry{{Label: 600, TTL: 255}}
		s.forget()
		z.deliver(astray.reframe(astray.frame, astray.frame.Data[2*mpls.EntrySize:]), astray.port())
		s.pass(ms)
		z.wantDrops(drop.NoSession, 1)
		if answers := s.sent(2, isAnswer); len(answers) > 0 {
			s.Errorf("it answered with %+v", answers)
		}
	})
}
