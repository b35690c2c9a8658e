package control

import (
	"net/netip"
	"reflect"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// tracingTree makes the request that a head sends in a trace.
func tracingTree(tree lspping.Tree, ttl uint8) func(*echoRequest) {
	return func(p *echoRequest) {
		p.Flags, p.FECs, p.Discriminator = lspping.ValidateFEC|lspping.OnlyOnTTLExpiry, []lspping.FEC{tree}, 0
		p.push = frame.Push{Labels: mpls.Stack{treeLabel}, TTLs: []uint8{ttl}}
		p.Mappings = []lspping.Mapping{{Interface: lspping.AllRouters(false)}}
	}
}

func onlyFrom(address string, onPath bool) func(*echoRequest) {
	return func(p *echoRequest) { p.Responder = lspping.Responder{Address: addr(address), OnPath: onPath} }
}

func TestRFC6425_4_2_1_WhatEachRouterOfATreeAnswers(t *testing.T) {
	rsvpTree := lspping.RSVPTree{P2MPID: 9, TunnelID: 7, Sender: addr("192.0.2.1"), ExtendedID: addr("192.0.2.1"), LSPID: 1}
	one := switching(treeLabel, towards(3, mpls.Stack{501}))
	two := switching(treeLabel, towards(3, mpls.Stack{501}), towards(4, mpls.Stack{502}))
	noMapping := func(p *echoRequest) { p.Mappings = nil }
	for name, c := range map[string]struct {
		router  *setup
		request *echoRequest
		// code is zero for no reply.
		code     lspping.ReturnCode
		mappings int
	}{
		"transit":                   {config(one), newEcho(tracingTree(mldp, 1)), lspping.LabelSwitched, 1},
		"branch":                    {config(two), newEcho(tracingTree(srTree, 1)), lspping.LabelSwitched, 2},
		"off the tree":              {config(), newEcho(tracingTree(mldp, 1)), lspping.NoLabelEntry, 0},
		"leaf":                      {config(tailOf(mldp)), newEcho(tracingTree(mldp, 1)), lspping.Egress, 0},
		"bud":                       {config(two, tailOf(mldp)), newEcho(tracingTree(mldp, 1)), lspping.Egress, 2},
		"bud, with TTL left":        {config(two, tailOf(mldp)), newEcho(tracingTree(mldp, 2)), 0, 0},
		"bud, pinged":               {config(two, tailOf(mldp)), newEcho(tracingTree(mldp, 1), noMapping), lspping.Egress, 0},
		"bud, by its node address":  {config(two, tailOf(srTree)), newEcho(tracingTree(srTree, 1), onlyFrom("192.0.2.2", false)), lspping.Egress, 2},
		"bud, by another's":         {config(two, tailOf(srTree)), newEcho(tracingTree(srTree, 1), onlyFrom("192.0.2.3", false)), 0, 0},
		"bud, as an RSVP egress":    {config(two, tailOf(rsvpTree)), newEcho(tracingTree(rsvpTree, 1), onlyFrom("192.0.2.2", true)), lspping.Egress, 0},
		"RFC 9961 3.1.1: SR egress": {config(tailOf(srTree)), newEcho(tracingTree(srTree, 1), onlyFrom("192.0.2.2", true)), 0, 0},
		"RFC 9961 3.1.2: another instance": {
			config(tailOf(srTree)), newEcho(tracingTree(lspping.SRTree{Root: srTree.Root, TreeID: srTree.TreeID, InstanceID: 2}, 1)), lspping.NoMapping, 0,
		},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				var got lspping.Message
				if replies := s.start(2, c.router).ask(c.request); len(replies) > 0 {
					got = replies[0].echo()
				}
				if got.Code != c.code || len(got.Mappings) != c.mappings {
					s.Fatalf("got %+v", got)
				}
				for _, m := range got.Mappings {
					if (m.Code == lspping.LabelSwitched) != (c.code == lspping.Egress) { // RFC 8029 §3.4
						s.Errorf("a branch has the code %d", m.Code)
					}
				}
			})
		})
	}
}

func TestRFC4379_3_3_AnOldMappingIsAnsweredInKind(t *testing.T) {
	simulate(t, func(s *sim) {
		router, addresses := s.start(2, transitConfig()), []byte{2, 0, 4, 0, 127, 0, 0, 9}
		old := func(m *lspping.Mapping) { m.Old, m.Multipath = true, addresses }
		got := router.ask(newEcho(expiring(mpls.Stack{310}, old), fec(ldp4)))[0].echo()
		want := []lspping.Mapping{{Old: true, MTU: 1500, Interface: linkOf("198.18.1.3"), Labels: mpls.Stack{311}, Multipath: addresses}}
		if got.Code != lspping.LabelSwitched || !reflect.DeepEqual(got.Mappings, want) {
			s.Errorf("in transit: %+v", got)
		}
		got = router.ask(newEcho(expiring(mpls.Stack{310}, old, func(m *lspping.Mapping) { m.Link = addr("198.18.2.2") })))[0].echo()
		if got.Code != lspping.DownstreamMismatch {
			s.Errorf("by another interface: %+v", got)
		}
		got = router.ask(newEcho(expiring(label100, old)))[0].echo()
		if got.Code != lspping.Egress || len(got.Mappings) > 0 {
			s.Errorf("at the egress: %+v", got)
		}
	})
}

func TestTheMulticastEtherTypeIsTakenOnlyOnTrees(t *testing.T) {
	simulate(t, func(s *sim) {
		tail := s.start(2, config(tailOf(mldp, static), binding("a", rsvp4, label100)))
		send := func(label mpls.Label, port uint16, payload []byte) {
			to := netip.AddrPortFrom(addr("127.0.0.1"), port)
			w := frame.Labelled(netip.MustParseAddrPort("192.0.2.1:50000"), to, frame.Push{Labels: mpls.Stack{label}}, frame.Neighbour{})
			w.Exit.EtherType = mpls.MulticastEtherType
			tail.inject(w, payload)
		}
		up := bfd.Packet{State: bfd.Up, Flags: bfd.Multipoint | bfd.Demand, DetectMult: 3, MyDiscriminator: 77, DesiredMinTx: 100 * ms}
		for range 100 {
			send(treeLabel, bfd.PortSingleHop, up.Append(nil))
			s.pass(90 * ms)
		}
		if tail.wantUp(1, 0); tail.only().PacketPath != s.path {
			s.Errorf("the tail is on %s: %s", tail.only().PacketPath, tail.only().PacketPathDetail)
		}

		send(treeLabel, lspping.Port, newEcho(fec(mldp), func(p *echoRequest) { p.Discriminator = 0 }).Append(nil))
		send(label100[0], lspping.Port, newEcho().Append(nil))
		if replies := s.sent(2, (*packet).isEcho); len(replies) != 1 || replies[0].echo().Code != lspping.Egress {
			s.Errorf("%d replies", len(replies))
		}
		tail.wantDrops(drop.UnknownTree, 1)
		s.pass(time.Second)
		tail.wantReason(bus.Timeout)
	})
}
