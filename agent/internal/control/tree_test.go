package control

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind/tree"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/ipudp"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// In these tests router 1 is the head, with a branch to each tail.
var (
	mldp      = lspping.MLDP{Root: addr("192.0.2.1"), Opaque: lspping.GenericLSPID(7)}
	rsvpTree6 = lspping.RSVPTree{P2MPID: 9, TunnelID: 7, Sender: addr("2001:db8::1"), ExtendedID: addr("2001:db8::1"), LSPID: 1}
	srTree    = lspping.SRTree{Root: addr("192.0.2.1"), TreeID: 7, InstanceID: 1}
	carrier   = netip.MustParsePrefix("198.18.7.0/24")
)

const (
	treeLabel mpls.Label = 500
	// headStart is a little more than a head's time in Down.
	headStart = 3100 * ms
)

func branch(to byte, label mpls.Label) spec.Path {
	return spec.Path{Push: frame.Push{Labels: mpls.Stack{label}}, Labels: label.String(), NextHop: netip.AddrFrom4([4]byte{192, 0, 2, to})}
}

func headOf(fec lspping.Tree, tails []byte, edits ...func(*tree.Head)) func(*setup) {
	return func(c *setup) {
		h := &tree.Head{
			Spec: tree.Spec{Params: fast, FEC: fec, Notify: true}, IPv6: fec.Address().Is6(),
			BootstrapInterval: 5 * time.Second, VerifyJitter: time.Second,
		}
		for _, id := range tails {
			h.Branches, h.Tails = append(h.Branches, branch(id, treeLabel)), append(h.Tails, branch(id, 0).NextHop)
		}
		c.Heads["tv"] = edited(h, edits)
	}
}

func tailOf(fec lspping.Tree, edits ...func(*tree.Tail)) func(*setup) {
	return func(c *setup) {
		t := edited(&tree.Tail{Spec: tree.Spec{Params: fast, FEC: fec, Notify: true}, Name: "tv", Labels: mpls.Stack{treeLabel}}, edits)
		c.Tails[t.Name] = t
	}
}

func silent(t *tree.Tail) { t.Notify = false }

func static(t *tree.Tail) {
	t.Bootstrap, t.Heads = tree.ByConfig, map[netip.Addr]bfd.Discriminator{addr("192.0.2.1"): 77}
}

func fixed(h *tree.Head) { h.Discriminator = 77 }

// grown returns a head and one active tail, router 2, both Up.
func grown(s *sim, edits ...func(*tree.Head)) (head, tail *router) {
	s.Helper()
	tail = s.start(2, config(tailOf(mldp)))
	head = s.start(1, config(headOf(mldp, []byte{2}, edits...)))
	s.pass(headStart + 2*time.Second)
	tail.wantUp(1, 0)
	tail.changes()
	s.forget()
	return head, tail
}

// records returns the tails that a head knows to be down.
func (r *router) records() (tails []netip.Addr) {
	for _, s := range r.Samples(func(s *status.Status) bool { return s.Kind == bus.MultipointClient }) {
		tails = append(tails, s.RemoteAddress)
	}
	slices.SortFunc(tails, netip.Addr.Compare)
	return tails
}

func (r *router) wantRecords(tails ...string) {
	r.sim.Helper()
	if got := fmt.Sprint(r.records()); got != fmt.Sprint(tails) {
		r.sim.Fatalf("the head has records of %s, want %v", got, tails)
	}
}

func along(p *packet) bool { return p.from == 1 && p.labelled() }

func multipoint(p *packet) bool { return along(p) && p.isBFD() }

