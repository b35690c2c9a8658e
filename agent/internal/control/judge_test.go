package control

import (
	"net/netip"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp"
	"github.com/pathpulse/pathpulse/agent/internal/responder"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// everyFEC returns one of each kind from router 1 to router 2.
func everyFEC(from, to netip.Addr) []lspping.FEC {
	host, id := netip.PrefixFrom(to, to.BitLen()), lspping.Identifier{Type: 1, Value: "abcd"}
	return []lspping.FEC{
		lspping.LDP{Prefix: host}, lspping.BGP{Prefix: host}, lspping.Generic{Prefix: host}, lspping.SRPrefix{Prefix: host, Protocol: lspping.OSPF},
		lspping.RSVP{Endpoint: to, Sender: from, ExtendedID: from, TunnelID: 1}, lspping.VPN{RD: 1, Prefix: host}, lspping.L2VPN{RD: 1, SenderVE: 1},
		lspping.PWid{Sender: from, Remote: to, ID: 1, Type: 5}, lspping.GeneralizedPW{Sender: from, Remote: to, SAII: id, TAII: id},
		backB, adjacency, lspping.Nil{Label: 100},
	}
}

var adjacency = lspping.SRAdjacency{
	Kind: lspping.IPv4Adjacency, Protocol: lspping.OSPF, Local: addr("198.18.1.1"), Remote: addr("198.18.1.2"), Advertising: "abcd", Receiving: "efgh",
}

func TestRFC5884_3_1_EachFECIsValidated(t *testing.T) {
	for _, ends := range [][2]netip.Addr{{addr("192.0.2.1"), addr("192.0.2.2")}, {addr("2001:db8::1"), addr("2001:db8::2")}} {
		for _, f := range everyFEC(ends[0], ends[1]) {
			t.Run(f.String(), func(t *testing.T) {
				simulate(t, func(s *sim) {
					pushing := func(label mpls.Label, to byte) *setup {
						return config(lspOf("a", f, nil, func(i *lsp.Ingress) {
							i.Source, i.IPv6, i.Path = ends[0], ends[0].Is6(), towards(to, mpls.Stack{label})
						}))
					}
					other := binding("other", backA, mpls.Stack{200})
					s.start(2, config(binding("a", f, label100), other))
					s.start(3, config(other))
					ingress := s.start(1, pushing(100, 2))
					s.pass(time.Second)
					if ingress.wantUp(1, 0); responder.IsNil(f) {
						return // It has nothing to validate.
					}
					for i, code := range []lspping.ReturnCode{lspping.WrongLabel, lspping.NoMapping} {
						ingress.Apply(pushing(200, byte(2+i)))
						s.pass(3 * time.Second)
						if v := ingress.only().Verification; v.Result != bus.Mismatch || v.ReturnCode != uint8(code) || v.Responder.As16()[15] != byte(2+i) {
							s.Errorf("got %+v, want %v", v, code)
						}
					}
				})
			})
		}
	}
}

func stack(fecs ...lspping.FEC) func(*echoRequest) { return func(p *echoRequest) { p.FECs = fecs } }

func TestRFC8029_4_4_StacksOfFECs(t *testing.T) {
	vpn, tunnelled := lspping.VPN{RD: 1, Prefix: netip.MustParsePrefix("10.0.0.0/8")}, lspping.VPN{RD: 2, Prefix: netip.MustParsePrefix("10.0.0.0/8")}
	pw, elsewhere := lspping.PWid{Sender: addr("192.0.2.1"), Remote: addr("192.0.2.2"), ID: 7}, adjacency
	elsewhere.Remote = addr("198.18.2.2")
	for name, c := range map[string]struct {
		request *echoRequest
		code    lspping.ReturnCode
		depth   uint8
	}{
		"the outer label was popped":     {newEcho(stack(backA, vpn), labels(500)), lspping.Egress, 1},
		"each has its own binding":       {newEcho(stack(rsvp4, vpn), labels(100, 500)), lspping.Egress, 1},
		"one binding has both":           {newEcho(stack(backB, tunnelled), labels(600, 601)), lspping.Egress, 1},
		"an own prefix, explicit null":   {newEcho(stack(ldp4, vpn), labels(0, 500)), lspping.Egress, 1},
		"an unknown outer FEC":           {newEcho(stack(backA, vpn), labels(100, 500)), lspping.NoMapping, 2},
		"the outer label is another's":   {newEcho(stack(rsvp4, vpn), labels(700, 500)), lspping.WrongLabel, 2},
		"the inner label is another's":   {newEcho(stack(rsvp4, vpn), labels(100, 700)), lspping.WrongLabel, 1},
		"an own prefix, another's label": {newEcho(fec(ldp4), labels(100)), lspping.WrongLabel, 1},
		"with FECs for entropy":          {newEcho(stack(rsvp4, lspping.Nil{Label: 7}, lspping.Nil{Entropy: true}), labels(100, 7, 99)), lspping.Egress, 1},
		"a PWid without its sender":      {newEcho(fec(lspping.PWid{Remote: pw.Remote, ID: 7}), labels(700)), lspping.Egress, 1},
		"a generic prefix is any":        {newEcho(fec(lspping.Generic(ldp6)), labels(800)), lspping.Egress, 1},
		"an LDP prefix is not BGP's":     {newEcho(fec(ldp6), labels(800)), lspping.WrongLabel, 1},
		"entropy between two FECs":       {newEcho(stack(rsvp4, lspping.Nil{Label: 7}, lspping.Nil{Entropy: true}, vpn), labels(100, 7, 99, 500)), lspping.Egress, 1},
		"an adjacency of any IGP":        {newEcho(fec(adjacency.OfAnyIGP()), labels()), lspping.Egress, 1},
		"all of the segments":            {newEcho(stack(backSR, adjacency), labels()), lspping.Egress, 1},
		"an adjacency, by another link":  {newEcho(fec(elsewhere), labels()), lspping.WrongInterface, 1},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				egress := s.start(2, responderConfig(
					binding("vpn", vpn, mpls.Stack{500}), binding("pw", pw, mpls.Stack{700}), binding("bgp", lspping.BGP(ldp6), mpls.Stack{800}),
					binding("both", tunnelled, mpls.Stack{600, 601}, func(b *lsp.Binding) { b.Outer = []lspping.FEC{backB} }),
					binding("here", adjacency, nil), binding("there", elsewhere, nil)))
				if got := egress.ask(c.request)[0].echo(); got.Code != c.code || got.Subcode != c.depth {
					s.Errorf("got %v at depth %d", got.Code, got.Subcode)
				}
				if n := len(egress.sessions()); (n == 1) != (c.code == lspping.Egress) {
					s.Errorf("%d sessions", n)
				}
			})
		})
	}
}

