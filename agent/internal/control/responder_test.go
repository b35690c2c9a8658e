package control

import (
	"bytes"
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// echoRequest is an echo request from 192.0.2.1, for a test to change.
type echoRequest struct {
	lspping.Message
	push  frame.Push
	from  netip.Addr
	extra []byte
}

func newEcho(edits ...func(*echoRequest)) *echoRequest {
	return edited(&echoRequest{from: addr("192.0.2.1"), push: frame.Push{Labels: label100}, Message: lspping.Message{
		Header: lspping.Header{Type: lspping.Request, ReplyMode: lspping.ReplyUDP, Handle: 7, Sequence: 9, Sent: 0x1234},
		FECs:   []lspping.FEC{rsvp4}, Discriminator: 0xcafe,
	}}, edits)
}

// ask returns the replies to a probe.
func (r *router) ask(p *echoRequest) []packet {
	r.sim.forget()
	w := frame.Labelled(netip.AddrPortFrom(p.from, 1234), netip.MustParseAddrPort("127.0.0.1:3503"), p.push, frame.Neighbour{})
	r.inject(w, append(p.Append(nil), p.extra...))
	return r.sim.sent(r.id, (*packet).isEcho)
}

func responderConfig(options ...func(*setup)) *setup {
	return config(append(options, binding("a", rsvp4, label100), binding("b", rsvp6, mpls.Stack{mpls.IPv4ExplicitNull}))...)
}

func labels(l ...mpls.Label) func(*echoRequest) {
	return func(p *echoRequest) { p.push = frame.Push{Labels: l, InnerTTLOne: true} }
}

func fec(f lspping.FEC) func(*echoRequest) { return func(p *echoRequest) { p.FECs = []lspping.FEC{f} } }

func TestRFC8029_4_4_ReturnCodes(t *testing.T) {
	foreign := lspping.LDP{Prefix: netip.MustParsePrefix("192.0.2.9/32")}
	for name, c := range map[string]struct {
		probe   *echoRequest
		code    lspping.ReturnCode
		subcode uint8
	}{
		"bound FEC":                   {newEcho(), lspping.Egress, 1},
		"under a Router Alert label":  {newEcho(labels(mpls.RouterAlert, 100)), lspping.Egress, 1},
		"with an entropy label":       {newEcho(labels(100, mpls.EntropyIndicator, 4711)), lspping.Egress, 1},
		"reply mode 3":                {newEcho(func(p *echoRequest) { p.ReplyMode = 3 }), lspping.Egress, 1},
		"an optional unknown TLV":     {newEcho(func(p *echoRequest) { p.extra = []byte{0x80, 0, 0, 0} }), lspping.Egress, 1},
		"own prefix after PHP":        {newEcho(fec(ldp4), labels()), lspping.Egress, 1},
		"own prefix, explicit null":   {newEcho(fec(ldp4), labels(0)), lspping.Egress, 1},
		"another router's prefix":     {newEcho(fec(foreign), labels()), lspping.NoMapping, 1},
		"popped too early":            {newEcho(labels()), lspping.WrongLabel, 1},
		"explicit null missing":       {newEcho(fec(rsvp6), labels()), lspping.WrongLabel, 1},
		"another FEC's label":         {newEcho(fec(rsvp6)), lspping.WrongLabel, 1},
		"an unknown label expires":    {newEcho(labels(100, 999)), lspping.NoLabelEntry, 1},
		"an unknown label, alerted":   {newEcho(labels(mpls.RouterAlert, 999, 100)), lspping.NoLabelEntry, 2},
		"no FEC":                      {newEcho(func(p *echoRequest) { p.FECs = nil }), lspping.Malformed, 0},
		"a TLV that is cut short":     {newEcho(func(p *echoRequest) { p.extra = []byte{0, 3, 0, 8, 1} }), lspping.Malformed, 0},
		"an undefined reply mode":     {newEcho(func(p *echoRequest) { p.ReplyMode = 99 }), lspping.Malformed, 0},
		"a mandatory unknown TLV":     {newEcho(func(p *echoRequest) { p.Unknown = []lspping.TLV{{Type: 999}} }), lspping.NotUnderstood, 0},
		"TTL expiry asked for, given": {newEcho(labels(0, 100), func(p *echoRequest) { p.Flags = lspping.OnlyOnTTLExpiry }), lspping.Egress, 1},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				egress := s.start(2, responderConfig(ownPrefixes))
				replies := egress.ask(c.probe)
				if len(replies) != 1 {
					s.Fatalf("%d replies", len(replies))
				}
				if got := replies[0].echo(); got.Code != c.code || got.Subcode != c.subcode || len(got.Errored) != len(c.probe.Unknown) {
					s.Errorf("got %+v, want %v at depth %d", got, c.code, c.subcode)
				}
				if sessions := len(egress.sessions()); (sessions == 1) != (c.code == lspping.Egress) || egress.Verdicts()[c.code] != 1 {
					s.Errorf("%d sessions; verdicts %v", sessions, egress.Verdicts())
				}
			})
		})
	}
}