func TestRFC9780_EachFECInEachEncapsulation(t *testing.T) {
	key := &spec.KeyChain{Keys: []spec.Key{{Key: bfd.Key{Type: bfd.KeyedSHA1, Secret: "secret"}}}}
	auth := spec.Auth{On: true, Chain: "k", Meticulous: true}
	keyed := func(c *setup) { c.KeyChains["k"] = key }
	for _, fec := range []lspping.Tree{mldp, rsvpTree6, srTree} {
		for _, bare := range []bool{false, true} {
			t.Run(fmt.Sprint(fec, " bare ", bare), func(t *testing.T) {
				simulate(t, func(s *sim) {
					tail := s.start(2, config(keyed, tailOf(fec, func(t *tree.Tail) { t.Auth = auth })))
					head := s.start(1, config(keyed, headOf(fec, []byte{2}, func(h *tree.Head) {
						h.Bare, h.Auth, h.SourcePort, h.Branches[0].Push.Entropy = bare, auth, 50505, 4711
					})))
					s.pass(headStart)
					tail.wantUp(1, 0)

					p := s.sent(1, multipoint)[0]
					if got := fmt.Sprint(p.labels[:3]); got != fmt.Sprintf("[{500 0 false 255} {7 0 false 255} {4711 0 %v 0}]", !bare) {
						s.Errorf("the labels are %s", got)
					}
					wantIP := p.ip.SrcPort == 50505 && p.ip.DstPort == 3784 && (ipudp.Dummy6.Contains(p.ip.Dst) || ipudp.Loopback4.Contains(p.ip.Dst))
					if wantIP == bare || bare != (p.channel == mpls.ChannelMultipointBFD) {
						s.Errorf("it sent %+v", p)
					}

					request := s.sent(1, (*packet).isEcho)[0]
					if request.labels[2].Label != 4711 || ipudp.Dummy6.Contains(request.ip.Dst) != fec.Address().Is6() || request.echo().FECs[0] != fec {
						s.Errorf("it bootstraps with %+v", request)
					}

					s.cut(along)
					s.pass(time.Second)
					if got := tail.wantReason(bus.Timeout); got.Multipoint.Notification != bus.Acknowledged {
						s.Errorf("%+v", got)
					}
					head.wantRecords(tail.only().LocalAddress.String())
					s.cut(nil)
					s.pass(4 * time.Second)
					tail.wantUp(1, 1)
					head.wantRecords()
				})
			})
		}
	}
}

func TestRFC8562_5_9_AHeadStartsDownAndSaysGoodbye(t *testing.T) {
	simulate(t, func(s *sim) {
		start := time.Now()
		tail := s.start(2, config(tailOf(mldp, static)))
		head := s.start(1, config(headOf(mldp, []byte{2}, fixed)))
		s.pass(2 * time.Second)
		tail.wantReason(bus.Starting)
		s.pass(3 * time.Second)
		stop := time.Now()
		head.Apply(config())
		s.pass(time.Minute)
		tail.wantReason(bus.PeerAdminDown)

		counts := make(map[bfd.State]int)
		for _, p := range s.sent(1, multipoint) {
			want := bfd.Packet{State: bfd.Down, Flags: bfd.Multipoint | bfd.Demand, DetectMult: 3, MyDiscriminator: 77, DesiredMinTx: time.Second}
			switch {
			case !p.at.Before(stop) && p.bfd().State != bfd.Up:
				want.State, want.Diagnostic = bfd.AdminDown, bfd.AdministrativelyDown
			case p.at.Sub(start) >= 3*time.Second:
				if want.State, want.DesiredMinTx, want.RequiredMinRx = bfd.Up, 100*ms, time.Second; counts[bfd.Up] < 3 {
					want.Flags |= bfd.Poll
				}
			}
			if counts[want.State]++; p.bfd() != want {
				s.Fatalf("after %v it sent %+v, want %+v", p.at.Sub(start), p.bfd(), want)
			}
		}
		if counts[bfd.Down] < 3 || counts[bfd.AdminDown] != 3 {
			s.Errorf("packets by state: %v", counts)
		}
	})
}

