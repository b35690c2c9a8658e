package control

import (
	"log/slog"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

var (
	backA  = lspping.RSVP{Endpoint: addr("192.0.2.1"), Sender: addr("192.0.2.2"), ExtendedID: addr("192.0.2.2"), TunnelID: 1, LSPID: 1}
	backB  = lspping.Static{Source: lspping.StaticEnd{Node: addr("192.0.2.2")}, Destination: lspping.StaticEnd{Node: addr("192.0.2.1")}, LSP: 2}
	backSR = lspping.SRPrefix{Prefix: netip.MustParsePrefix("192.0.2.1/32"), Protocol: lspping.ISIS}
	codes  = config().Reverse.Codes

	backLabels = map[lspping.FEC]mpls.Label{backA: 201, backB: 202, backSR: 203}
)

func by(fec lspping.FEC) lspping.Path { return lspping.Path{FECs: []lspping.FEC{fec}} }

// asker is an ingress that asks for reverse paths, and is the egress of them all.
func asker(paths ...lspping.Path) *setup {
	c := config(lspOf("a", ldp4, label100, func(i *lsp.Ingress) { i.Reverse = paths }))
	for fec, label := range backLabels {
		binding(fec.String(), fec, mpls.Stack{label})(c)
	}
	return c
}

// answerer is an egress that has some of them.
func answerer(policy spec.ReversePolicy, fecs ...lspping.FEC) *setup {
	c := config(binding("a", ldp4, label100, func(b *lsp.Binding) { b.Reverse = policy }))
	for _, fec := range fecs {
		c.Returns[fec.String()] = &spec.LSP{FEC: fec, Path: towards(1, mpls.Stack{backLabels[fec]})}
	}
	return c
}

var strict, lenient, explicit = spec.ReversePolicy{}, spec.ReversePolicy{RoutedFallback: true}, spec.ReversePolicy{AllowExplicit: true}

// wantReturn checks how the egress sends for a second: with one label, or with zero by IP.
func (s *sim) wantReturn(label mpls.Label) {
	s.Helper()
	s.forget()
	s.pass(time.Second)
	sent := s.sent(2, (*packet).isBFD)
	for _, p := range sent {
		directed := len(p.labels) == 1 && p.labels[0].Label == label && p.ip.DstPort == 3784 && p.ip.TTL == 1 && p.ip.Dst.IsLoopback()
		if label != 0 && !directed || label == 0 && (p.labelled() || p.ip.DstPort != 4784) {
			s.Fatalf("the egress sent %+v %+v, want label %v", p.labels, p.ip, label)
		}
	}
	if len(sent) == 0 {
		s.Fatal("the egress is silent")
	}
}

func (r *router) wantReverse(status bus.ReverseStatus, detail string) {
	r.sim.Helper()
	if got := r.only().Reverse; got.Status != status || !strings.Contains(got.Detail, detail) || detail == "" && got.Detail != "" {
		r.sim.Fatalf("router %d: the reverse path is %+v, want %s: %s", r.id, got, status, detail)
	}
}

func TestRFC9612_3_1_TheEgressSendsOnTheNamedPath(t *testing.T) {
	for name, c := range map[string]struct {
		path  lspping.Path
		label mpls.Label
	}{
		"RSVP LSP":           {by(backA), 201},
		"RSVP tunnel":        {by(lspping.TunnelOf(backA)), 201},
		"static LSP":         {by(backB), 202},
		"static tunnel":      {by(lspping.TunnelOf(backB)), 202},
		"segment":            {by(backSR), 203},
		"segment of any IGP": {by(lspping.SRPrefix{Prefix: backSR.Prefix}), 203},
		"explicit stack":     {lspping.Path{Labels: mpls.Stack{202}}, 202},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				egress, ingress := s.start(2, answerer(explicit, backA, backB, backSR)), s.start(1, asker(c.path))
				s.pass(time.Second)
				s.cut(routed) // Nothing needs IP routing from here on, not even a verification.
				s.pass(2 * time.Minute)
				s.wantReturn(c.label)
				for _, r := range []*router{ingress, egress} {
					r.wantUp(1, 0)
					r.wantReverse(bus.ReverseInUse, "")
				}
				if v := ingress.only().Verification; v.Result != bus.Verified {
					s.Errorf("verification: %+v", v)
				}
			})
		})
	}
}