func TestRFC8029_4_5_TheReply(t *testing.T) {
	simulate(t, func(s *sim) {
		egress := s.start(2, responderConfig())
		reply := egress.ask(newEcho())[0]
		wantIP := ipudp.Header{Src: addr("192.0.2.2"), SrcPort: 3503, Dst: addr("192.0.2.1"), DstPort: 1234, TTL: 255, TOS: 0xc0}
		want := lspping.Message{Header: lspping.Header{
			Type: lspping.Reply, ReplyMode: lspping.ReplyUDP, Code: lspping.Egress, Subcode: 1,
			Handle: 7, Sequence: 9, Sent: 0x1234, Received: lspping.NewTimestamp(reply.at),
		}}
		if reply.ip != wantIP || !reflect.DeepEqual(reply.echo(), want) {
			s.Errorf("got %+v %+v", reply.ip, reply.echo())
		}

		pad := []byte{lspping.PadCopy, 1, 2}
		reply = egress.ask(newEcho(func(p *echoRequest) { p.Pad, p.ReplyTOS = pad, new(uint8(0x20)) }))[0]
		if !bytes.Equal(reply.echo().Pad, pad) || reply.ip.TOS != 0x20 {
			s.Errorf("asked for the Pad and a TOS, got %+v %+v", reply.ip, reply.echo())
		}
		if reply = egress.ask(newEcho(func(p *echoRequest) { p.Pad = []byte{1, 1, 2} }))[0]; reply.echo().Pad != nil {
			s.Error("the Pad came back unasked")
		}
		if replies := egress.ask(newEcho(func(p *echoRequest) { p.ReplyMode = lspping.NoReply })); len(replies) > 0 {
			s.Error("a reply came unasked")
		}
		egress.wantCount(1)
	})
}

func TestRequestsThatAreDroppedWithoutAReply(t *testing.T) {
	onlyFrom9 := binding("c", ldp6, nil, func(b *lsp.Binding) { b.Match.Ingress = addr("192.0.2.9") })
	for name, c := range map[string]struct {
		probe  *echoRequest
		reason drop.Reason
	}{
		"egress/enabled is off":       {newEcho(fec(ldp4), labels()), drop.EgressDisabled},
		"bound for another ingress":   {newEcho(fec(ldp6), labels()), drop.EgressDisabled},
		"in transit":                  {newEcho(labels(999)), drop.InTransit},
		"a reply to the request port": {newEcho(func(p *echoRequest) { p.Type = lspping.Reply }), drop.EchoType},
		"TTL expiry asked for":        {newEcho(func(p *echoRequest) { p.Flags = lspping.OnlyOnTTLExpiry }), drop.EchoType},
		"from loopback":               {newEcho(func(p *echoRequest) { p.from = addr("127.0.0.1") }), drop.EchoSource},
		"from a group":                {newEcho(func(p *echoRequest) { p.from = addr("224.0.0.1") }), drop.EchoSource},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				egress := s.start(2, responderConfig(onlyFrom9))
				if replies := egress.ask(c.probe); len(replies) > 0 {
					s.Errorf("it answers %+v", replies[0].echo())
				}
				egress.wantDrops(c.reason, 1)
				egress.wantCount(0)
			})
		})
	}
}

func TestRFC7726_2_1_LimitsDropRequests(t *testing.T) {
	simulate(t, func(s *sim) {
		egress := s.start(2, responderConfig(func(c *setup) { c.Limits.MaxEgressSessions, c.Limits.EgressEchoRate = 2, 5 }))
		var replies int
		for range 8 {
			replies += len(egress.ask(newEcho(func(p *echoRequest) { p.Discriminator += 1 << replies })))
		}
		if egress.wantCount(2); replies != 2 {
			s.Errorf("%d replies", replies)
		}
		egress.wantDrops(drop.SessionLimit, 3)
		egress.wantDrops(drop.EchoRate, 3)

		s.pass(15 * time.Second)
		egress.wantCount(0) // Nobody answered them.
	})
}

func TestRFC8029_4_6_AReplyMustMatchARequest(t *testing.T) {
	simulate(t, func(s *sim) {
		ingress, _ := established(s)
		w := frame.Routed(netip.MustParseAddrPort("192.0.2.2:3503"), netip.AddrPortFrom(addr("192.0.2.1"), replyPort), 0)
		handle := ingress.only().LocalDiscriminator
		for _, header := range []lspping.Header{{Handle: handle + 1, Sequence: 1}, {Handle: handle, Sequence: 2}, {Handle: handle}} {
			header.Type, header.Code = lspping.Reply, lspping.NoMapping
			ingress.inject(w, (&lspping.Message{Header: header}).Append(nil))
		}
		if ingress.wantDrops(drop.EchoUnmatched, 3); len(ingress.changes()) > 0 {
			s.Errorf("the session became %+v", ingress.only())
		}
	})
}