func TestRFC8562_5_10_AHeadAnnouncesASlowerRateAtTheOldOne(t *testing.T) {
	simulate(t, func(s *sim) {
		head, tail := grown(s, fixed)
		head.Apply(config(headOf(mldp, []byte{2}, fixed, func(h *tree.Head) { h.DesiredMinTx = 2 * time.Second })))
		s.pass(10 * time.Second)
		sent := s.sent(1, func(p *packet) bool { return multipoint(p) && p.bfd().DesiredMinTx == 2*time.Second })
		for i, p := range sent[1:] {
			gap, announcing := p.at.Sub(sent[i].at), i < 2
			if announcing != p.bfd().Flags.Has(bfd.Poll) || announcing != (gap <= 101*ms) {
				s.Errorf("packet %d came after %v with flags %#x", i+1, gap, p.bfd().Flags)
			}
		}
		// §5.11: the tail's own config plays no part.
		if tail.wantUp(1, 0); tail.only().Timers.DetectionTime != 6_000_000 {
			s.Errorf("the tail has %+v", tail.only().Timers)
		}
	})
}

func TestRFC8562_5_7_TailsAreKeyedBySourceDiscriminatorAndTree(t *testing.T) {
	simulate(t, func(s *sim) {
		other := func(t *tree.Tail) { t.Name, t.Labels = "radio", mpls.Stack{600} }
		tail := s.start(2, config(tailOf(mldp), tailOf(srTree, other)))
		s.start(1, config(headOf(mldp, []byte{2}, fixed)))
		s.start(3, config(headOf(mldp, []byte{2}, fixed)))
		s.start(4, config(headOf(srTree, nil, fixed, func(h *tree.Head) { h.Branches = []spec.Path{branch(2, 600)} })))
		s.pass(headStart)
		tail.wantUp(3, 0)

		// The first head's packets now come on the wrong tree, and count for nothing.
		s.cut(func(p *packet) bool { return p.from == 1 })
		up := bfd.Packet{State: bfd.Up, Flags: bfd.Multipoint | bfd.Demand, DetectMult: 3, MyDiscriminator: 77, DesiredMinTx: 100 * ms}
		for range 100 {
			tail.inject(frame.Channelled(mpls.ChannelMultipointBFD, addr("192.0.2.1"), branch(2, 600).Push, frame.Neighbour{}), up.Append(nil))
		}
		for _, session := range tail.sessions() {
			if (session.State == bus.Up) == (session.RemoteAddress == addr("192.0.2.1")) {
				s.Errorf("%s is %s", session.Name, session.State)
			}
		}
	})
}

func TestRFC9780_5_NotificationsUntilAFinal(t *testing.T) {
	simulate(t, func(s *sim) {
		head, tail := grown(s)
		s.cut(func(p *packet) bool { return p.from == 1 })
		s.pass(time.Minute)
		now := tail.wantReason(bus.Timeout)
		want := bfd.Packet{
			State: bfd.Down, Diagnostic: bfd.DetectionExpired, Flags: bfd.Poll, DetectMult: 3, DesiredMinTx: time.Second, RequiredMinRx: time.Second,
			MyDiscriminator: bfd.Discriminator(now.LocalDiscriminator), YourDiscriminator: bfd.Discriminator(head.named("tv").LocalDiscriminator),
		}
		sent, gaps := s.sent(2, anything), make(map[time.Duration]bool)
		for i, p := range sent {
			gap := p.at.Sub(sent[max(0, i-1)].at)
			if gaps[gap] = true; p.bfd() != want || p.ip.DstPort != 4784 || i < 3 && gap != 0 || i >= 3 && (gap < 750*ms || gap > 1001*ms) {
				s.Fatalf("notification %d, after %v, is %+v to %+v", i, gap, p.bfd(), p.ip)
			}
		}
		if len(sent) < 60 || len(gaps) < 20 || now.Multipoint.Notification != bus.Sending {
			s.Errorf("%d notifications with %d different gaps; %+v", len(sent), len(gaps), now.Multipoint)
		}

		s.cut(along) // Now the Finals get through.
		s.pass(2 * time.Second)
		final := s.sent(1, routed)[0]
		if p := final.bfd(); p.Flags != bfd.Final || p.MyDiscriminator != want.YourDiscriminator || p.YourDiscriminator != want.MyDiscriminator || final.ip.DstPort != 4784 {
			s.Errorf("the Final is %+v to %+v", p, final.ip)
		}
		s.forget()
		s.pass(time.Minute)
		if tail.wantReason(bus.Timeout); len(s.sent(2, anything)) > 0 {
			s.Error("it goes on after the Final")
		}
		head.wantRecords("192.0.2.2")
	})
}

