package control

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind/ip"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

// singleHop names the session after its interface.
func singleHop(iface, dest string, edits ...func(*ip.Spec)) func(*setup) {
	return func(c *setup) {
		c.IP[iface] = edited(&ip.Spec{Params: fast, Interface: iface, Dest: addr(dest), TxTTL: 255, RxTTL: 255}, edits)
	}
}

func multihop(source, dest string, txTTL, rxTTL uint8) func(*setup) {
	return func(c *setup) {
		c.IP[dest] = &ip.Spec{Params: fast, Source: addr(source), Dest: addr(dest), TxTTL: txTTL, RxTTL: rxTTL}
	}
}

func neighbours(s *sim) (a, b *router) {
	s.Helper()
	a, b = s.start(1, config(singleHop("eth1", "192.0.2.2"))), s.start(2, config(singleHop("eth1", "192.0.2.1")))
	s.pass(2 * time.Second)
	a.wantUp(1, 0)
	return a, b
}

func TestRFC5881_4_AndRFC5883_5_Encapsulation(t *testing.T) {
	for _, net := range []string{"192.0.2.", "2001:db8::"} {
		simulate(t, func(s *sim) {
			a := s.start(1, config(singleHop("eth3", net+"2"), multihop(net+"1", net+"2", 200, 100)))
			s.start(2, config(singleHop("eth3", net+"1"), multihop(net+"2", net+"1", 100, 200)))
			s.pass(2 * time.Second)
			a.wantUp(2, 0)
			near := frame.Routed(netip.AddrPortFrom(addr(net+"1"), a.named("eth3").SourcePort), netip.AddrPortFrom(addr(net+"2"), 3784), 3)
			far := frame.Routed(netip.AddrPortFrom(addr(net+"1"), a.named(net+"2").SourcePort), netip.AddrPortFrom(addr(net+"2"), 4784), 0)
			near.IP.TTL, far.IP.TTL = 255, 200
			for _, p := range s.sent(1, anything) {
				if got := (frame.Wrapping{Exit: p.exit, IP: p.ip}); got != near && got != far {
					s.Fatalf("it sent %+v", got)
				}
			}
		})
	}
}

func TestRFC5881_5_ALowTTLIsDropped(t *testing.T) {
	simulate(t, func(s *sim) {
		a := s.start(1, config(singleHop("eth1", "192.0.2.2"), multihop("192.0.2.1", "192.0.2.2", 255, 200)))
		s.start(2, config(singleHop("eth1", "192.0.2.1", func(c *ip.Spec) { c.TxTTL = 254 }), multihop("192.0.2.2", "192.0.2.1", 199, 1)))
		s.pass(10 * time.Second)
		for _, session := range a.sessions() {
			if session.State != bus.Down || session.Received > 0 || session.Dropped == 0 || !strings.HasSuffix(session.Detail, "dropped: bad-ttl") {
				s.Errorf("%+v", session)
			}
		}
	})
}

func TestRFC5881_3_FirstPacketsAreMatchedByInterfaceAndPeer(t *testing.T) {
	simulate(t, func(s *sim) {
		a := s.start(1, config(singleHop("eth1", "192.0.2.2"), singleHop("ppp9", "192.0.2.3")))
		first := func(from string, ifindex int32, your bfd.Discriminator) {
			p := bfd.Packet{State: bfd.Down, DetectMult: 3, MyDiscriminator: 5, YourDiscriminator: your, DesiredMinTx: time.Second, RequiredMinRx: ms}
			a.inject(frame.Routed(netip.AddrPortFrom(addr(from), 50000), netip.MustParseAddrPort("192.0.2.1:3784"), ifindex), p.Append(nil))
		}
		first("192.0.2.2", 2, 0)
		first("192.0.2.7", 1, 0)
		first("192.0.2.2", 1, 12345)
		a.wantDrops(drop.NoSession, 3)

		// §6: on a point-to-point link any source will do, and is not adopted.
		s.forget()
		first("192.0.2.7", 9, 0)
		if a.named("ppp9").State != bus.Init || a.named("eth1").State != bus.Down || s.sent(1, anything)[0].ip.Dst != addr("192.0.2.3") {
			s.Errorf("%+v", a.sessions())
		}
	})
}

func TestTwoLinksWithOneLinkLocalAddressFailApart(t *testing.T) {
	simulate(t, func(s *sim) {
		a := s.start(2, config(singleHop("eth1", "fe80::1"), singleHop("eth2", "fe80::1")))
		s.start(1, config(singleHop("eth1", "fe80::2"), singleHop("eth2", "fe80::2")))
		s.pass(2 * time.Second)
		a.wantUp(2, 0)
		s.cut(func(p *packet) bool { return p.exit.Ifindex == 2 })
		s.pass(10 * time.Second)
		if sound := a.named("eth1"); sound.State != bus.Up || sound.DownCount > 0 || a.named("eth2").Reason != bus.Timeout {
			s.Errorf("%+v", a.sessions())
		}
	})
}

func TestRFC5881_4_SourcePorts(t *testing.T) {
	simulate(t, func(s *sim) {
		r := s.start(1, config(singleHop("eth1", "192.0.2.2"), singleHop("eth2", "192.0.2.2")))
		s.pass(5 * time.Second)
		r.Apply(config(singleHop("eth2", "192.0.2.2"), singleHop("eth3", "192.0.2.2")))
		s.pass(5 * time.Second)
		users := make(map[uint16]int32)
		for _, p := range s.sent(1, anything) {
			if user, used := users[p.ip.SrcPort]; p.ip.SrcPort < 49152 || used && user != p.exit.Ifindex {
				s.Fatalf("eth%d sends from port %d", p.exit.Ifindex, p.ip.SrcPort)
			}
			users[p.ip.SrcPort] = p.exit.Ifindex
		}
		if len(users) != 3 {
			s.Errorf("the ports used are %v", users)
		}
	})
}

