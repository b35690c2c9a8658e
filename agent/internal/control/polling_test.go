package control

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind/tree"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

const tailTimeout = 5 * time.Second

func polling(h *tree.Head) { h.TailTimeout = tailTimeout }

// polled returns a head that keeps asking an active tail, router 2, and a silent one, router 3.
func polled(s *sim) (head, active *router) {
	s.Helper()
	active = s.start(2, config(tailOf(mldp)))
	s.start(3, config(tailOf(mldp, silent)))
	head = s.start(1, config(headOf(mldp, []byte{2, 3}, fixed, polling)))
	s.pass(headStart + 2*time.Second)
	head.wantTail(2, "", bus.AnswersBFD)
	head.wantTail(3, "", bus.AnswersLSPPing)
	head.changes()
	s.forget()
	return head, active
}

// wantTail checks a head's record of a tail. It is up if there is no reason.
func (r *router) wantTail(id byte, reason bus.Reason, answers bus.Answers) {
	r.sim.Helper()
	got := r.named(fmt.Sprintf("tv tail 192.0.2.%d", id))
	if got.Reason != reason || (got.State == bus.Up) != (reason == "") || got.Multipoint.Answers != answers {
		r.sim.Fatalf("tail %d is %s (%s) and answers %q, want %q and %q", id, got.State, got.Reason, got.Multipoint.Answers, reason, answers)
	}
}

func isPoll(p *packet) bool { return p.isBFD() && p.bfd().Flags.Has(bfd.Poll) }

func TestRFC8563_5_2_2_ATailIsUpWhileItAnswers(t *testing.T) {
	for name, cut := range map[string]func(*packet) bool{
		"both ways":         anything,
		"only the way back": func(p *packet) bool { return p.to == 1 },
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				head, _ := polled(s)
				s.cut(cut)
				s.pass(tailTimeout - 250*ms)
				head.wantTail(2, bus.Timeout, bus.AnswersBFD)
				head.wantTail(3, bus.Timeout, bus.AnswersLSPPing)
				s.cut(nil)
				s.pass(3 * time.Second)
				head.wantTail(2, "", bus.AnswersBFD)
				head.wantTail(3, "", bus.AnswersLSPPing)
			})
		})
	}
}

func TestANotificationComesBeforeTheTimeoutAndLastsUntilAnAnswer(t *testing.T) {
	simulate(t, func(s *sim) {
		head, _ := polled(s)
		s.cut(along)
		s.pass(time.Second)
		head.wantTail(2, bus.PeerDown, bus.AnswersBFD)
		s.forget()
		s.pass(time.Minute)
		head.wantTail(2, bus.PeerDown, bus.AnswersBFD)
		if polls := s.sent(1, func(p *packet) bool { return routed(p) && isPoll(p) }); len(polls) > 0 {
			s.Errorf("a tail that is down was told Up: %+v", polls[0].bfd())
		}
		s.cut(nil)
		s.pass(3 * time.Second)
		head.wantTail(2, "", bus.AnswersBFD)
	})
}

func TestRFC8563_6_10_ATailThatMissesAPollIsPolledAlone(t *testing.T) {
	simulate(t, func(s *sim) {
		head, tail := polled(s)
		s.cut(func(p *packet) bool { return p.to == 2 && multipoint(p) && isPoll(p) })
		s.pass(2500 * ms)
		s.cut(func(p *packet) bool { return p.from == 2 })
		head.wantTail(2, "", bus.AnswersBFD)
		want := bfd.Packet{
			State: bfd.Up, Flags: bfd.Poll | bfd.Demand, DetectMult: 3, DesiredMinTx: 100 * ms, RequiredMinRx: 200 * ms,
			MyDiscriminator: 77, YourDiscriminator: bfd.Discriminator(tail.only().LocalDiscriminator),
		}
		unicast := func(p *packet) bool { return routed(p) && isPoll(p) }
		if sent := s.sent(1, unicast); len(sent) != 1 || sent[0].bfd() != want || sent[0].ip.DstPort != bfd.PortMultihop {
			s.Fatalf("it sent %+v, want one with %+v", sent, want)
		}

		// That Poll could have kept it Up over a broken tree, so it gets no other.
		s.pass(10 * time.Second)
		if head.wantTail(2, bus.Timeout, bus.AnswersBFD); len(s.sent(1, unicast)) != 1 {
			s.Errorf("it sent %d", len(s.sent(1, unicast)))
		}
	})
}

