package control

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp"
	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp/bootstrap"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// In these tests router 1 is the ingress and router 2 the egress.
var (
	ldp4  = lspping.LDP{Prefix: netip.MustParsePrefix("192.0.2.2/32")}
	ldp6  = lspping.LDP{Prefix: netip.MustParsePrefix("2001:db8::2/128")}
	rsvp4 = lspping.RSVP{Endpoint: addr("192.0.2.2"), Sender: addr("192.0.2.1"), ExtendedID: addr("192.0.2.1"), TunnelID: 7, LSPID: 1}
	rsvp6 = lspping.RSVP{Endpoint: addr("2001:db8::2"), Sender: addr("2001:db8::1"), ExtendedID: addr("2001:db8::1"), TunnelID: 7, LSPID: 1}
)

func lspOf(name string, fec lspping.FEC, labels mpls.Stack, edits ...func(*lsp.Ingress)) func(*setup) {
	return func(c *setup) {
		c.Ingress[name] = edited(&lsp.Ingress{
			Params: fast, VerifyInterval: time.Minute, LSP: spec.LSP{FEC: fec, IPv6: fec.Address().Is6(), Path: towards(2, labels)},
		}, edits)
	}
}

func towards(router byte, labels mpls.Stack) spec.Path {
	return spec.Path{Push: frame.Push{Labels: labels, TrafficClass: 6}, Labels: labels.String(), NextHop: netip.AddrFrom4([4]byte{198, 18, 1, router})}
}

func binding(name string, fec lspping.FEC, labels mpls.Stack, edits ...func(*lsp.Binding)) func(*setup) {
	return func(c *setup) {
		c.Bindings[name] = edited(&lsp.Binding{Params: fast, Name: name, Match: lsp.NewMatch(fec, netip.Addr{}, labels), Labels: labels}, edits)
	}
}

func ownPrefixes(c *setup) { c.OwnPrefixes = &fast }

var label100 = mpls.Stack{100}

// established returns an ingress and an egress whose session has come Up.
func established(s *sim) (ingress, egress *router) {
	s.Helper()
	egress = s.start(2, config(binding("a", ldp4, label100)))
	ingress = s.start(1, config(lspOf("a", ldp4, label100)))
	s.pass(time.Second)
	ingress.wantUp(1, 0)
	egress.wantUp(1, 0)
	ingress.changes()
	egress.changes()
	s.forget()
	return ingress, egress
}

func anything(*packet) bool { return true }

func routed(p *packet) bool { return !p.labelled() }

func TestRFC5884_7_EncapsulationOfEachFECAndStack(t *testing.T) {
	for _, fec := range []lspping.FEC{ldp4, ldp6, rsvp4, rsvp6} {
		null := mpls.IPv4ExplicitNull
		if fec.Address().Is6() {
			null = mpls.IPv6ExplicitNull
		}
		for _, labels := range []mpls.Stack{nil, {null}, {100}, {100, 100, 200}, {null, 200}} {
			t.Run(fmt.Sprint(fec, " ", labels), func(t *testing.T) {
				simulate(t, func(s *sim) {
					egress := s.start(2, config(binding("a", fec, labels)))
					ingress := s.start(1, config(lspOf("a", fec, labels, func(i *lsp.Ingress) { i.Push.InnerTTLOne = true })))
					s.pass(5 * time.Second)
					ingress.wantUp(1, 0)
					egress.wantUp(1, 0)
					checkForward(s, labels, ingress.only())
					checkReturn(s, ingress.only(), egress.only())
				})
			})
		}
	}
}

func checkForward(s *sim, labels mpls.Stack, ingress status.Sample) {
	var want []mpls.Entry
	for _, label := range labels {
		want = append(want, mpls.Entry{Label: label, TrafficClass: 6, TTL: 255})
	}
	if n := len(want); n > 0 {
		if want[n-1].Bottom = true; n > 1 {
			want[n-1].TTL = 1
		}
	}
	sent := s.sent(1, anything)
	for _, p := range sent {
		if !p.labelled() || !slices.Equal(p.labels, want) || p.ip.TTL != 1 || p.ip.Src != ingress.LocalAddress || p.ip.Dst != sent[0].ip.Dst ||
			!ipudp.Loopback4.Contains(p.ip.Dst) && p.ip.Dst != netip.IPv6Loopback() {
			s.Fatalf("the ingress sent %+v", p)
		}
		if p.isBFD() && (p.ip.DstPort != 3784 || p.ip.SrcPort != ingress.SourcePort || p.ip.SrcPort < 49152 || p.bfd().YourDiscriminator == 0) {
			s.Fatalf("the ingress sent %+v: %+v", p.ip, p.bfd())
		}
	}
}