func TestTimersChangeWithoutAFlapThoughAFinalIsLost(t *testing.T) {
	simulate(t, func(s *sim) {
		a, b := neighbours(s)
		for _, interval := range []time.Duration{2 * time.Second, 100 * ms} {
			lost := false
			s.cut(func(p *packet) bool {
				first := !lost && p.bfd().Flags.Has(bfd.Final)
				lost = lost || first
				return first
			})
			a.Apply(config(singleHop("eth1", "192.0.2.2", func(c *ip.Spec) { c.DesiredMinTx, c.RequiredMinRx, c.Multiplier = interval, interval, 4 })))
			s.pass(20 * time.Second)
			a.wantUp(1, 0)
			b.wantUp(1, 0)
			us := uint32(interval.Microseconds())
			want := bus.Timers{
				DesiredMinTx: 100_000, RequiredMinRx: 100_000, Multiplier: 3,
				NegotiatedTx: us, NegotiatedRx: us, RemoteMultiplier: 4, DetectionTime: 4 * uint64(us),
			}
			if got := b.only().Timers; got != want || a.only().Timers.NegotiatedTx != us || !lost {
				s.Errorf("got %+v, want %+v", got, want)
			}
		}
	})
}

func TestThePeerIsToldOfAnEndOnPurpose(t *testing.T) {
	for name, end := range map[string]func(*router){
		"deleted": func(r *router) { r.Apply(config()) },
		"disabled": func(r *router) {
			r.Apply(config(singleHop("eth1", "192.0.2.2", func(c *ip.Spec) { c.AdminDown = true })))
		},
		"stopped": func(r *router) { r.stop() },
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				a, b := neighbours(s)
				end(a)
				s.pass(10 * ms)
				if got := b.only().RemoteDiagnostic; got != "admin-down" {
					s.Errorf("the peer heard diagnostic %s", got)
				}
				s.pass(time.Minute)
				b.wantReason(bus.PeerAdminDown)
			})
		})
	}
}

func TestASessionMadeAgainIsNotFelledByItsPredecessor(t *testing.T) {
	simulate(t, func(s *sim) {
		a, _ := neighbours(s)
		s.cut(func(p *packet) bool { return p.from == 2 }) // The farewell gets no answer.
		a.Apply(config())
		s.pass(10 * ms)
		s.cut(nil)
		a.Apply(config(singleHop("eth1", "192.0.2.2")))
		s.pass(10 * time.Second)
		a.wantUp(1, 0)
	})
}

func TestKeysRollOverByTheirLifetimes(t *testing.T) {
	simulate(t, func(s *sim) {
		at := func(minutes time.Duration) time.Time { return time.Now().Add(minutes * time.Minute) }
		chain := &spec.KeyChain{Keys: []spec.Key{
			{Key: bfd.Key{ID: 1, Type: bfd.KeyedMD5, Secret: "old"}, Accept: spec.Lifetime{Until: at(2)}, Send: spec.Lifetime{Until: at(2)}},
			{Key: bfd.Key{ID: 2, Type: bfd.KeyedSHA1, Secret: "new"}, Send: spec.Lifetime{From: at(1), Until: at(3)}},
		}}
		keyed := func(peer string) *setup {
			return config(func(c *setup) { c.KeyChains["k"] = chain },
				singleHop("eth1", peer, func(c *ip.Spec) { c.Auth = spec.Auth{On: true, Chain: "k", Meticulous: true} }))
		}
		a, _ := s.start(1, keyed("192.0.2.2")), s.start(2, keyed("192.0.2.1"))
		for _, want := range []string{"meticulous-keyed-md5", "meticulous-keyed-sha1", "meticulous-keyed-sha1"} {
			s.pass(59 * time.Second)
			if a.wantUp(1, 0); a.only().Authentication != want || a.only().Dropped > 0 {
				s.Fatalf("%+v, want %s", a.only(), want)
			}
		}

		s.pass(10 * time.Second)
		s.forget()
		s.pass(10 * time.Second)
		if a.wantReason(bus.NoKey); len(s.sent(1, anything)) > 0 {
			s.Error("it sends without a key")
		}
	})
}

func TestAStallIsCountedAndNotBlamedOnTheNetwork(t *testing.T) {
	t.Run("the peer's packets are queued", func(t *testing.T) {
		simulate(t, func(s *sim) {
			a, b := neighbours(s)
			a.Apply(config(singleHop("eth1", "192.0.2.2", func(c *ip.Spec) { c.Multiplier = 50 })))
			s.pass(time.Second)
			a.bfd.Freeze(2 * time.Second)
			s.pass(5 * time.Second)
			a.wantUp(1, 0)
			b.wantUp(1, 0)
			if n, longest := a.Engine.Stalls.Count.Load(), time.Duration(a.Engine.Stalls.Longest.Load()); n != 1 || longest < 1900*ms {
				s.Errorf("%d stalls, the longest %v", n, longest)
			}
		})
	})
	t.Run("the peer stalled too", func(t *testing.T) {
		simulate(t, func(s *sim) {
			a, b := neighbours(s)
			a.bfd.Freeze(2 * time.Second)
			b.bfd.Freeze(2*time.Second + 50*ms)
			s.pass(5 * time.Second)
			a.wantUp(1, 0)
			b.wantUp(1, 0)
		})
	})
	t.Run("the path did fail", func(t *testing.T) {
		simulate(t, func(s *sim) {
			a, _ := neighbours(s)
			s.cut(anything)
			a.bfd.Freeze(2 * time.Second)
			s.pass(2*time.Second + 101*ms)
			a.wantReason(bus.Timeout)
		})
	})
}