func TestRFC9612_3_1_ThePathChangesAndGoesWithoutAFlap(t *testing.T) {
	simulate(t, func(s *sim) {
		egress, ingress := s.start(2, answerer(strict, backA, backB)), s.start(1, asker())
		s.pass(time.Second)
		for _, step := range []struct {
			paths []lspping.Path
			label mpls.Label
		}{{[]lspping.Path{by(backA)}, 201}, {[]lspping.Path{by(backB)}, 202}, {nil, 0}} {
			lost := false // Each first request is.
			s.cut(func(p *packet) bool { first := p.isEcho() && !lost; lost = lost || first; return first })
			c := asker(step.paths...)
			c.Ingress["a"].VerifyInterval = 0
			ingress.Apply(c)
			s.pass(3 * time.Second)
			s.wantReturn(step.label)
		}
		ingress.wantUp(1, 0)
		egress.wantUp(1, 0)
		egress.wantReverse("", "")
		s.forget()
		s.pass(time.Minute)
		if n := len(s.sent(1, (*packet).isEcho)); n > 0 {
			s.Errorf("%d requests follow the withdrawal", n)
		}
	})
}

func reverseTLV(tlvs ...lspping.TLV) func(*echoRequest) {
	return func(p *echoRequest) { p.FECs, p.Reverse = []lspping.FEC{ldp4}, append(lspping.SubTLVs{}, tlvs...) }
}

func encoded(p lspping.Path) lspping.TLV { return p.SubTLVs(codes)[0] }

func TestRFC9612_3_1_Refusals(t *testing.T) {
	known, tree := encoded(by(backA)), lspping.MLDP{Root: addr("192.0.2.2"), Opaque: lspping.GenericLSPID(1)}
	for name, c := range map[string]struct {
		request *echoRequest
		code    lspping.ReturnCode
	}{
		"128 sub-TLVs":              {newEcho(reverseTLV(slices.Repeat([]lspping.TLV{known}, 128)...)), lspping.Egress},
		"129 sub-TLVs":              {newEcho(reverseTLV(slices.Repeat([]lspping.TLV{known}, 129)...)), lspping.Malformed},
		"no discriminator":          {newEcho(reverseTLV(known), func(p *echoRequest) { p.Discriminator = 0 }), lspping.Malformed},
		"a short sub-TLV":           {newEcho(reverseTLV(lspping.TLV{Type: known.Type, Value: known.Value[:8]})), lspping.Malformed},
		"a ragged stack":            {newEcho(reverseTLV(lspping.TLV{Type: codes.Labels, Value: []byte{1, 2}})), lspping.Malformed},
		"an unknown sub-TLV":        {newEcho(reverseTLV(lspping.TLV{Type: 999})), lspping.NotUnderstood},
		"a multicast FEC":           {newEcho(reverseTLV(encoded(by(tree)))), lspping.MulticastReverse},
		"multicast among others":    {newEcho(reverseTLV(known, lspping.TLV{Type: 37})), lspping.MulticastReverse},
		"no such LSP":               {newEcho(reverseTLV(encoded(by(backB)))), lspping.ReverseNotFound},
		"a stack, against policy":   {newEcho(reverseTLV(encoded(lspping.Path{Labels: mpls.Stack{201}}))), lspping.ReverseNotFound},
		"segments, against policy":  {newEcho(reverseTLV(encoded(lspping.Path{Segments: []netip.Addr{addr("2001:db8::9")}}))), lspping.ReverseNotFound},
		"the wrong LSP comes first": {newEcho(reverseTLV(encoded(by(backB))), fec(rsvp6)), lspping.NoMapping},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				egress := s.start(2, answerer(strict, backA))
				reply := egress.ask(c.request)[0].echo()
				if reply.Code != c.code || (len(egress.sessions()) == 1) != (c.code == lspping.Egress) {
					s.Errorf("got %v and %d sessions", reply.Code, len(egress.sessions()))
				}
				returned := reply.Discriminator == 0xcafe && reply.Subcode == 0 && string(reply.ReverseTLV().Value) == string(c.request.ReverseTLV().Value)
				if returned != (c.code >= lspping.MulticastReverse) || (len(reply.Errored) == 1) != (c.code == lspping.NotUnderstood) {
					s.Errorf("got %+v", reply)
				}
			})
		})
	}
}

