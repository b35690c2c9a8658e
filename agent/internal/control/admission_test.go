package control

import (
	"cmp"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/capacity"
	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp"
	"github.com/pathpulse/pathpulse/agent/internal/kind/tree"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// host has eight CPUs unless it is told otherwise.
type host struct {
	machine atomic.Pointer[capacity.Machine]
}

func (h *host) set(m capacity.Machine) { h.machine.Store(&m) }

func (h *host) Machine() capacity.Machine {
	m := *cmp.Or(h.machine.Load(), new(capacity.Machine))
	m.CPUs = cmp.Or(m.CPUs, 8)
	return m
}

func (h *host) SoftIRQ() float64 { return 0 }

// roomFor returns a machine on whose sockets so many sessions at an interval just fit.
func roomFor(sessions int, interval time.Duration) capacity.Machine {
	const packetsPerCPU = 300_000
	return capacity.Machine{Quota: (float64(sessions) + 0.01) * 2 / interval.Seconds() / packetsPerCPU}
}

func lspName(i int) string { return fmt.Sprintf("lsp%05d", i) }

// lspConfigs returns the config of both ends of n LSPs, with a label and a FEC each.
func lspConfigs(n int, interval time.Duration) (ingress, egress *setup) {
	ingress, egress = config(), config()
	params := spec.Params{DesiredMinTx: interval, RequiredMinRx: interval, Multiplier: 3}
	for i := range n {
		fec, labels := rsvp4, mpls.Stack{mpls.Label(100 + i)}
		fec.TunnelID = uint16(i)
		lspOf(lspName(i), fec, labels, func(l *lsp.Ingress) { l.Params = params })(ingress)
		binding(lspName(i), fec, labels, func(b *lsp.Binding) { b.Params = params })(egress)
	}
	return ingress, egress
}

func (s *sim) startLSPs(n int, interval time.Duration) (ingress, egress *router) {
	in, out := lspConfigs(n, interval)
	egress = s.start(2, out)
	return s.start(1, in), egress
}

// run is pass for a long time, whose packets are not kept.
func (s *sim) run(d time.Duration) {
	for ; d > 0; d -= time.Second {
		s.pass(min(d, time.Second))
		s.forget()
	}
}

// starve lets a router's loop run for only 5 ms in each 100.
func (r *router) starve(d time.Duration) {
	for range d / (100 * ms) {
		r.bfd.Freeze(95 * ms)
		r.sim.run(100 * ms)
	}
}

func (r *router) wantLoad(overloaded bool, slowed, refused uint32) {
	r.sim.Helper()
	if l := r.Load(); l.Overloaded != overloaded || l.Slowed != slowed || l.Refused != refused {
		r.sim.Fatalf("router %d: its load is %+v, want overloaded %v, %d slowed and %d refused", r.id, l, overloaded, slowed, refused)
	}
}

// wantInterval checks what the ingresses of a range of LSPs have negotiated, both ways.
func (r *router) wantInterval(from, to int, want time.Duration) {
	r.sim.Helper()
	for i := from; i < to; i++ {
		s := r.named(lspName(i))
		if us := uint32(want.Microseconds()); s.State != bus.Up || s.Timers.NegotiatedTx != us || s.Timers.NegotiatedRx != us {
			r.sim.Fatalf("%s is %s with %+v, want up at %v", s.Name, s.State, s.Timers, want)
		}
	}
}

func (r *router) falls() (n uint32) {
	for _, s := range r.sessions() {
		n += s.DownCount
	}
	return n
}

func TestTheNewestSessionsAreSlowedAtEitherEndUntilThereIsRoom(t *testing.T) {
	for _, small := range [][]byte{{1}, {2}, {1, 2}} {
		simulateOn(t, bus.Sockets, func(s *sim) {
			s.machines = map[byte]capacity.Machine{}
			for _, id := range small {
				s.machines[id] = roomFor(4, 20*ms)
			}
			ingress, egress := s.startLSPs(4, 20*ms)
			s.run(3 * time.Second)
			ingress.wantLoad(false, 0, 0)

			in, out := lspConfigs(10, 20*ms)
			egress.Apply(out)
			ingress.Apply(in)
			s.run(5 * time.Second)
			ingress.changes()
			s.run(35 * time.Second)
			if changes := ingress.changes(); len(changes) > 0 {
				s.Fatalf("under a steady load there were changes: %v", changes)
			}
			ingress.wantInterval(0, 4, 20*ms)
			ingress.wantInterval(4, 10, time.Second)
			for _, id := range small {
				s.routers[id].wantLoad(true, 6, 0)
				s.routers[id].host.set(capacity.Machine{})
			}

			s.run(5 * time.Second)
			ingress.wantInterval(0, 10, 20*ms)
			for _, r := range []*router{ingress, egress} {
				r.wantLoad(false, 0, 0)
				r.wantUp(10, 0)
			}
		})
	}
}

func TestSessionsBeyondTheReserveAreRefusedAndThoseThatRunNeverAre(t *testing.T) {
	for _, small := range []byte{1, 2} {
		simulateOn(t, bus.Sockets, func(s *sim) {
			s.machines = map[byte]capacity.Machine{small: roomFor(2, 100*ms)} // The reserve holds two more.
			ingress, egress := s.startLSPs(7, 100*ms)
			r := s.routers[small]
			s.run(20 * time.Second)
			r.wantLoad(true, 2, 3)
			ingress.wantInterval(0, 2, 100*ms)
			ingress.wantInterval(2, 4, time.Second)
			if n := len(r.Samples(func(s *status.Status) bool { return s.State == bus.Down && s.Reason == bus.Overloaded })); n != 3 {
				s.Fatalf("%d sessions say that they are refused: %+v", n, r.sessions())
			}

			r.host.set(roomFor(1, time.Second))
			s.run(10 * time.Second)
			r.wantLoad(true, 4, 3)
			ingress.wantInterval(0, 4, time.Second)

			r.host.set(capacity.Machine{})
			s.run(10 * time.Second)
			ingress.wantInterval(0, 7, 100*ms)
			ingress.wantUp(7, 0)
			egress.wantUp(7, 0)
		})
	}
}

func TestRemovedSessionsMakeRoomAndShorterIntervalsNeedIt(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		s.machines = map[byte]capacity.Machine{1: roomFor(4, 20*ms)}
		ingress, egress := s.startLSPs(6, 100*ms)
		s.run(3 * time.Second)
		in, out := lspConfigs(6, 20*ms)
		egress.Apply(out)
		ingress.Apply(in)
		s.run(10 * time.Second)
		if l := ingress.Load(); l.Slowed < 2 || l.Percent != 149 {
			s.Fatalf("its load is %+v", l)
		}
		ingress.wantInterval(0, 3, 20*ms)
		ingress.wantInterval(4, 6, time.Second)

		in, _ = lspConfigs(6, 20*ms)
		delete(in.Ingress, lspName(0))
		delete(in.Ingress, lspName(1))
		ingress.Apply(in)
		s.run(5 * time.Second)
		ingress.wantInterval(2, 6, 20*ms)
		ingress.wantUp(4, 0)
	})
}

