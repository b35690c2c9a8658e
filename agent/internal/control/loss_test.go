package control

import (
	"encoding/binary"
	"syscall"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind/ip"
	"github.com/pathpulse/pathpulse/agent/internal/kind/tree"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/vccv"
)

// ends return the configs of routers 1 and 2, for each kind of session. Packets go at least from 1 to 2.
var ends = map[string]func() [2]*setup{
	"IP": func() [2]*setup {
		return [2]*setup{config(singleHop("eth1", "192.0.2.2")), config(singleHop("eth1", "192.0.2.1"))}
	},
	"LSP": func() [2]*setup {
		return [2]*setup{config(lspOf("a", ldp6, label100)), config(binding("a", ldp6, label100))}
	},
	"link": func() [2]*setup { return [2]*setup{config(linkOn("eth1", "az")), config(linkOn("eth1", "az"))} },
	"pseudowire": func() [2]*setup {
		raw := channel(true, vccv.InBand, vccv.Raw)
		return [2]*setup{wire(1, raw), wire(2, raw)}
	},
	"tree": func() [2]*setup {
		return [2]*setup{config(headOf(mldp, []byte{2}, func(h *tree.Head) { h.Bare = true })), config(tailOf(mldp))}
	},
}

// means is a way to set a session up.
type means struct {
	key                              bfd.AuthType
	meticulous, stability, countLoss bool
	pduSize                          uint16
}

var (
	betweenAgents = means{countLoss: true}
	byNull        = means{key: bfd.NullAuth, meticulous: true, stability: true}
	allMeans      = map[string]means{
		"no keys":              betweenAgents,
		"keyed":                {key: bfd.KeyedSHA1, countLoss: true},
		"password":             {key: bfd.SimplePassword, countLoss: true},
		"meticulous":           {key: bfd.KeyedMD5, meticulous: true, countLoss: true},
		"stability NULL":       byNull,
		"stability meticulous": {key: bfd.KeyedSHA1, meticulous: true, stability: true},
	}
)

// in sets up all the sessions of a new config.
func (m means) in(c *setup) *setup {
	if m.key != bfd.NoAuth {
		c.KeyChains["k"] = &spec.KeyChain{Keys: []spec.Key{{Key: bfd.Key{ID: 1, Type: m.key, Secret: "secret"}}}}
	}
	setUp(m, c.IP)
	setUp(m, c.Ingress)
	setUp(m, c.Bindings)
	setUp(m, c.Links)
	setUp(m, c.Pseudowires)
	setUp(m, c.Heads)
	setUp(m, c.Tails)
	return c
}

func setUp[S interface{ Common() *spec.Params }](m means, sessions map[string]S) {
	for _, s := range sessions {
		p := s.Common()
		p.Stability, p.CountLoss, p.PDUSize = m.stability, m.countLoss, m.pduSize
		if m.key != bfd.NoAuth {
			p.Auth = spec.Auth{On: true, Chain: "k", Meticulous: m.meticulous}
		}
	}
}

// counted is routers 1 and 2 with one steady session.
type counted struct {
	*sim
	means
	configs  func() [2]*setup
	from, to *router
	oneWay   bool
}

func startCounted(s *sim, kind string, m means) *counted {
	c := &counted{sim: s, means: m, configs: ends[kind], oneWay: kind == "tree"}
	c.to = s.start(2, m.in(c.configs()[1]))
	c.from = s.start(1, m.in(c.configs()[0]))
	s.pass(10 * time.Second)
	c.wantSteady()
	return c
}

// eachCounted runs a test for each kind and means, on both packet paths.
func eachCounted(t *testing.T, test func(*counted)) {
	for kind := range ends {
		for name, m := range allMeans {
			t.Run(kind+"/"+name, func(t *testing.T) {
				simulate(t, func(s *sim) { test(startCounted(s, kind, m)) })
			})
		}
	}
}

func (c *counted) needsDigests() bool { return c.meticulous && c.key != bfd.NullAuth }