func TestRFC9780_5_NotificationsEndWithTheDefect(t *testing.T) {
	simulate(t, func(s *sim) {
		_, tail := grown(s)
		s.cut(anything)
		s.pass(5 * time.Second)
		s.cut(routed)
		s.pass(100 * ms)
		s.forget()
		s.pass(time.Minute)
		if tail.wantUp(1, 1); len(s.sent(2, anything)) > 0 {
			s.Error("it goes on after recovering")
		}
	})
}

func TestRFC8563_6_8_SilenceNeedsOnlyOneSidesWish(t *testing.T) {
	for name, c := range map[string][2]*setup{
		"silent tail":       {config(headOf(mldp, []byte{2})), config(tailOf(mldp, silent))},
		"head does not ask": {config(headOf(mldp, []byte{2}, func(h *tree.Head) { h.Notify = false })), config(tailOf(mldp))},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				tail, _ := s.start(2, c[1]), s.start(1, c[0])
				s.pass(headStart + 2*time.Second)
				s.cut(along)
				s.pass(10 * time.Minute)
				if tail.wantReason(bus.Timeout); len(s.sent(2, anything)) > 0 {
					s.Errorf("it sent %+v", s.sent(2, anything)[0])
				}
			})
		})
	}
}

func TestRFC9780_5_NotificationWithoutIP(t *testing.T) {
	simulate(t, func(s *sim) {
		back := func(label mpls.Label) func(*tree.Tail) {
			return func(t *tree.Tail) { t.Return = new(branch(1, label)) }
		}
		known, _ := s.start(2, config(tailOf(mldp, back(702)))), s.start(3, config(tailOf(mldp, back(703))))
		head := s.start(1, config(binding("other", ldp4, mpls.Stack{703}), headOf(mldp, []byte{2, 3}, func(h *tree.Head) {
			h.Returns = map[mpls.Label]netip.Addr{702: addr("192.0.2.2")}
		})))
		s.pass(headStart + 2*time.Second)
		s.forget()
		before := head.Drops.Of(drop.UnknownTail)
		s.cut(along)
		s.pass(500 * ms)
		head.wantRecords("192.0.2.2")
		head.wantDrops(drop.UnknownTail, before+3)
		if p := s.sent(2, anything)[0]; p.channel != mpls.ChannelBFD || len(p.payload) != bfd.HeaderSize || known.only().Multipoint.Notification != bus.Acknowledged {
			s.Errorf("it sent %+v, and is %+v", p, known.only())
		}
	})
}

func TestAUnicastPacketDoesNotLiftATail(t *testing.T) {
	simulate(t, func(s *sim) {
		_, tail := grown(s, fixed)
		s.cut(anything)
		s.pass(time.Second)
		p := bfd.Packet{State: bfd.Up, Flags: bfd.Final, DetectMult: 3, MyDiscriminator: 77, YourDiscriminator: bfd.Discriminator(tail.only().LocalDiscriminator)}
		tail.inject(frame.Routed(netip.MustParseAddrPort("192.0.2.1:50000"), netip.MustParseAddrPort("192.0.2.2:4784"), 0), p.Append(nil))
		if got := tail.wantReason(bus.Timeout).Multipoint.Notification; got != bus.Acknowledged {
			s.Errorf("the notification is %q", got)
		}
	})
}