func TestRFC8563_6_9_PollsKeepToTheIntervals(t *testing.T) {
	simulate(t, func(s *sim) {
		slow := func(h *tree.Head) { h.DesiredMinTx = 400 * ms }
		s.start(2, config(tailOf(mldp)))
		s.start(1, config(headOf(mldp, []byte{2}, polling, slow)))
		s.pass(10 * time.Second)
		s.forget()
		s.cut(func(p *packet) bool { return p.to == 1 })
		s.pass(10 * time.Second)
		for least, way := range map[time.Duration]func(*packet) bool{400 * ms: along, time.Second: routed} {
			polls := s.sent(1, func(p *packet) bool { return way(p) && isPoll(p) })
			if len(polls) < 2 {
				s.Fatalf("it sent only %d Polls", len(polls))
			}
			for i, p := range polls[1:] {
				if gap := p.at.Sub(polls[i].at); gap < least {
					s.Errorf("a Poll came after %v, want %v", gap, least)
				}
			}
		}
	})
}

func TestPollingLeavesHeadsAndTailsInTheKernel(t *testing.T) {
	key := &spec.KeyChain{Keys: []spec.Key{{Key: bfd.Key{Type: bfd.KeyedSHA1, Secret: "secret"}}}}
	keyed := func(c *setup) { c.KeyChains["k"] = key }
	for name, auth := range map[string]spec.Auth{"plain": {}, "keyed": {On: true, Chain: "k"}} {
		t.Run(name, func(t *testing.T) {
			simulateOn(t, bus.Kernel, func(s *sim) {
				tail := s.start(2, config(keyed, tailOf(mldp, func(t *tree.Tail) { t.Auth = auth })))
				head := s.start(1, config(keyed, headOf(mldp, []byte{2}, polling, func(h *tree.Head) { h.Auth = auth })))
				s.pass(10 * time.Second)
				head.changes()
				tail.changes()
				records := func() string {
					return fmt.Sprint(head.left, tail.left) // These are pointers, which each new record replaces.
				}
				before := records()
				s.pass(2 * time.Minute)
				head.wantTail(2, "", bus.AnswersBFD)
				if changes := append(head.changes(), tail.changes()...); len(changes) > 0 || records() != before {
					s.Errorf("the changes are %+v, and the records for the next run went from %s to %s", changes, before, records())
				}
				if head.named("tv").PacketPath != bus.Kernel || tail.only().PacketPath != bus.Kernel {
					s.Errorf("the head is %+v, and the tail %+v", head.named("tv"), tail.only())
				}
			})
		})
	}
}

func TestOnlyAFreshAuthenticAnswerCounts(t *testing.T) {
	key := &spec.KeyChain{Keys: []spec.Key{{Key: bfd.Key{Type: bfd.KeyedSHA1, Secret: "secret"}}}}
	auth, keyed := spec.Auth{On: true, Chain: "k", Meticulous: true}, func(c *setup) { c.KeyChains["k"] = key }
	simulate(t, func(s *sim) {
		s.start(2, config(keyed, tailOf(mldp, func(t *tree.Tail) { t.Auth = auth })))
		head := s.start(1, config(keyed, headOf(mldp, []byte{2}, fixed, polling, func(h *tree.Head) { h.Auth = auth })))
		s.pass(10 * time.Second)
		old := s.sent(2, (*packet).isBFD)[0]
		s.cut(anything)
		unsigned := bfd.Packet{State: bfd.Up, Flags: bfd.Final, DetectMult: 3, MyDiscriminator: 5, YourDiscriminator: 77}
		for range 8 {
			head.deliver(old.frame, bfd.PortMultihop)
			head.inject(frame.Routed(netip.MustParseAddrPort("192.0.2.2:50000"), netip.MustParseAddrPort("192.0.2.1:4784"), 0), unsigned.Append(nil))
			s.pass(450 * ms)
		}
		s.pass(time.Second)
		head.wantTail(2, bus.Timeout, bus.AnswersBFD)
		head.wantDrops(drop.AuthMissing, 8)
		head.wantDrops(drop.AuthSequence, 8)
	})
}