// wantSteady checks that neither end has fallen, and that counting keeps neither out of the kernel.
func (c *counted) wantSteady() {
	c.Helper()
	for _, r := range []*router{c.from, c.to} {
		r.wantUp(1, 0)
		if c.path == bus.Kernel && !c.needsDigests() && c.pduSize == 0 {
			r.wantPath(bus.Kernel, "")
		}
	}
}

func (r *router) loss() bus.Loss { return r.only().Measured.Loss }

func (r *router) wantLoss(lost, outage, local int) {
	r.sim.Helper()
	got := r.loss()
	if want := (bus.Loss{Run: got.Run, Received: got.Received, Lost: uint64(lost), Outage: uint64(outage), Local: uint64(local)}); got != want || got.Received == 0 {
		r.sim.Fatalf("router %d counts %+v, want %+v", r.id, got, want)
	}
}

// withhold keeps every nth BFD packet from a router for some time, and returns those.
func (s *sim) withhold(to *router, nth int, d time.Duration) (held []packet) {
	seen := 0
	s.cut(func(p *packet) bool {
		isFinalToTail := len(to.config.Tails) > 0 && !p.labelled()
		if p.to != to.id || !p.isBFD() || isFinalToTail {
			return false
		}
		seen++
		if seen%nth == 0 {
			held = append(held, *p)
		}
		return seen%nth == 0
	})
	s.pass(d)
	s.cut(nil)
	return held
}

func (r *router) deliverAll(packets []packet) {
	for _, p := range packets {
		r.deliver(p.frame, p.ip.DstPort)
	}
}

func TestRFC9978_6_1_EachEndCountsJustThePacketsThatWereDropped(t *testing.T) {
	eachCounted(t, func(c *counted) {
		before := c.to.loss()
		c.forget()
		there := len(c.withhold(c.to, 7, 20*time.Second))
		back := len(c.withhold(c.from, 4, 5*time.Second))
		c.pass(2 * time.Second)
		c.to.wantLoss(there, 0, 0)
		if !c.oneWay {
			c.from.wantLoss(back, 0, 0)
		}
		const lag = 14 // The kernel's counts are fetched once a second.
		arrived := len(c.sent(1, (*packet).isBFD)) - there
		if got := int(c.to.loss().Received - before.Received); there < 25 || got < arrived-lag || got > arrived+lag {
			c.Errorf("%d were dropped and %d arrived, and it counts %d", there, arrived, got)
		}
		c.wantSteady()
	})
}

func TestRFC9978_6_2_LateAndRepeatedPacketsAreNoLoss(t *testing.T) {
	eachCounted(t, func(c *counted) {
		held := c.withhold(c.to, 3, 2*time.Second)
		c.pass(1500 * ms)
		c.to.wantLoss(len(held), 0, 0)
		c.to.deliverAll(held[1:])
		c.to.deliverAll(held[1:])
		c.pass(20 * time.Second)
		c.to.deliverAll(held[1:])
		c.pass(2 * time.Second)
		c.to.wantLoss(1, 0, 0)
		c.wantSteady()
	})
}

func TestWhatIsLostInACutIsAnOutage(t *testing.T) {
	eachCounted(t, func(c *counted) {
		run := c.to.loss().Run
		cut := len(c.withhold(c.to, 1, 2500*ms))
		c.pass(15 * time.Second)
		c.to.wantUp(1, 1)
		c.to.wantLoss(cut, cut, 0)
		later := len(c.withhold(c.to, 5, 2*time.Second))
		c.pass(2 * time.Second)
		c.to.wantLoss(cut+later, cut, 0)
		if c.to.loss().Run != run {
			c.Error("the counts started again")
		}
		if !c.oneWay {
			c.from.wantLoss(0, 0, 0)
		}
	})
}