func TestRFC9612_3_1_ADiscriminatorAloneCancelsThePath(t *testing.T) {
	simulate(t, func(s *sim) {
		egress := s.start(2, answerer(strict, backA))
		egress.ask(newEcho(reverseTLV(encoded(by(backA)))))
		egress.ask(newEcho(fec(ldp4), func(p *echoRequest) { p.Discriminator = 0 }))
		s.wantReturn(201)
		egress.ask(newEcho(fec(ldp4)))
		s.wantReturn(0)
	})
}

func TestTheLimitAndTheCodePointsAreSettings(t *testing.T) {
	simulate(t, func(s *sim) {
		c := answerer(explicit, backA)
		c.Reverse.MaxSubTLVs, c.Reverse.Codes.Labels = 1, 31743
		c.Transit[300] = &spec.Transit{Downstreams: []spec.Path{towards(1, mpls.Stack{301})}}
		egress, stack := s.start(2, c), encoded(lspping.Path{Labels: mpls.Stack{300}})
		moved := lspping.TLV{Type: 31743, Value: stack.Value}
		var got []lspping.ReturnCode
		for _, tlvs := range [][]lspping.TLV{{stack}, {moved, moved}, {moved}} {
			got = append(got, egress.ask(newEcho(reverseTLV(tlvs...)))[0].echo().Code)
		}
		if !slices.Equal(got, []lspping.ReturnCode{lspping.NotUnderstood, lspping.Malformed, lspping.Egress}) {
			s.Errorf("got %v", got)
		}
		s.wantReturn(301) // The top label is switched as if it had arrived.
	})
}

func TestAMissingPathKeepsTheSessionDownUntilItExists(t *testing.T) {
	simulate(t, func(s *sim) {
		egress, ingress := s.start(2, answerer(strict)), s.start(1, asker(by(backA)))
		s.pass(10 * time.Second)
		egress.wantCount(0)
		ingress.wantReason(bus.BootstrapFailed)
		ingress.wantReverse(bus.ReverseNotFound, "no reverse path rsvp 192.0.2.2 to 192.0.2.1 tunnel 1")
		egress.Apply(answerer(strict, backA))
		s.pass(5 * time.Second)
		ingress.wantReverse(bus.ReverseInUse, "")
	})
}

func TestFallingBackToIPIsVisibleAndEnds(t *testing.T) {
	simulate(t, func(s *sim) {
		egress, ingress := s.start(2, answerer(lenient)), s.start(1, asker(by(backA)))
		for range 2 {
			s.pass(time.Second)
			s.wantReturn(0)
			ingress.wantReverse(bus.ReverseRouted, "answers by IP routing")
			egress.wantReverse(bus.ReverseRouted, "no LSP for rsvp")

			egress.Apply(answerer(lenient, backA))
			s.pass(time.Second)
			s.wantReturn(201)
			ingress.wantReverse(bus.ReverseInUse, "")
			egress.Apply(answerer(lenient))
		}
		ingress.wantUp(1, 0)
	})
}