func TestRFC8029_4_4_1_NilOnTopValidatesNothingAndAdmitsNothing(t *testing.T) {
	simulate(t, func(s *sim) {
		egress, hidden := s.start(2, responderConfig(ownPrefixes)), fec(lspping.Nil{Label: 100})
		if got := egress.ask(newEcho(hidden, func(p *echoRequest) { p.Discriminator = 0 }))[0].echo(); got.Code != lspping.Egress {
			s.Errorf("got %v", got.Code)
		}
		egress.ask(newEcho(hidden))
		egress.wantDrops(drop.EgressDisabled, 1)
		egress.wantCount(0)
	})
}

func TestABootstrapCarriesOnlyTheLastSegment(t *testing.T) {
	simulate(t, func(s *sim) {
		s.start(1, config(lspOf("a", adjacency, mpls.Stack{16, 17}, func(i *lsp.Ingress) { i.Outer = []lspping.FEC{rsvp4, backSR} })))
		s.pass(10 * ms)
		if got := s.sent(1, (*packet).isEcho)[0].echo().FECs; len(got) != 2 || got[0] != rsvp4 || got[1] != adjacency {
			s.Errorf("got %v", got)
		}
	})
}

func TestRequestsFromElsewhereSpendNoneOfTheRate(t *testing.T) {
	simulate(t, func(s *sim) {
		egress := s.start(2, responderConfig(func(c *setup) {
			c.Limits.EgressEchoRate, c.AllowFrom = 1, []netip.Prefix{netip.MustParsePrefix("192.0.2.0/30")}
		}))
		stranger := egress.ask(newEcho(func(p *echoRequest) { p.from = addr("192.0.2.9") }))
		if known := egress.ask(newEcho()); len(stranger) != 0 || len(known) != 1 {
			s.Errorf("%d and %d replies", len(stranger), len(known))
		}
		egress.wantDrops(drop.EchoForbidden, 1)
	})
}