func TestPacketsThatNeverLeftAreNoLoss(t *testing.T) {
	eachCounted(t, func(c *counted) {
		if c.oneWay && c.needsDigests() && !c.countLoss {
			return // A head's branches share its sequence number.
		}
		for _, d := range []time.Duration{100 * ms, 100 * ms, 2 * time.Second} {
			c.from.faults.Store(&faults{queue: syscall.ENETDOWN})
			c.pass(d)
			c.from.faults.Store(new(faults))
			c.pass(10 * time.Second)
		}
		c.to.wantUp(1, 1)
		c.to.wantLoss(0, 0, 0)
		if failed := c.from.only().SendFailures; failed < 5 {
			c.Errorf("only %d packets failed", failed)
		}
	})
}

func TestWhatTheSendersQueueDropsIsLoss(t *testing.T) {
	eachCounted(t, func(c *counted) {
		for range 5 {
			c.from.faults.Store(&faults{queue: syscall.ENOBUFS})
			c.pass(100 * ms)
			c.from.faults.Store(new(faults))
			c.pass(2 * time.Second)
		}
		dropped := int(c.from.only().SendFailures)
		if dropped < 4 {
			c.Fatalf("only %d packets were dropped", dropped)
		}
		c.to.wantUp(1, 0)
		c.to.wantLoss(dropped, 0, 0)
	})
}

func TestAFailingBranchIsNoLossAtAnyTail(t *testing.T) {
	simulate(t, func(s *sim) {
		near, far := s.start(2, betweenAgents.in(config(tailOf(mldp)))), s.start(3, betweenAgents.in(config(tailOf(mldp))))
		head := s.start(1, betweenAgents.in(config(headOf(mldp, []byte{2, 3}))))
		s.pass(10 * time.Second)
		head.faults.Store(&faults{queue: syscall.ENETDOWN, queueTo: "\x02"})
		s.pass(time.Second)
		head.faults.Store(new(faults))
		dropped := len(s.withhold(far, 5, 5*time.Second))
		s.pass(time.Second)
		head.Apply(betweenAgents.in(config(headOf(mldp, []byte{4, 3, 2}))))
		dropped += len(s.withhold(far, 1, 100*ms))
		s.pass(3 * time.Second)
		near.wantLoss(0, 0, 0)
		far.wantLoss(dropped, 0, 0)
	})
}

func TestWhatTheAgentDropsItselfIsLocal(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		c := startCounted(s, "LSP", betweenAgents)
		overflowed := len(s.withhold(c.to, 1, 100*ms))
		c.to.Drops.Add(drop.QueueOverflow, uint64(overflowed))
		s.pass(time.Second)
		c.to.wantLoss(overflowed, 0, overflowed)

		c.to.bfd.Freeze(2 * time.Second)
		s.pass(ms)
		stalled := len(s.withhold(c.to, 1, 1900*ms))
		s.pass(10 * time.Second)
		c.to.wantLoss(overflowed+stalled, 0, overflowed+stalled)
	})
}

func TestAPeersRestartInventsNoLoss(t *testing.T) {
	eachCounted(t, func(c *counted) {
		for range 3 {
			c.from.kill()
			if c.from.kernel != nil {
				c.from.kernel.End()
			}
			c.pass(time.Second)
			c.from = c.start(1, c.from.config)
			c.pass(30 * time.Second)
			for _, s := range c.to.sessions() {
				if s.Measured.Loss.Lost != 0 {
					c.Fatalf("%+v", s.Measured)
				}
			}
		}
		c.from.wantUp(1, 0)
	})
}

// A head with a configured discriminator keeps that, so only its numbers show that it has restarted.
func TestAHeadThatKeepsItsDiscriminatorInventsNoLoss(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		head := byNull.in(config(headOf(mldp, []byte{2}, func(h *tree.Head) { h.Discriminator = 77 })))
		tail, first := s.start(2, byNull.in(config(tailOf(mldp)))), s.start(1, head)
		s.pass(10 * time.Second)
		first.kill()
		s.start(1, head)
		s.pass(10 * time.Second)
		dropped := len(s.withhold(tail, 5, 3*time.Second))
		s.pass(time.Second)
		tail.wantUp(1, 1)
		tail.wantLoss(dropped, 0, 0)
	})
}