func TestRFC9612_3_3_AFailureIsCheckedAndAnotherPathTaken(t *testing.T) {
	simulate(t, func(s *sim) {
		egress, ingress := s.start(2, answerer(strict, backA, backB)), s.start(1, asker(by(backA), by(backB)))
		s.pass(time.Second)
		s.forget()
		egress.Apply(answerer(strict, backB))
		s.pass(3 * time.Second)
		check := s.sent(1, (*packet).isEcho)[0].echo()
		if check.ReplyMode != lspping.ReplySpecifiedPath || !reflect.DeepEqual(check.ReplyPath.Path, lspping.SubTLVs{encoded(by(backA))}) {
			s.Errorf("the first request after the failure is %+v", check)
		}
		ingress.wantUp(1, 1)
		ingress.wantReverse(bus.ReverseInUse, "lacked the preferred path")
		s.pass(2 * time.Minute)
		s.wantReturn(202)

		egress.Apply(answerer(strict, backA, backB))
		s.pass(time.Minute)
		s.wantReturn(201)
		ingress.wantUp(1, 1)
		ingress.wantReverse(bus.ReverseInUse, "")
	})
}

func TestRFC5884_6_1_EveryRequestHasTheDiscriminatorWhileASecondPathIsDown(t *testing.T) {
	simulate(t, func(s *sim) {
		egress, ingress := s.start(2, answerer(strict, backB)), s.start(1, asker(by(backA), by(backB)))
		s.pass(time.Second)
		s.cut(func(p *packet) bool { return p.from == 2 && p.labelled() })
		s.pass(400 * ms)
		s.forget()
		s.pass(time.Minute)
		var trials int
		for _, p := range s.sent(1, (*packet).isEcho) {
			m := p.echo()
			if uint32(m.Discriminator) != ingress.only().LocalDiscriminator || !reflect.DeepEqual(m.Reverse, lspping.SubTLVs{encoded(by(backB))}) {
				s.Fatalf("it sent %+v", m)
			}
			if m.ReplyPath != nil && reflect.DeepEqual(m.ReplyPath.Path, lspping.SubTLVs{encoded(by(backA))}) {
				trials++
			}
		}
		if egress.wantCount(1); trials < 5 {
			s.Errorf("the first path was tried %d times in a minute", trials)
		}
	})
}

func TestRFC9612_3_3_TheOperatorIsToldOfAnotherPath(t *testing.T) {
	simulate(t, func(s *sim) {
		egress, ingress := s.start(2, answerer(strict, backA, backB)), s.start(1, asker(by(backA), by(backB)))
		s.pass(time.Second)
		var log strings.Builder
		ingress.changeNetwork(func(*network) { *ingress.Log = *slog.New(slog.NewTextHandler(&log, nil)) })
		egress.Apply(answerer(strict, backB))
		s.pass(3 * time.Second)
		if got := log.String(); strings.Count(got, "level=WARN") != 1 || !strings.Contains(got, backB.String()) {
			s.Errorf("it logged %q", got)
		}
	})
}

func TestRFC9612_5_VerificationsAskForTheirReplyAlongTheTunnel(t *testing.T) {
	for _, tunnel := range []lspping.FEC{lspping.TunnelOf(backA), lspping.TunnelOf(backB)} {
		simulate(t, func(s *sim) {
			s.start(2, answerer(strict, backA, backB))
			s.start(1, asker(by(tunnel)))
			s.pass(time.Second)
			if m := s.sent(1, anything)[0].echo(); m.Discriminator == 0 || !reflect.DeepEqual(m.Reverse, lspping.SubTLVs{encoded(by(tunnel))}) {
				s.Errorf("the bootstrap is %+v", m)
			}
			s.forget()
			s.pass(5 * time.Minute)
			requests := s.sent(1, (*packet).isEcho)
			for _, p := range requests {
				want := &lspping.ReplyPath{Path: lspping.SubTLVs{encoded(by(tunnel))}}
				if m := p.echo(); m.ReplyMode != lspping.ReplySpecifiedPath || !reflect.DeepEqual(m.ReplyPath, want) {
					s.Fatalf("it sent %+v", m)
				}
			}
			if len(requests) != 5 {
				s.Errorf("%d verifications in five minutes", len(requests))
			}
		})
	}
}