func TestEachRuleClearsARecord(t *testing.T) {
	deafToPolls := func(p *packet) bool { return p.from == 2 && p.isBFD() }
	for name, clearIt := range map[string]func(*sim, *router){
		"an answer to a Poll": func(s *sim, _ *router) { s.cut(nil); s.pass(11 * time.Second) },
		"a verification": func(s *sim, head *router) {
			s.cut(deafToPolls)
			head.Apply(config(headOf(mldp, []byte{2}, func(h *tree.Head) { h.VerifyInterval = time.Minute })))
			s.pass(62 * time.Second)
		},
		"its lifetime": func(s *sim, _ *router) { s.cut(deafToPolls); s.pass(time.Hour) },
		"the head going down": func(s *sim, head *router) {
			head.Apply(config(headOf(mldp, []byte{2}, func(h *tree.Head) { h.AdminDown = true })))
			s.pass(10 * ms)
		},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				head, _ := grown(s)
				s.cut(along)
				s.pass(5 * time.Minute)
				head.wantRecords("192.0.2.2")
				clearIt(s, head)
				head.wantRecords()
			})
		})
	}
}

func TestAStormNeitherDelaysTheHeadNorStarvesATail(t *testing.T) {
	t.Run("just over", func(t *testing.T) { stormOfTails(t, 1000, 1) })
	t.Run("tenfold", func(t *testing.T) { stormOfTails(t, 50, 9*150) })
}

// stormOfTails has as many tails as a head records, and a surplus, notify it at once. The records take 3 s to answer.
func stormOfTails(t *testing.T, finalRate, surplus int) {
	simulate(t, func(s *sim) {
		tails := 3 * finalRate
		head := s.start(1, config(headOf(mldp, []byte{2}, fixed), func(c *setup) { c.TreeLimits.FinalRate, c.TreeLimits.MaxTailRecords = finalRate, tails }))
		s.pass(headStart)
		s.forget()
		notification := (&bfd.Packet{State: bfd.Down, Flags: bfd.Poll, DetectMult: 3, MyDiscriminator: 5, YourDiscriminator: 77}).Append(nil)
		notify := func(i int) {
			w := frame.Routed(netip.AddrPortFrom(netip.AddrFrom4([4]byte{198, 18, byte(i >> 8), byte(i)}), 50000), netip.MustParseAddrPort("192.0.2.1:4784"), 0)
			head.deliver(frame.Out{Data: w.Append(nil, notification)}, bfd.PortMultihop)
		}
		for i := range tails + surplus {
			notify(i)
		}
		for range 3010 { // One tail never lets up.
			notify(0)
			s.pass(ms)
		}

		answered := make(map[netip.Addr]bool)
		finals := s.sent(1, routed)
		for _, p := range finals {
			answered[p.ip.Dst] = true
		}
		if len(answered) != tails || len(finals) > tails+finalRate/50 || len(head.records()) != tails || !head.named("tv").Multipoint.LimitReached {
			s.Errorf("%d Finals to %d tails; %d records", len(finals), len(answered), len(head.records()))
		}
		head.wantDrops(drop.TailLimit, uint64(surplus))
		own := s.sent(1, multipoint)
		for i, p := range own[1:] {
			if gap := p.at.Sub(own[i].at); gap > 101*ms {
				s.Fatalf("its own packets have a gap of %v", gap)
			}
		}
	})
}

func TestRFC9780_5_FailuresReachTheControlPlaneAtALimitedRate(t *testing.T) {
	simulate(t, func(s *sim) {
		const rate, room = 10, 20
		head := s.start(1, config(headOf(mldp, []byte{2}, fixed), func(c *setup) { c.TreeLimits.FinalRate, c.TreeLimits.MaxTailRecords = rate, room }))
		s.pass(headStart)
		head.changes()
		w := frame.Routed(netip.MustParseAddrPort("192.0.2.2:50000"), netip.MustParseAddrPort("192.0.2.1:4784"), 0)
		notify := func(from bfd.Discriminator) {
			head.inject(w, (&bfd.Packet{State: bfd.Down, Flags: bfd.Poll, DetectMult: 3, MyDiscriminator: from, YourDiscriminator: 77}).Append(nil))
		}
		for i := range bfd.Discriminator(200) { // For a second, each is of a new failure.
			notify(1 + i)
		}
		passed := len(slices.DeleteFunc(head.changes(), func(c change) bool { return c.name == "tv" }))
		if head.wantDrops(drop.TailLimit, uint64(200-passed)); passed < room || passed > room+rate {
			s.Errorf("%d failures were passed on", passed)
		}

		s.pass(750 * ms)
		if notify(200); head.named("tv tail 192.0.2.2").RemoteDiscriminator != 200 {
			s.Error("the repeat of the last one was turned away too")
		}
	})
}