func TestCountingGoesOnWhileEitherAgentIsPausedOrIsAdopted(t *testing.T) {
	eachCounted(t, func(c *counted) {
		if c.path != bus.Kernel || c.needsDigests() {
			return
		}
		c.from.bfd.Freeze(5 * time.Second)
		c.to.bfd.Freeze(5 * time.Second)
		dropped := len(c.withhold(c.to, 5, 7*time.Second))
		c.pass(2 * time.Second)
		c.to.wantLoss(dropped, 0, 0)

		c.to.bfd.Freeze(5 * time.Second) // Its kernel has to take the new run's numbers alone.
		c.from = c.from.restartSlowly(2*time.Second, 500*ms, c.from.config)
		c.pass(time.Second)
		dropped += len(c.withhold(c.to, 5, 7*time.Second))
		c.pass(2 * time.Second)
		c.to.wantLoss(dropped, 0, 0)
		c.wantSteady()

		run := c.to.loss().Run
		c.to = c.to.restart(2*time.Second, c.to.config)
		c.pass(time.Second)
		dropped = len(c.withhold(c.to, 5, 3*time.Second))
		c.pass(2 * time.Second)
		c.to.wantLoss(dropped, 0, 0)
		c.wantSteady()
		if c.to.loss().Run == run {
			c.Error("the counts started again in the same run")
		}
	})
}

func TestEachRunNumbersItsPacketsFarFromTheLast(t *testing.T) {
	simulateOn(t, bus.Kernel, func(s *sim) {
		c := startCounted(s, "IP", betweenAgents)
		last := func() uint32 {
			sent := s.sent(1, anything)
			return binary.BigEndian.Uint32(sent[len(sent)-1].payload[bfd.SequenceAt:])
		}
		for range 20 {
			before := last()
			c.from = c.from.restart(time.Second, c.from.config)
			s.pass(time.Second)
			if step := last() - before; step < 1<<30 || step > 3<<30 {
				s.Fatalf("its numbers went from %d to %d", before, last())
			}
		}
	})
}

func TestRFC5880_6_7_1_TurningCountingOnAndOffFlapsNothing(t *testing.T) {
	eachCounted(t, func(c *counted) {
		off := c.means
		off.stability, off.countLoss = false, false
		if off.key == bfd.NullAuth {
			off = means{}
		}
		for _, order := range [][]*router{{c.from, c.to}, {c.to, c.from}} {
			for _, m := range []means{off, c.means} {
				for _, r := range order {
					r.Apply(m.in(c.configs()[r.id-1]))
					c.pass(3 * time.Second)
					c.wantSteady()
					if lost := c.to.loss().Lost + c.from.loss().Lost; lost != 0 {
						c.Fatalf("%d packets count as lost", lost)
					}
				}
				if counts := c.to.loss().Run != 0; counts != (m == c.means) {
					c.Fatalf("with %+v it has %+v", m, c.to.loss())
				}
			}
		}
	})
}

func TestTurningCountingOnAndOffNeedsNoAgentToRun(t *testing.T) {
	eachCounted(t, func(c *counted) {
		if c.path != bus.Kernel || c.needsDigests() {
			return
		}
		off := means{key: c.key}
		if c.key == bfd.NullAuth {
			off = means{}
		}
		for _, order := range [][]*router{{c.from, c.to}, {c.to, c.from}} {
			for _, m := range []means{off, c.means} {
				for i, r := range order {
					order[1-i].bfd.Freeze(5 * time.Second)
					c.pass(ms)
					r.Apply(m.in(c.configs()[r.id-1]))
					c.pass(5 * ms)
					r.bfd.Freeze(7 * time.Second) // It is still frozen when its peer answers the change.
					c.pass(10 * time.Second)
					c.wantSteady()
					if lost := c.to.loss().Lost + c.from.loss().Lost; lost != 0 {
						c.Fatalf("%d packets count as lost", lost)
					}
				}
				if counts := c.to.loss().Run != 0; counts != (m == c.means) {
					c.Fatalf("with %+v it has %+v", m, c.to.loss())
				}
			}
		}
	})
}

