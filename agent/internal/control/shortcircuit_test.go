package control

import (
	"net/netip"
	"strconv"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind/loop"
	"github.com/pathpulse/pathpulse/agent/internal/kind/roundtrip"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// chain is a row of routers that an LSP of one label runs along.
type chain struct {
	// The far end is router number length, and routes back through so many others.
	length, wayBack uint8
	// endsAt, if set, is the router that pops the label too early, and routes the packet.
	endsAt uint8
	// pipe hides the hops of every LSP. Silent filters ICMP.
	pipe, silent bool
}

func (c chain) turnRound(p *packet, labelTTL uint8) {
	switch {
	case c.pipe:
		p.ip.TTL = 254
	case c.endsAt > 0:
		p.ip.TTL = labelTTL - (2*c.endsAt - 1)
	default:
		p.ip.TTL = labelTTL - c.length - c.wayBack
	}
}

func (c chain) ping(labelTTL, ipTTL uint8) frame.PingResult {
	switch {
	case c.silent:
	case c.pipe && c.endsAt > 0 && ipTTL == 1:
		return frame.PingResult{ExpiredAt: netip.AddrFrom4([4]byte{198, 51, 100, c.endsAt})}
	case c.pipe:
		return frame.PingResult{ReplyTTL: 64}
	case labelTTL >= c.length:
		return frame.PingResult{ReplyTTL: 64 - c.wayBack}
	}
	return frame.PingResult{}
}

func (y *system) PingAlong(ways []frame.Wrapping, _ func([]frame.Out)) []frame.PingResult {
	results := make([]frame.PingResult, len(ways))
	y.change(func(y *system) {
		y.pings += len(ways)
		for i, w := range ways {
			if y.chain != nil {
				results[i] = y.chain.ping(mpls.ReadEntry([]byte(w.Lead)).TTL, w.IP.TTL)
			}
		}
	})
	return results
}

func (r *router) lay(c chain) {
	r.system.change(func(y *system) { y.chain = &c })
	r.sim.returnAs(func(p *packet) { c.turnRound(p, r.sim.labelTTL) })
}

func loopAlong(s *sim, c chain, edits ...func(*roundtrip.Spec)) *router {
	a := s.start(1, config(func(*setup) {}))
	a.lay(c)
	a.Apply(looping(ldp4, edits...))
	s.pass(10 * time.Second)
	return a
}

func TestAHealthyLoopIsUpHoweverFewHopsShow(t *testing.T) {
	for name, c := range map[string]chain{
		"hidden hops":                  {length: 4, wayBack: 3, pipe: true},
		"hidden hops and no ICMP":      {length: 4, wayBack: 3, pipe: true, silent: true},
		"the first hop is the far end": {length: 1},
		"a neighbour with no ICMP":     {length: 1, silent: true},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				a := loopAlong(s, c)
				s.pass(2 * time.Minute)
				a.wantUp(1, 0)
				a.wantPath(s.path, "")
			})
		})
	}
}

func TestALoopWhoseLSPEndsEarlyIsDownUntilItIsMended(t *testing.T) {
	for name, c := range map[string]struct {
		pipe   bool
		endsAt uint8
		within time.Duration
		detail string
	}{
		"at the first hop":          {false, 1, 410 * ms, "the first hop sends its packets straight back"},
		"at the second":             {false, 2, 4 * time.Second, "the far end is farther"},
		"at the last but one":       {false, 4, 4 * time.Second, "through 7 routers instead of 9"},
		"hidden, at the first hop":  {true, 1, 40 * time.Second, "expires at 198.51.100.1"},
		"hidden, at the fourth hop": {true, 4, 40 * time.Second, "expires at 198.51.100.4"},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				a := loopAlong(s, chain{length: 5, wayBack: 4, pipe: c.pipe})
				a.wantUp(1, 0)
				a.lay(chain{length: 5, wayBack: 4, pipe: c.pipe, endsAt: c.endsAt})
				s.pass(c.within)
				a.wantDetail(bus.ShortCircuit, c.detail)
				s.pass(2 * time.Minute)
				a.wantReason(bus.ShortCircuit)
				a.lay(chain{length: 5, wayBack: 4, pipe: c.pipe})
				s.pass(6 * time.Second)
				a.wantUp(1, 1)
			})
		})
	}
}

func TestAnLSPThatHasAlwaysEndedEarlyIsFoundOut(t *testing.T) {
	for _, c := range []chain{{length: 2, wayBack: 1, endsAt: 1}, {length: 5, wayBack: 4, endsAt: 2}, {length: 5, endsAt: 4, pipe: true}} {
		simulate(t, func(s *sim) { loopAlong(s, c).wantReason(bus.ShortCircuit) })
	}
}

func TestNeitherARerouteNorSilenceIsAShortCircuit(t *testing.T) {
	simulate(t, func(s *sim) {
		a := loopAlong(s, chain{length: 5, wayBack: 4})
		for _, c := range []chain{
			{length: 3, wayBack: 4}, {length: 3, wayBack: 1}, {length: 6, wayBack: 5}, {length: 2, wayBack: 6},
			{length: 2, wayBack: 1, silent: true}, {length: 4, wayBack: 3, pipe: true}, {length: 2, wayBack: 1},
		} {
			a.lay(c)
			s.pass(time.Minute)
			a.wantUp(1, 0)
		}
	})
}

func TestAShortCircuitIsForgottenWhenItsEvidenceEnds(t *testing.T) {
	simulate(t, func(s *sim) {
		a := loopAlong(s, chain{length: 4, endsAt: 2, pipe: true})
		a.wantReason(bus.ShortCircuit)
		a.lay(chain{length: 4, pipe: true, silent: true})
		s.pass(30 * time.Second)
		a.wantUp(1, 1)
	})
}

func TestALoopIsNotPingedWithoutNeed(t *testing.T) {
	for name, c := range map[string]struct {
		edit func(*roundtrip.Spec)
		want bool
	}{
		"by default":      {func(*roundtrip.Spec) {}, true},
		"with min-hops":   {returnBy(loop.Return{MinHops: new(uint8(0))}), false},
		"without a label": {func(c *roundtrip.Spec) { c.Path = towards(2, mpls.Stack{0}) }, false},
		"without a FEC":   {func(c *roundtrip.Spec) { c.NoFEC, c.FEC = true, lspping.Nil{} }, false},
		"to a subnet":     {func(c *roundtrip.Spec) { c.FEC = lspping.LDP{Prefix: netip.MustParsePrefix("203.0.113.0/24")} }, false},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				a := loopAlong(s, chain{length: 3, wayBack: 2}, c.edit)
				a.system.change(func(y *system) { y.pings = 0 })
				s.pass(5 * time.Minute)
				a.wantUp(1, 0)
				a.system.change(func(y *system) {
					if y.pings > 15 || (y.pings > 0) != c.want {
						s.Errorf("it sent %d pings", y.pings)
					}
				})
			})
		})
	}
}

func TestTheLoopsOfAnAgentShareARateOfPings(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		a := s.start(1, config(func(*setup) {}))
		a.lay(chain{length: 5, wayBack: 4})
		a.Apply(config(func(c *setup) {
			for name := range 200 {
				c.Loops[strconv.Itoa(name)] = roundTripAlong(ldp4, new(loop.Return), nil)
			}
		}))
		s.pass(8 * time.Second)
		a.system.change(func(y *system) {
			if y.pings < 500 || y.pings > 8*200+62 {
				s.Errorf("they sent %d pings in 8 s", y.pings)
			}
		})
	})
}