func TestRFC9780_4_1_OnlyAValidRequestMakesATail(t *testing.T) {
	oldMapping := func(p *echoRequest) { p.Unknown = []lspping.TLV{{Type: 2, Value: make([]byte, 16)}} }
	for name, c := range map[string]struct {
		request *echoRequest
		code    lspping.ReturnCode
	}{
		"its tree":               {newEcho(fec(mldp), labels(treeLabel)), lspping.Egress},
		"another tree":           {newEcho(fec(srTree), labels(treeLabel)), lspping.NoMapping},
		"another label":          {newEcho(fec(mldp), labels(100)), lspping.WrongLabel},
		"an old mapping":         {newEcho(fec(mldp), labels(treeLabel), oldMapping), lspping.Egress}, // RFC 6425 §3.5
		"the same, for no tree":  {newEcho(fec(ldp4), oldMapping), lspping.Malformed},
		"another TLV, not known": {newEcho(fec(mldp), labels(treeLabel), func(p *echoRequest) { p.Unknown = []lspping.TLV{{Type: 999}} }), lspping.NotUnderstood},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				tail := s.start(2, config(tailOf(mldp), binding("a", ldp4, label100)))
				if got := tail.ask(c.request)[0].echo().Code; got != c.code {
					s.Fatalf("got %v, want %v", got, c.code)
				}
				if c.code != lspping.Egress {
					tail.wantCount(0)
				} else if got := tail.only(); got.Kind != bus.MultipointTail || got.FEC != mldp.String() || got.RemoteAddress != c.request.from || got.RemoteDiscriminator != 0xcafe {
					s.Errorf("it made %+v", got.Session)
				}
			})
		})
	}
}

func TestRFC9780_4_1_RequestsAreFarRarerThanBFD(t *testing.T) {
	simulate(t, func(s *sim) {
		grown(s, func(h *tree.Head) { h.VerifyInterval = time.Minute })
		s.pass(5 * time.Minute)
		verifications := s.sent(1, func(p *packet) bool { return p.isEcho() && p.echo().ReplyMode == lspping.ReplyUDP })
		if requests, packets := s.sent(1, (*packet).isEcho), s.sent(1, multipoint); len(verifications) < 5 || len(verifications) > 6 || 40*len(requests) > len(packets) {
			s.Errorf("%d verifications among %d requests, and %d BFD packets", len(verifications), len(requests), len(packets))
		}
	})
}

func TestRFC9780_4_1_LateTailsJoinAndDisturbNobody(t *testing.T) {
	simulate(t, func(s *sim) {
		head, first := grown(s)
		head.Apply(config(headOf(mldp, []byte{2, 3})))
		s.pass(time.Minute)
		late := s.start(3, config(tailOf(mldp)))
		s.pass(5100 * ms)
		late.wantUp(1, 0)
		head.Apply(config(headOf(mldp, []byte{2})))
		s.pass(time.Minute)
		if changes := first.changes(); len(changes) > 0 {
			s.Errorf("the first tail saw %+v", changes)
		}
		for _, p := range s.sent(1, (*packet).isEcho) {
			if m := p.echo(); m.ReplyMode != lspping.NoReply || m.Discriminator == 0 || m.FECs[0] != mldp {
				s.Fatalf("it sent %+v", m)
			}
		}
	})
}