func checkReturn(s *sim, ingress, egress status.Sample) {
	for _, p := range s.sent(2, (*packet).isBFD) {
		want := ipudp.Header{Src: egress.LocalAddress, Dst: ingress.LocalAddress, SrcPort: egress.SourcePort, DstPort: 4784, TTL: 255, TOS: 0xc0}
		if p.labelled() || p.ip != want || p.ip.SrcPort < 49152 || uint32(p.bfd().YourDiscriminator) != ingress.LocalDiscriminator {
			s.Fatalf("the egress sent %+v: %+v", p.ip, p.bfd())
		}
	}
}

func TestRFC5884_7_EachSessionDrawsItsDestinationsFromAllOfTheRange(t *testing.T) {
	simulate(t, func(s *sim) {
		const sessions = 20
		c := asker(by(backA))
		for i := range sessions - 1 {
			c.Ingress[fmt.Sprint(i)] = c.Ingress["a"]
		}
		s.start(2, answerer(strict, backA))
		ingress := s.start(1, c)
		s.pass(time.Second)
		ingress.wantUp(sessions, 0)
		for _, id := range []byte{1, 2} {
			subnets := make(map[byte]bool)
			for _, p := range s.sent(id, (*packet).isBFD) {
				if subnets[p.ip.Dst.As4()[1]] = true; !ipudp.Loopback4.Contains(p.ip.Dst) || p.ip.SrcPort < 49152 {
					s.Fatalf("router %d sent %+v", id, p.ip)
				}
			}
			if len(subnets) < sessions/2 {
				s.Errorf("router %d sends to only %d subnets", id, len(subnets))
			}
		}
	})
}

func TestRFC5884_6_BothEndsKeepToTheDiscriminatorsOfTheBootstrap(t *testing.T) {
	simulate(t, func(s *sim) {
		egress := s.start(2, config(binding("a", ldp4, label100)))
		ingress := s.start(1, config(lspOf("a", ldp4, label100)))
		s.pass(2 * time.Minute)
		ingress.wantUp(1, 0)
		near, far := s.sent(1, anything)[0].echo().Discriminator, bfd.Discriminator(egress.only().LocalDiscriminator)
		for id, want := range map[byte][2]bfd.Discriminator{1: {near, far}, 2: {far, near}} {
			for _, p := range s.sent(id, (*packet).isBFD) {
				if got := p.bfd(); got.MyDiscriminator != want[0] || got.YourDiscriminator != want[1] {
					s.Fatalf("router %d sent %+v, want %v", id, got, want)
				}
			}
		}
	})
}

func TestRFC5884_5_OnlyTheDiscriminatorTellsSessionsApart(t *testing.T) {
	simulate(t, func(s *sim) {
		// The two FECs share one LSP, and nothing else in their packets differs.
		alike := func(i *lsp.Ingress) { i.Destination = addr("127.0.0.1") }
		egress := s.start(2, config(binding("a", ldp4, label100), binding("b", rsvp4, label100)))
		ingress := s.start(1, config(lspOf("a", ldp4, label100, alike), lspOf("b", rsvp4, label100, alike)))
		s.pass(time.Second)
		egress.wantUp(2, 0)

		a, b := ingress.named("a"), ingress.named("b")
		down := bfd.Packet{State: bfd.Down, DetectMult: 3, MyDiscriminator: bfd.Discriminator(a.LocalDiscriminator), DesiredMinTx: time.Second}
		asB := frame.Labelled(netip.AddrPortFrom(b.LocalAddress, b.SourcePort), netip.MustParseAddrPort("127.0.0.1:3784"), frame.Push{Labels: label100}, frame.Neighbour{})
		egress.inject(asB, down.Append(nil))
		egress.wantDrops(drop.NoSession, 1)
		down.YourDiscriminator = bfd.Discriminator(a.RemoteDiscriminator)
		egress.inject(asB, down.Append(nil))
		s.pass(time.Second)
		if a, b = ingress.named("a"), ingress.named("b"); a.DownCount != 1 || b.DownCount != 0 {
			s.Errorf("a fell %d times and b %d, want 1 and 0", a.DownCount, b.DownCount)
		}
	})
}