// The kernel does not check all of a frame that is numbered another way, so the agent has to.
func TestReshapedFramesThatTheAgentNeverGetsKeepNoSessionUp(t *testing.T) {
	simulateOn(t, bus.Kernel, func(s *sim) {
		c := startCounted(s, "IP", means{})
		c.to.faults.Store(&faults{deaf: true})
		c.from.Apply(betweenAgents.in(c.configs()[0]))
		s.pass(3 * time.Second)
		c.to.wantReason(bus.Timeout)
	})
}

func authOf(p *packet) bfd.AuthType { return bfd.AuthOf(p.payload) }

// An agent of the first release discards a packet with the A bit, and passes over a trailer.
func TestAPeerIsSentNullOnlyWhileItNumbersItsOwnPackets(t *testing.T) {
	simulate(t, func(s *sim) {
		c := startCounted(s, "IP", betweenAgents)
		s.forget()
		s.pass(time.Second)
		for _, p := range s.sent(1, anything) {
			if authOf(&p) != bfd.NullAuth || len(p.payload) != bfd.HeaderSize+bfd.NullSize {
				s.Fatalf("it sent % x", p.payload)
			}
		}
		s.cut(func(p *packet) bool { return p.to == 2 && authOf(p) != bfd.NoAuth })
		c.to.Apply(c.configs()[1])
		s.pass(10 * time.Second)
		c.wantSteady()
		if got := c.from.loss(); got != (bus.Loss{}) {
			s.Errorf("it counts %+v", got)
		}
	})
}

func TestRFC9978_9_NullNeverStandsInForKeys(t *testing.T) {
	simulate(t, func(s *sim) {
		c := startCounted(s, "IP", allMeans["keyed"])
		for _, p := range s.sent(1, anything) {
			if authOf(&p) != bfd.KeyedSHA1 {
				s.Fatalf("it sent % x", p.payload)
			}
		}
		c.from.Apply(byNull.in(c.configs()[0]))
		s.pass(5 * time.Second)
		c.to.wantReason(bus.Timeout)
	})
}

func TestRFC9764_3_PacketsArePaddedWithZeros(t *testing.T) {
	const size = 1400
	for kind := range ends {
		for _, m := range []means{{pduSize: size}, {pduSize: size, countLoss: true}, {pduSize: size, key: bfd.KeyedMD5}} {
			simulate(t, func(s *sim) {
				c := startCounted(s, kind, m)
				const longestTrail = 40
				for _, p := range s.sent(1, (*packet).isBFD) {
					if end := int(p.payload[bfd.LengthAt]) + longestTrail; len(p.payload) != size || string(p.payload[end:]) != string(make([]byte, size-end)) {
						s.Fatalf("%s: it sent % x", kind, p.payload)
					}
				}
				if s.path == bus.Kernel {
					c.from.wantPath(bus.Sockets, frame.TooLong.String())
				}
				if dropped := len(s.withhold(c.to, 5, time.Second)); m.countLoss {
					s.pass(2 * time.Second)
					c.to.wantLoss(dropped, 0, 0)
				}
				s.cut(func(p *packet) bool { return len(p.payload) >= size })
				s.pass(time.Second)
				c.to.wantReason(bus.Timeout)
			})
		}
	}
}

func TestRFC9764_5_APacketIsNeverCutShort(t *testing.T) {
	simulate(t, func(s *sim) {
		startCounted(s, "IP", means{pduSize: 24, key: bfd.KeyedSHA1})
		if got := len(s.sent(1, anything)[0].payload); got != bfd.MaxSize {
			s.Errorf("it has %d octets", got)
		}
	})
}

func TestASessionSaysThatItsPaddingDoesNotFit(t *testing.T) {
	simulate(t, func(s *sim) {
		a, _ := neighbours(s)
		a.faults.Store(&faults{queue: syscall.EMSGSIZE})
		a.Apply(config(singleHop("eth1", "192.0.2.2", func(c *ip.Spec) { c.PDUSize = 2000 })))
		s.pass(5 * time.Second)
		s.wantDetail(a.wantReason(bus.CannotSend), "with a pdu-size of 2000 and their headers, its packets do not fit")
	})
}