func TestTailsOfAHeadThatRestartsOrLeaves(t *testing.T) {
	simulate(t, func(s *sim) {
		head, tail := grown(s)
		head.kill()
		head = s.start(1, config(headOf(mldp, []byte{2})))
		s.pass(10 * time.Second)
		tail.wantUp(1, 0)

		// The same discriminator waits until its last user has gone.
		for _, fec := range []lspping.Tree{srTree, mldp} {
			head.Apply(config(headOf(fec, []byte{2}, fixed)))
			s.pass(10 * time.Second)
		}
		if tail.wantUp(1, 0); tail.only().RemoteDiscriminator != 77 {
			s.Errorf("%+v", tail.only())
		}

		head.Apply(config())
		s.pass(16 * time.Second)
		tail.wantCount(0)
	})
}

func TestRFC9026_BGPMakesAndRemovesTails(t *testing.T) {
	simulate(t, func(s *sim) {
		byBGP := func(t *tree.Spec) { t.Bootstrap, t.Prefix = tree.ByBGP, carrier }
		tail := s.start(2, config(tailOf(mldp, func(t *tree.Tail) { byBGP(&t.Spec) })))
		head := s.start(1, config(headOf(mldp, []byte{2}, func(h *tree.Head) { byBGP(&h.Spec) })))
		s.pass(headStart)
		tail.wantCount(0)
		if p := s.sent(1, anything)[0]; len(s.sent(1, (*packet).isEcho)) > 0 || p.ip.Dst != addr("127.0.0.1") {
			s.Errorf("it sent %+v", p)
		}

		tail.Learn(carrier, []tree.HeadID{head.bgp[carrier]})
		s.pass(time.Second)
		tail.wantUp(1, 0)
		tail.changes()
		s.forget()
		tail.Learn(carrier, nil)
		s.pass(time.Second)
		if got := tail.changes(); len(got) != 1 || got[0].state != "" || len(s.sent(2, anything)) > 0 {
			s.Errorf("a withdrawal gave %+v", got)
		}
		if head.Apply(config()); len(head.bgp) > 0 {
			s.Errorf("it still announces %v", head.bgp)
		}
	})
}

func TestRFC6425_ATreeIsVerified(t *testing.T) {
	simulate(t, func(s *sim) {
		s.start(2, config(tailOf(mldp)))
		third := s.start(3, config(tailOf(mldp)))
		head := s.start(1, config(headOf(mldp, []byte{2, 3}, func(h *tree.Head) { h.VerifyInterval = time.Minute })))
		wantVerdict := func(result bus.Verdict, detail string) {
			s.Helper()
			s.forget()
			s.pass(70 * time.Second)
			if got := head.named("tv").Verification; got.Result != result || !strings.Contains(got.Detail, detail) {
				s.Fatalf("got %+v, want %s: %s", got, result, detail)
			}
		}
		wantVerdict(bus.Verified, "")
		request := s.sent(1, func(p *packet) bool { return p.isEcho() && p.echo().ReplyMode == lspping.ReplyUDP })[0]
		reply := s.sent(2, (*packet).isEcho)[0]
		if wait := reply.at.Sub(request.at); request.echo().Jitter != time.Second || wait <= 0 || wait > time.Second || reply.echo().Received != request.echo().Sent {
			s.Errorf("%+v was answered after %v with %+v", request.echo(), wait, reply.echo())
		}

		// A tail whose reply was lost is asked alone, and only it answers.
		s.cut(func(p *packet) bool { return p.to == 3 && p.isEcho() && p.echo().Jitter > 0 })
		wantVerdict(bus.Verified, "")
		alone := s.sent(1, func(p *packet) bool { return p.isEcho() && p.echo().Responder.Address == addr("192.0.2.3") })[0].echo().Sequence
		if len(s.sent(2, func(p *packet) bool { return p.isEcho() && p.echo().Sequence == alone })) > 0 {
			s.Error("another tail answered too")
		}

		s.cut(func(p *packet) bool { return p.from == 3 })
		wantVerdict(bus.NoReply, "1 of 2 tails did not reply, such as 192.0.2.3")
		s.cut(nil)
		third.Apply(config(tailOf(srTree)))
		wantVerdict(bus.Mismatch, "192.0.2.3 answers: no mapping")
	})
}