func TestRFC5884_4_TheDetectionTimeFollowsTheConfig(t *testing.T) {
	simulate(t, func(s *sim) {
		slow := spec.Params{DesiredMinTx: 400 * ms, RequiredMinRx: 400 * ms, Multiplier: 5}
		egress := s.start(2, config(binding("a", ldp4, label100)))
		s.start(1, config(lspOf("a", ldp4, label100, func(i *lsp.Ingress) { i.Params = slow })))
		s.pass(5 * time.Second)
		s.cut((*packet).labelled)
		s.pass(1590 * ms) // The last packet may be 400 ms older than the cut.
		egress.wantUp(1, 0)
		s.pass(420 * ms)
		egress.wantReason(bus.Timeout)
	})
}

func TestRFC5884_7_AnEndFallsBeforeItTakesAnotherSource(t *testing.T) {
	for _, id := range []byte{1, 2} {
		simulate(t, func(s *sim) {
			ingress, _ := established(s)
			old := s.routers[id].only().LocalAddress
			s.cut(func(p *packet) bool { return p.ip.Dst == old })
			s.routers[id].changeNetwork(func(n *network) { n.renumbered = true })
			s.pass(5 * time.Second)
			ingress.wantUp(1, 1)
			anew := s.sent(id, func(p *packet) bool { return p.isBFD() && p.ip.Src != old })
			if len(anew) == 0 || anew[0].bfd().State == bfd.Up {
				s.Errorf("router %d went from %v to another address without falling", id, old)
			}
		})
	}
}

func TestAllThreeIPv6DestinationsWork(t *testing.T) {
	for _, destination := range []string{"::1", "::ffff:127.1.2.3", "100:0:0:1::5"} {
		simulate(t, func(s *sim) {
			s.start(2, config(ownPrefixes))
			ingress := s.start(1, config(lspOf("a", ldp6, nil, func(i *lsp.Ingress) { i.Destination = addr(destination) })))
			s.pass(time.Second)
			ingress.wantUp(1, 0)
			if got := s.sent(1, (*packet).isBFD)[0].ip.Dst; got != addr(destination) {
				s.Errorf("sent to %v, want %s", got, destination)
			}
		})
	}
}

func TestRFC5884_6_BootstrapIsRetriedWithTheDiscriminator(t *testing.T) {
	for mode, want := range map[bootstrap.ReplyMode][2]lspping.ReplyMode{
		bootstrap.ReplyToRetries: {lspping.NoReply, lspping.ReplyUDP},
		bootstrap.ReplyNever:     {lspping.NoReply, lspping.NoReply},
		bootstrap.ReplyAlways:    {lspping.ReplyUDP, lspping.ReplyUDP},
	} {
		simulate(t, func(s *sim) {
			ingress := s.start(1, config(lspOf("a", ldp4, label100, func(i *lsp.Ingress) { i.ReplyMode = mode })))
			s.pass(time.Second)
			ingress.wantReason(bus.Starting)
			s.pass(time.Minute)
			failed := ingress.wantReason(bus.BootstrapFailed)
			if failed.DownCount != 0 || !strings.Contains(failed.Detail, "no egress has answered") {
				s.Errorf("it is reported as %+v", failed.Session)
			}

			sent := s.sent(1, anything)
			if len(sent) < 20 || len(sent) > 25 {
				s.Errorf("%d requests were sent in a minute", len(sent))
			}
			for i, p := range sent {
				m := p.echo()
				if m.ReplyMode != want[min(i, 1)] || uint32(m.Discriminator) != failed.LocalDiscriminator || m.Sequence != uint32(i+1) || m.FECs[0] != ldp4 {
					s.Fatalf("request %d is %+v", i, m)
				}
			}

			s.start(2, config(binding("a", ldp4, label100)))
			s.pass(lsp.SlowRetry)
			ingress.wantUp(1, 0)
		})
	}
}

func TestBootstrapsArePaced(t *testing.T) {
	const rate = 10
	isBootstrap := func(p *packet) bool { return p.isEcho() && p.echo().Discriminator != 0 }
	for _, lsps := range []int{rate + 1, 10 * rate} {
		t.Run(fmt.Sprint(lsps), func(t *testing.T) {
			simulate(t, func(s *sim) {
				c := config(func(c *setup) { c.Limits.IngressEchoRate = rate })
				for i := range lsps {
					lspOf(fmt.Sprint(i), ldp4, nil)(c)
				}
				egress := s.start(2, config(ownPrefixes))
				ingress := s.start(1, c)
				s.pass(time.Second - 1)
				for due := rate; due < lsps+rate; due += rate {
					all, bootstraps := s.sent(1, (*packet).isEcho), s.sent(1, isBootstrap)
					if len(all) > due || len(bootstraps) != min(due, lsps) {
						s.Errorf("%d bootstraps among %d requests went out in %d s", len(bootstraps), len(all), due/rate)
					}
					s.pass(time.Second)
				}
				ingress.wantUp(lsps, 0)
				egress.wantUp(lsps, 0)
			})
		})
	}
}

