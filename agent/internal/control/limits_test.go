package control

import (
	"net/netip"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/testkit/limittest"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

func TestTenTimesTheEchoRateMakesNoMoreThanTheMostSessions(t *testing.T) {
	const rate, most = 200, 20
	limittest.Within(t, 64*limittest.MiB, func() {
		simulate(t, func(s *sim) {
			egress := s.start(2, responderConfig(func(c *setup) { c.Limits.MaxEgressSessions, c.Limits.EgressEchoRate = most, rate }))
			for i := range 10 * rate {
				request := newEcho(func(p *echoRequest) { p.Discriminator = bfd.Discriminator(1 + i) })
				w := frame.Labelled(netip.AddrPortFrom(request.from, 1234), netip.MustParseAddrPort("127.0.0.1:3503"), request.push, frame.Neighbour{})
				egress.deliver(frame.Out{Data: w.Append(nil, request.Append(nil)), Exit: w.Exit}, lspping.Port)
				synctest.Wait() // No time passes.
			}
			s.pass(5 * ms)
			egress.wantCount(most)
			egress.wantDrops(drop.SessionLimit, rate-most)
			egress.wantDrops(drop.EchoRate, 9*rate)
			if s.pass(time.Second); len(egress.ask(newEcho(func(p *echoRequest) { p.Discriminator = 1 }))) != 1 {
				s.Error("after the flood, a session's own request is not answered")
			}
		})
	})
}

func TestAReversePathIsLimitedInSubTLVs(t *testing.T) {
	simulate(t, func(s *sim) {
		egress := s.start(2, answerer(explicit, backA))
		for _, n := range []int{128, 129, 1280} {
			tlvs := slices.Repeat([]lspping.TLV{{Type: 0x8000}}, n) // Any router may pass over this type.
			if code := egress.ask(newEcho(reverseTLV(tlvs...)))[0].echo().Code; (code == lspping.Malformed) != (n > 128) {
				s.Errorf("%d sub-TLVs are answered with %v", n, code)
			}
		}
	})
}