func TestASessionCostsOnlyWhatItsPeerAgreesTo(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		s.machines = map[byte]capacity.Machine{2: roomFor(2, 3*ms)}
		_, out := lspConfigs(20, ms)
		egress, ingress := s.start(2, out), s.start(1, config())
		for n := range 20 {
			in, _ := lspConfigs(n+1, 300*ms)
			ingress.Apply(in)
			s.run(time.Second)
			egress.wantLoad(false, 0, 0)
		}
		ingress.wantInterval(0, 20, 300*ms)
	})
}

// Nothing tells the kernel's cost before it is too late, so its limit must hold from the start.
func TestWhatTwoCPUsAreGivenBeforeAnyPacketIsSent(t *testing.T) {
	for _, c := range []struct {
		path           bus.PacketPath
		sessions, fast int
		interval       time.Duration
	}{
		{bus.Kernel, 6_000, 5_400, 10 * ms},
		{bus.Sockets, 3_000, 2_125, 10 * ms},
	} {
		simulateOn(t, c.path, func(s *sim) {
			s.machines = map[byte]capacity.Machine{1: {CPUs: 2}}
			in, _ := lspConfigs(c.sessions, c.interval)
			r := s.start(1, in)
			s.run(capacity.Period + ms)
			if l := r.Load(); l.Refused > 0 || c.sessions-int(l.Slowed) > c.fast || c.sessions-int(l.Slowed) < c.fast-1 {
				s.Errorf("%+v: its load is %+v", c, l)
			}
		})
	}
}

func TestAnIntervalThatTheTimersCannotKeepIsRaised(t *testing.T) {
	simulate(t, func(s *sim) {
		ingress, _ := s.startLSPs(4, ms)
		s.run(2 * time.Second)
		ingress.wantInterval(0, 4, 3*ms)
		ingress.wantLoad(true, 4, 0)
		if got := ingress.named(lspName(0)); got.Timers.SlowedTo != 3000 || got.Detail != "slowed to 3ms, since its agent cannot keep up" {
			s.Errorf("it is shown as %+v", got.Session)
		}
	})
}

func TestAHeadIsSlowedForItsBranchesAndItsTailsStayUp(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		head, tail := grown(s)
		head.host.set(roomFor(1, 500*ms))
		s.run(10 * time.Second)
		head.wantLoad(true, 1, 0)
		if tail.wantUp(1, 0); tail.only().Timers.NegotiatedRx != 1e6 {
			s.Errorf("a tail has %+v", tail.only().Timers)
		}
	})
}