func TestARefusedBootstrapSaysWhy(t *testing.T) {
	simulate(t, func(s *sim) {
		egress := s.start(2, config(binding("other", ldp4, label100)))
		ingress := s.start(1, config(lspOf("a", rsvp4, label100)))
		s.pass(2 * time.Second)
		egress.wantCount(0)
		if got := ingress.wantReason(bus.BootstrapFailed).Detail; got != "192.0.2.2 answers: no mapping for the FEC (code 4)" {
			s.Errorf("the detail is %q", got)
		}

		egress.Apply(config(binding("a", rsvp4, label100)))
		s.pass(2 * time.Second)
		if ingress.wantUp(1, 0); ingress.only().Verification.Result != bus.Verified {
			s.Errorf("once Up: %+v", ingress.only().Verification)
		}
	})
}

func TestRFC5884_4_TheFECIsVerifiedWhileUp(t *testing.T) {
	simulate(t, func(s *sim) {
		ingress, egress := established(s)
		s.pass(10 * time.Minute)
		if n := len(s.sent(1, (*packet).isEcho)); n < 10 || n > 11 {
			s.Errorf("%d verifications in ten minutes", n)
		}
		wantVerdict := func(result bus.Verdict, code lspping.ReturnCode) {
			s.Helper()
			ingress.wantUp(1, 0)
			if got := ingress.only().Verification; got.Result != result || got.ReturnCode != uint8(code) {
				s.Fatalf("got %+v, want %s with code %d", got, result, code)
			}
		}
		wantVerdict(bus.Verified, lspping.Egress)

		// The LSP now arrives with the label of another FEC, which BFD cannot see.
		egress.Apply(config(binding("a", ldp4, label100), binding("b", rsvp4, mpls.Stack{200})))
		ingress.Apply(config(lspOf("a", ldp4, mpls.Stack{200})))
		s.pass(time.Second)
		wantVerdict(bus.Mismatch, lspping.WrongLabel)

		s.cut((*packet).isEcho)
		s.pass(time.Minute)
		wantVerdict(bus.NoReply, 0)
	})
}

func TestEachEndSaysWhichWayFailed(t *testing.T) {
	for name, c := range map[string]struct {
		lose            func(*packet) bool
		ingress, egress bus.Reason
		egressLater     bus.Reason
	}{
		"forward": {(*packet).labelled, bus.PeerDown, bus.Timeout, bus.Timeout},
		"return":  {routed, bus.Timeout, bus.PeerDown, bus.NoAnswer},
		"both":    {anything, bus.Timeout, bus.Timeout, bus.Timeout},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				ingress, egress := established(s)
				s.cut(c.lose)
				s.pass(305 * ms)
				ingress.wantReason(c.ingress)
				egress.wantReason(c.egress)
				s.pass(10 * time.Second)
				ingress.wantReason(c.ingress)
				egress.wantReason(c.egressLater)

				// The count of falls outlives the egress's session.
				s.pass(time.Minute)
				s.cut(nil)
				s.pass(lsp.SlowRetry + time.Second)
				ingress.wantUp(1, 1)
				egress.wantUp(1, 1)
			})
		})
	}
}

func TestEitherEndMayRestart(t *testing.T) {
	simulate(t, func(s *sim) {
		ingress, egress := established(s)
		restartEgress := func() {
			egress.kill()
			egress = s.start(2, config(binding("a", ldp4, label100)))
		}
		restartEgress()
		s.pass(time.Second)
		ingress.wantUp(1, 1)

		s.cut(anything)
		s.pass(2 * time.Second)
		restartEgress()
		s.cut(nil)
		s.pass(2 * time.Second)
		ingress.wantUp(1, 2)

		ingress.kill()
		ingress = s.start(1, config(lspOf("a", ldp4, label100)))
		s.pass(time.Second)
		ingress.wantUp(1, 0)
		s.pass(15 * time.Second)
		egress.wantUp(1, 0) // No orphan stays.
	})
}