func TestRFC9612_3_1_ARefusalIsNotSentWhereNoReplyIsWanted(t *testing.T) {
	simulate(t, func(s *sim) {
		egress := s.start(2, answerer(strict))
		replies := egress.ask(newEcho(reverseTLV(encoded(by(backA))), func(p *echoRequest) { p.ReplyMode = lspping.NoReply }))
		if egress.wantCount(0); len(replies) > 0 || egress.Verdicts()[lspping.ReverseNotFound] != 1 {
			s.Errorf("%d replies; verdicts %v", len(replies), egress.Verdicts())
		}
	})
}

func TestRFC9612_3_1_AnEmptyPathWithdrawsTheLast(t *testing.T) {
	simulate(t, func(s *sim) {
		egress := s.start(2, answerer(strict, backA))
		egress.ask(newEcho(reverseTLV(encoded(by(backA)))))
		s.wantReturn(201)
		egress.ask(newEcho(reverseTLV()))
		s.wantReturn(0)
	})
}

func TestABrokenReversePathLeavesTheLSPVerified(t *testing.T) {
	simulate(t, func(s *sim) {
		egress, ingress := s.start(2, answerer(lenient, backA)), s.start(1, asker(by(backA)))
		s.pass(time.Second)
		s.cut(func(p *packet) bool { return p.from == 2 && p.labelled() })
		s.pass(20 * time.Second)
		if got := ingress.wantReason(bus.Timeout); got.Verification.Result != bus.Verified {
			s.Errorf("got %+v", got.Verification)
		}
		ingress.wantReverse(bus.ReverseInUse, "")
		egress.wantReason(bus.NoAnswer)
	})
}

func TestRFC7110_5_4_TheReplyIsValidatedAsTheReverseFEC(t *testing.T) {
	simulate(t, func(s *sim) {
		c := answerer(strict, backA)
		c.Returns[backA.String()].Path = towards(1, mpls.Stack{backLabels[backB]})
		s.start(2, c)
		ingress := s.start(1, asker(by(backA)))
		s.pass(70 * time.Second)
		ingress.wantUp(1, 0)
		ingress.wantReverse(bus.ReverseMismatch, "another FEC")
	})
}

func TestRFC7110_5_2_ReplyPathCodes(t *testing.T) {
	for name, c := range map[string]struct {
		asked lspping.ReplyPath
		code  lspping.PathCode
	}{
		"a tunnel":     {lspping.ReplyPath{Path: lspping.SubTLVs{encoded(by(lspping.TunnelOf(backA)))}}, lspping.PathUsed},
		"no such LSP":  {lspping.ReplyPath{Path: lspping.SubTLVs{encoded(by(backB))}}, lspping.PathNotFoundIP},
		"only B":       {lspping.ReplyPath{Flags: lspping.PathBidirectional}, lspping.PathNotFoundIP},
		"B and a path": {lspping.ReplyPath{Flags: lspping.PathBidirectional, Path: lspping.SubTLVs{encoded(by(backA))}}, lspping.PathNotFoundIP},
		"A and junk":   {lspping.ReplyPath{Flags: lspping.PathAlternative, Path: lspping.SubTLVs{{Type: 999}}}, lspping.PathNotFoundIP},
		"both A and B": {lspping.ReplyPath{Flags: 3}, lspping.PathMalformed},
		"unknown":      {lspping.ReplyPath{Path: lspping.SubTLVs{{Type: 999}}}, lspping.PathNotUnderstood},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				reply := s.start(2, answerer(strict, backA)).ask(newEcho(fec(ldp4), func(p *echoRequest) {
					p.Discriminator, p.ReplyMode, p.ReplyPath = 0, lspping.ReplySpecifiedPath, &c.asked
				}))[0]
				got := reply.echo().ReplyPath
				if got.Code != c.code || reply.labelled() != (c.code == lspping.PathUsed) || reply.labelled() != (len(got.Path) > 0) {
					s.Fatalf("got %+v in %+v", got, reply)
				}
				if reply.labelled() && (reply.ip.Dst != addr("127.0.0.1") || reply.ip.TTL != 1 || !reflect.DeepEqual(got.Path[0], encoded(by(backA)))) {
					s.Errorf("got %+v in %+v", got, reply.ip)
				}
			})
		})
	}
}