func TestATailMayAnswerFromAnotherAddress(t *testing.T) {
	simulate(t, func(s *sim) {
		known := func(h *tree.Head) {
			h.Tails = []netip.Addr{addr("192.0.2.102"), addr("192.0.2.103")}
			h.OtherAddresses = map[netip.Addr]netip.Addr{addr("192.0.2.2"): h.Tails[0], addr("192.0.2.3"): h.Tails[1]}
		}
		s.start(2, config(tailOf(mldp)))
		s.start(3, config(tailOf(mldp, silent)))
		head := s.start(1, config(headOf(mldp, []byte{2, 3}, polling, known)))
		s.pass(time.Minute)
		head.wantTail(102, "", bus.AnswersBFD)
		head.wantTail(103, "", bus.AnswersLSPPing)
		s.cut(along)
		s.pass(time.Second)
		head.wantTail(102, bus.PeerDown, bus.AnswersBFD)
	})
}

func TestATailThatIsAbsentOrRefusesIsNotUp(t *testing.T) {
	simulate(t, func(s *sim) {
		s.start(3, config(tailOf(srTree)))
		head := s.start(1, config(headOf(mldp, []byte{2, 3}, polling)))
		s.pass(headStart + time.Second)
		head.wantTail(2, bus.Starting, "")
		s.pass(tailTimeout)
		head.wantTail(2, bus.NoAnswer, "")
		if head.wantTail(3, bus.BootstrapFailed, bus.AnswersLSPPing); head.named("tv tail 192.0.2.3").Verification.Result != bus.Mismatch {
			s.Errorf("%+v", head.named("tv tail 192.0.2.3"))
		}
	})
}

func TestAHeadThatRestartsDoesNotTakeAnAcknowledgedTailForUp(t *testing.T) {
	simulate(t, func(s *sim) {
		head, _ := polled(s)
		s.cut(func(p *packet) bool { return along(p) && p.to == 2 })
		s.pass(time.Second)
		head.kill()
		head = s.start(1, head.config)
		s.pass(headStart + 2*tailTimeout)
		head.wantTail(2, bus.NoAnswer, "")
		head.wantTail(3, "", bus.AnswersLSPPing)
	})
}

func TestAHeadsOwnOverflowBlamesNoTail(t *testing.T) {
	simulate(t, func(s *sim) {
		head, _ := polled(s)
		s.cut(func(p *packet) bool {
			if p.to == 1 {
				head.Drops.Count(drop.QueueOverflow)
			}
			return p.to == 1
		})
		s.pass(2 * tailTimeout)
		s.cut(nil)
		s.pass(tailTimeout)
		if changes := head.changes(); len(changes) > 0 {
			s.Errorf("the head saw %+v", changes)
		}
	})
}

func TestAVerificationDoesNotNameATailThatWasRemoved(t *testing.T) {
	simulate(t, func(s *sim) {
		verified := func(h *tree.Head) { h.VerifyInterval = time.Minute }
		s.start(2, config(tailOf(mldp)))
		head := s.start(1, config(headOf(mldp, []byte{2, 3}, verified)))
		s.pass(15 * time.Second)
		if got := head.named("tv").Verification; got.Result != bus.NoReply {
			s.Fatalf("got %+v", got)
		}
		head.Apply(config(headOf(mldp, []byte{2}, verified)))
		if got := head.named("tv").Verification; got != (bus.Verification{}) {
			s.Errorf("got %+v", got)
		}
		s.pass(10 * time.Second)
		if got := head.named("tv").Verification; got.Result != bus.Verified {
			s.Errorf("got %+v", got)
		}
	})
}

func TestATailThatIsRemovedWhileDownLeavesNoTrace(t *testing.T) {
	for name, edit := range map[string]func(*tree.Head){"polled": polling, "not polled": func(*tree.Head) {}} {
		t.Run(name, func(t *testing.T) {
			simulate(t, func(s *sim) {
				head, _ := grown(s, edit)
				s.cut(func(p *packet) bool { return p.from == 1 }) // No Final arrives, so it goes on notifying.
				s.pass(time.Second)
				head.wantRecords("192.0.2.2")
				head.Apply(config(headOf(mldp, []byte{2}, edit, func(h *tree.Head) { h.Tails = nil })))
				s.pass(10 * time.Second)
				head.wantRecords()

				s.cut(nil)
				s.pass(time.Second)
				head.Apply(config(headOf(mldp, []byte{2}, edit)))
				s.pass(3 * time.Second)
				if head.config.Heads["tv"].TailTimeout > 0 {
					head.wantTail(2, "", bus.AnswersBFD)
				} else {
					head.wantRecords()
				}
			})
		})
	}
}