func TestRFC7726_2_3_TheEgressSessionGoesQuietlyWithTheIngress(t *testing.T) {
	for name, end := range map[string]func(*router){
		"deleted": func(r *router) { r.Apply(config()) },
		"disabled": func(r *router) {
			r.Apply(config(lspOf("a", ldp4, label100, func(i *lsp.Ingress) { i.AdminDown = true })))
		},
		"stopped": func(r *router) { r.stop() },
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				ingress, egress := established(s)
				end(ingress)
				s.pass(10 * ms)
				if got := egress.changes(); len(got) != 1 || got[0].state != "" {
					s.Errorf("the egress reported %+v, want only a removal", got)
				}
				if p := s.sent(1, anything)[0]; p.bfd().Diagnostic != bfd.AdministrativelyDown {
					s.Errorf("the ingress sent %+v", p.bfd())
				}
				s.pass(time.Minute)
				egress.wantCount(0)
			})
		})
	}
}

func TestAnIngressEnabledAgainComesBack(t *testing.T) {
	simulate(t, func(s *sim) {
		ingress, _ := established(s)
		ingress.Apply(config(lspOf("a", ldp4, label100, func(i *lsp.Ingress) { i.AdminDown = true })))
		s.pass(time.Second)
		ingress.wantReason(bus.Disabled)
		ingress.Apply(config(lspOf("a", ldp4, label100)))
		s.pass(time.Second)
		ingress.wantUp(1, 0)
	})
}

func TestRFC7726_2_3_SessionsGoWithTheirFEC(t *testing.T) {
	for name, remove := range map[string]func(*router){
		"binding":        func(r *router) { r.Apply(config(ownPrefixes)) },
		"egress/enabled": func(r *router) { r.Apply(config(binding("a", rsvp4, label100))) },
		"address":        func(r *router) { r.changeNetwork(func(n *network) { n.unnumbered = true }) },
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				egress := s.start(2, config(ownPrefixes, binding("a", rsvp4, label100)))
				ingress := s.start(1, config(lspOf("own", ldp4, nil), lspOf("bound", rsvp4, label100)))
				s.pass(time.Second)
				egress.wantUp(2, 0)
				remove(egress)
				s.pass(10 * ms)
				egress.wantCount(1)
				if told := ingress.Samples(func(s *status.Status) bool { return s.Reason == bus.PeerAdminDown }); len(told) != 1 {
					s.Errorf("the ingress has %+v", ingress.sessions())
				}
			})
		})
	}
}

func TestRFC7726_2_1_SeveralSessionsShareAFEC(t *testing.T) {
	simulate(t, func(s *sim) {
		egress := s.start(2, config(binding("a", ldp4, nil), binding("b", ldp4, nil)))
		ingress := s.start(1, config(lspOf("a", ldp4, nil), lspOf("b", ldp4, nil)))
		s.pass(time.Second)
		egress.wantUp(2, 0)
		if both := egress.sessions(); both[0].Binding == both[1].Binding {
			s.Error("both sessions have one binding")
		}

		// Whichever binding each had, the session that is left stays Up.
		egress.Apply(config(binding("b", ldp4, nil)))
		ingress.Apply(config(lspOf("b", ldp4, nil)))
		s.pass(time.Second)
		ingress.wantUp(1, 0)
		egress.wantUp(1, 0)
	})
}

func TestRFC5884_7_AChangedSourceOrDiscriminatorIsIgnoredWhileUp(t *testing.T) {
	simulate(t, func(s *sim) {
		ingress, egress := established(s)
		for _, c := range []struct {
			to   *router
			wrap func(source netip.AddrPort) frame.Wrapping
		}{
			{ingress, func(from netip.AddrPort) frame.Wrapping {
				return frame.Routed(from, netip.MustParseAddrPort("192.0.2.1:3784"), 0) // The port that some vendors use.
			}},
			{egress, func(from netip.AddrPort) frame.Wrapping {
				return frame.Labelled(from, netip.MustParseAddrPort("127.0.0.1:3784"), frame.Push{}, frame.Neighbour{})
			}},
		} {
			now := c.to.only()
			p := bfd.Packet{
				State: bfd.Down, DetectMult: 3,
				MyDiscriminator: bfd.Discriminator(now.RemoteDiscriminator), YourDiscriminator: bfd.Discriminator(now.LocalDiscriminator),
			}
			c.to.inject(c.wrap(netip.MustParseAddrPort("192.0.2.77:50000")), p.Append(nil))
			p.MyDiscriminator++
			c.to.inject(c.wrap(netip.AddrPortFrom(now.RemoteAddress, 50000)), p.Append(nil))
			c.to.wantDrops(drop.PeerChanged, 2)
			c.to.wantUp(1, 0)
		}
	})
}