func TestAnEgressThatDoesNotUnderstandIsReported(t *testing.T) {
	simulate(t, func(s *sim) {
		old := answerer(explicit, backA)
		old.Reverse.Codes.Labels = 31742
		s.start(2, old)
		c := asker(lspping.Path{Labels: mpls.Stack{201}})
		ingress := s.start(1, c)
		s.pass(10 * time.Second)
		ingress.wantReason(bus.BootstrapFailed)
		ingress.wantReverse(bus.ReverseUnsupported, "does not understand")

		c = asker(c.Ingress["a"].Reverse...)
		c.Ingress["a"].RoutedFallback = true
		ingress.Apply(c)
		s.pass(2 * time.Minute)
		ingress.wantUp(1, 0)
		ingress.wantReverse(bus.ReverseUnsupported, "does not understand")
		if v := ingress.only().Verification; v.Result != bus.Verified {
			s.Errorf("verification: %+v", v)
		}
	})
}

func TestPathsThatCannotServeGiveWayToTheNext(t *testing.T) {
	simulate(t, func(s *sim) {
		c := answerer(explicit, backA, backB)
		c.Reverse.Codes.Labels, c.Returns[backA.String()].Interface = 31742, "eth2"
		egress := s.start(2, c)
		egress.changeNetwork(func(n *network) { n.down = "eth2" })
		ingress := s.start(1, asker(by(backA), lspping.Path{Labels: mpls.Stack{201}}, by(backB)))
		s.pass(time.Second)
		s.wantReturn(202)

		s.cut(func(p *packet) bool { return p.labelled() && p.labels[0].Label == 202 })
		s.pass(10 * time.Second)
		egress.changeNetwork(func(n *network) { n.down = "" })
		s.pass(10 * time.Second)
		s.wantReturn(201)
		ingress.wantUp(1, 1)
	})
}

func TestAnEgressThatLearnsToUnderstandIsBelieved(t *testing.T) {
	simulate(t, func(s *sim) {
		old := answerer(explicit, backA)
		old.Reverse.Codes.Labels = 31742
		egress, ingress := s.start(2, old), s.start(1, asker(lspping.Path{Labels: mpls.Stack{201}}))
		s.pass(10 * time.Second)
		egress.Apply(answerer(explicit, backA))
		s.pass(5 * time.Second)
		ingress.wantReverse(bus.ReverseInUse, "")
	})
}

func TestAMomentWithoutAWayBackEndsNoSession(t *testing.T) {
	simulate(t, func(s *sim) {
		c := answerer(strict, backA)
		c.Bindings["a"].Source = addr("192.0.2.2")
		egress, ingress := s.start(2, c), s.start(1, asker(by(backA)))
		s.pass(time.Second)
		for _, broken := range []bool{true, false} {
			egress.changeNetwork(func(n *network) { n.broken = broken })
			s.pass(50 * ms)
		}
		s.pass(time.Second)
		ingress.wantUp(1, 0)
	})
}

func TestAnExplicitNullIsOfTheSessionsFamily(t *testing.T) {
	simulate(t, func(s *sim) {
		c := answerer(strict, backA)
		c.Returns[backA.String()].Path = towards(1, mpls.Stack{mpls.IPv6ExplicitNull})
		s.start(2, c).ask(newEcho(reverseTLV(encoded(by(backA)))))
		if sent := s.sent(2, (*packet).isBFD)[0]; sent.labels[0].Label != mpls.IPv4ExplicitNull {
			s.Errorf("got %+v", sent.labels)
		}
	})
}