func TestAStarvedAgentSlowsItsSessionsAndGivesTheIntervalsBack(t *testing.T) {
	for _, starved := range []byte{1, 2} {
		simulateOn(t, bus.Sockets, func(s *sim) {
			ingress, _ := s.startLSPs(5, 20*ms)
			r := s.routers[starved]
			s.run(2 * time.Second)
			r.starve(15 * time.Second)
			falls := ingress.falls()
			if falls > 5*2 {
				s.Errorf("%d falls, where each session may have two", falls)
			}
			r.starve(35 * time.Second)
			ingress.wantInterval(0, 5, 200*ms)
			r.wantLoad(true, 5, 0)
			if l := r.Load(); l.StalledFalls != uint64(r.falls()) || l.Stall > 0 {
				s.Errorf("after %d falls its load is %+v", r.falls(), l)
			}
			s.routers[3-starved].wantLoad(false, 0, 0)

			s.run(2 * time.Minute)
			ingress.wantInterval(0, 5, 20*ms)
			r.wantLoad(false, 0, 0)
			if ingress.falls() != falls {
				s.Errorf("%d falls since they were slowed", ingress.falls()-falls)
			}
		})
	}
}

func TestAStarvedHeadIsSlowedThoughItsTailsAreSilent(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		tail := s.start(2, config(tailOf(mldp, silent)))
		head := s.start(1, config(headOf(mldp, []byte{2}, func(h *tree.Head) { h.DesiredMinTx = 20 * ms })))
		s.run(headStart + 2*time.Second)
		head.starve(5 * time.Second)
		falls := tail.falls()
		head.starve(10 * time.Second)
		head.wantLoad(true, 1, 0)
		tail.wantUp(1, falls)
	})
}

func TestStallsLeaveTheSessionsInTheKernelAlone(t *testing.T) {
	simulateOn(t, bus.Kernel, func(s *sim) {
		ingress, _ := s.startLSPs(5, 20*ms)
		s.run(2 * time.Second)
		ingress.starve(10 * time.Second)
		ingress.wantUp(5, 0)
		if l := ingress.Load(); l.Overloaded || l.Stall > 0 {
			s.Errorf("its load is %+v", l)
		}
	})
}

func TestOnePauseMarksItsFallsAndSlowsNothing(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		ingress, egress := established(s)
		ingress.bfd.Freeze(2 * time.Second)
		s.pass(time.Second)
		if ingress.Load().Stall == 0 {
			s.Error("a stall that has yet to end is not reported")
		}
		s.cut(anything)
		s.pass(1100 * ms)
		if in, out := ingress.wantReason(bus.PeerDown), egress.wantReason(bus.Timeout); !in.Stalled || out.Stalled {
			s.Errorf("the ends are %+v and %+v", in.Session, out.Session)
		}
		s.cut(nil)
		s.run(5 * time.Second)
		if ingress.wantUp(1, 1); ingress.only().Stalled || ingress.Load().Stall > 0 {
			s.Errorf("it is still marked: %+v", ingress.only().Session)
		}
		ingress.wantLoad(false, 0, 0)
	})
}

func TestOnlyAStallThatCouldHaveCausedAFallMarksIt(t *testing.T) {
	for name, c := range map[string]struct {
		path         bus.PacketPath
		stall, cutAt time.Duration
		marked       bool
	}{
		"a short stall":            {path: bus.Sockets, stall: 40 * ms},
		"a long stall":             {path: bus.Sockets, stall: time.Second, marked: true},
		"a stall that is over":     {path: bus.Sockets, stall: 150 * ms, cutAt: time.Second},
		"a stall within the lease": {path: bus.Kernel, stall: time.Second},
		"a stall beyond the lease": {path: bus.Kernel, stall: lease + time.Second, marked: true},
	} {
		t.Run(name, func(t *testing.T) {
			simulateOn(t, c.path, func(s *sim) {
				ingress, _ := established(s)
				s.run(time.Second)
				ingress.bfd.Freeze(c.stall)
				s.pass(c.cutAt)
				s.cut(anything)
				s.run(c.stall + time.Second)
				if got := ingress.only(); got.State == bus.Up || got.Stalled != c.marked {
					s.Errorf("it is %+v", got.Session)
				}
			})
		})
	}
}

func TestAHeadMarksItsRecordsOfTailsThatItsStallBroughtDown(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		head, _ := grown(s)
		head.bfd.Freeze(time.Second)
		s.pass(time.Second + 10*ms)
		records := head.Samples(func(s *status.Status) bool { return s.Kind == bus.MultipointClient })
		if len(records) == 0 || !records[0].Stalled {
			s.Errorf("its records are %+v", records)
		}
	})
}