func TestBadMultipointPacketsAreCountedAndMoveNothing(t *testing.T) {
	simulate(t, func(s *sim) {
		head, tail := grown(s, fixed)
		tail.Apply(config(tailOf(mldp), binding("a", ldp4, label100)))
		good := frame.Channelled(mpls.ChannelMultipointBFD, addr("192.0.2.1"), branch(2, treeLabel).Push, frame.Neighbour{})
		down := bfd.Packet{State: bfd.Down, Flags: bfd.Multipoint | bfd.Demand, DetectMult: 3, MyDiscriminator: 77, DesiredMinTx: time.Second}
		for _, c := range []struct {
			reason drop.Reason
			damage func(*frame.Wrapping, *bfd.Packet)
		}{
			{drop.SourceAddress, func(w *frame.Wrapping, _ *bfd.Packet) { w.Trail = "" }},
			{drop.SourceAddress, func(w *frame.Wrapping, _ *bfd.Packet) { w.Trail = w.Trail[:11] }},
			{drop.SourceAddress, func(w *frame.Wrapping, _ *bfd.Packet) { w.Trail = "\x01" + w.Trail[1:] }},
			{drop.SourceAddress, func(w *frame.Wrapping, _ *bfd.Packet) { w.Trail = w.Trail[:7] + "\x02" + w.Trail[8:] }},
			{drop.ChannelHeader, func(w *frame.Wrapping, _ *bfd.Packet) { w.Lead = w.Lead[:8] + "\x11" + w.Lead[9:] }},
			{drop.Multipoint, func(_ *frame.Wrapping, p *bfd.Packet) { p.YourDiscriminator = 1 }},
			{drop.Multipoint, func(_ *frame.Wrapping, p *bfd.Packet) { p.Flags = 0 }},
			{drop.MultipointInit, func(_ *frame.Wrapping, p *bfd.Packet) { p.State = bfd.Init }},
			{drop.NoSession, func(_ *frame.Wrapping, p *bfd.Packet) { p.MyDiscriminator++ }},
			{drop.UnknownTree, func(w *frame.Wrapping, _ *bfd.Packet) {
				*w = frame.Channelled(mpls.ChannelMultipointBFD, addr("192.0.2.1"), branch(2, 100).Push, frame.Neighbour{})
			}},
		} {
			w, p, before := good, down, tail.Drops.Of(c.reason)
			c.damage(&w, &p)
			tail.inject(w, p.Append(nil))
			tail.wantDrops(c.reason, before+1)
			tail.wantUp(1, 0)
		}

		stray := bfd.Packet{State: bfd.Down, Flags: bfd.Poll, DetectMult: 3, MyDiscriminator: 5, YourDiscriminator: 78}
		head.inject(frame.Routed(netip.MustParseAddrPort("192.0.2.2:50000"), netip.MustParseAddrPort("192.0.2.1:4784"), 0), stray.Append(nil))
		head.wantDrops(drop.NoSession, 1)
		head.wantRecords()
	})
}

func TestTailsThatRequestsCreateAreCappedAndExpire(t *testing.T) {
	simulate(t, func(s *sim) {
		tail := s.start(2, config(tailOf(mldp), func(c *setup) { c.TreeLimits.MaxTailSessions = 2 }))
		for heads := 1; heads <= 20; heads++ {
			tail.ask(newEcho(fec(mldp), labels(treeLabel), func(p *echoRequest) { p.from = netip.AddrFrom4([4]byte{192, 0, 2, byte(4 + heads)}) }))
			tail.wantCount(min(heads, 2))
			tail.wantDrops(drop.SessionLimit, uint64(max(heads-2, 0)))
		}
		s.pass(15 * time.Second)
		tail.wantCount(0)
	})
}