func TestTheEgressTakesOnlyPacketsThatCameAlongAnLSPEndingHere(t *testing.T) {
	simulate(t, func(s *sim) {
		_, egress := established(s)
		now, from := egress.only(), netip.MustParseAddrPort("192.0.2.1:50000")
		down := (&bfd.Packet{
			State: bfd.Down, DetectMult: 3,
			MyDiscriminator: bfd.Discriminator(now.RemoteDiscriminator), YourDiscriminator: bfd.Discriminator(now.LocalDiscriminator),
		}).Append(nil)
		along := func(to string, push frame.Push) frame.Wrapping {
			return frame.Labelled(from, netip.MustParseAddrPort(to), push, frame.Neighbour{})
		}
		egress.inject(frame.Routed(from, netip.MustParseAddrPort("192.0.2.2:3784"), 0), down)
		egress.inject(along("127.0.0.1:3784", frame.Push{Labels: mpls.Stack{999}}), down)
		egress.inject(along("127.0.0.1:3784", frame.Push{Labels: mpls.Stack{100, 999}, InnerTTLOne: true}), down)
		egress.inject(along("192.0.2.2:3784", frame.Push{Labels: label100}), down)
		egress.inject(along("127.0.0.1:3784", frame.Push{Labels: label100}), down[:20])
		egress.wantDrops(drop.WrongEncapsulation, 1)
		egress.wantDrops(drop.InTransit, 2)
		egress.wantDrops(drop.NotOAM, 1)
		egress.wantDrops(drop.Truncated, 1)
		egress.wantUp(1, 0)
	})
}

func TestACommitLeavesOtherSessionsAlone(t *testing.T) {
	simulate(t, func(s *sim) {
		ingress, egress := established(s)
		before := ingress.only().Status
		egress.Apply(config(binding("a", ldp4, label100), binding("b", rsvp4, nil)))
		ingress.Apply(config(lspOf("a", ldp4, label100), lspOf("b", rsvp4, nil)))
		s.pass(5 * time.Second)
		ingress.wantUp(2, 0)
		for _, c := range append(ingress.changes(), egress.changes()...) {
			if c.name == "a" || strings.HasPrefix(c.name, "ldp") {
				s.Errorf("an event for %+v", c)
			}
		}
		if after := ingress.named("a").Status; after != before {
			s.Errorf("it went from %+v to %+v", before, after)
		}
	})
}

func TestRFC7726_2_4_ANewFECMeansANewSession(t *testing.T) {
	simulate(t, func(s *sim) {
		ingress, egress := established(s)
		before := ingress.only().LocalDiscriminator
		egress.Apply(config(binding("a", ldp4, label100), binding("b", rsvp4, nil)))
		ingress.Apply(config(lspOf("a", rsvp4, nil)))
		s.pass(time.Second)
		if egress.wantUp(1, 0); ingress.only().LocalDiscriminator == before || egress.only().Binding != "b" {
			s.Errorf("ingress %+v, egress %+v", ingress.only(), egress.only())
		}
	})
}

func TestAMissingNextHopIsNamedAndRecovers(t *testing.T) {
	simulate(t, func(s *sim) {
		ingress, _ := established(s)
		ingress.changeNetwork(func(n *network) { n.broken = true })
		s.pass(time.Minute)
		if got := ingress.wantReason(bus.CannotSend).Detail; got != "the interface is down" {
			s.Errorf("the detail is %q", got)
		}
		s.forget()
		ingress.changeNetwork(func(n *network) { n.broken = false })
		s.pass(100 * ms)
		ingress.wantUp(1, 1)
		if mode := s.sent(1, (*packet).isEcho)[0].echo().ReplyMode; mode != lspping.NoReply {
			s.Errorf("the first request that could be sent has reply mode %v, as if it were a retry", mode)
		}
	})
}

func TestAnIPv6SessionGoesToTheLoopbackAddress(t *testing.T) {
	simulate(t, func(s *sim) {
		s.start(2, config(ownPrefixes))
		ingress := s.start(1, config(lspOf("a", ldp6, nil)))
		s.pass(time.Second)
		ingress.wantUp(1, 0)
		if strays := s.sent(1, func(p *packet) bool { return p.ip.Dst != netip.IPv6Loopback() }); len(strays) > 0 {
			s.Errorf("it sent %+v", strays[0].ip)
		}
	})
}
