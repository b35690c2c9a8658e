package control

import (
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/capacity"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind/link"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/linkend"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

func linkOn(iface, name string) func(*setup) {
	return func(c *setup) { c.Links[name] = &link.Spec{Params: fast, Interface: iface} }
}

func linked(s *sim) (a, z *router) {
	s.Helper()
	a, z = s.start(1, config(linkOn("eth1", "az"))), s.start(2, config(linkOn("eth1", "az")))
	s.pass(2 * time.Second)
	a.wantUp(1, 0)
	z.wantUp(1, 0)
	return a, z
}

func (s *sim) wantDetail(got status.Sample, want string) {
	s.Helper()
	if !strings.Contains(got.Detail, want) {
		s.Fatalf("%s says %q, want %q", got.Name, got.Detail, want)
	}
}

func TestRFC5586_4_2_1_2_ALinkSessionHasOnlyTheGAL(t *testing.T) {
	simulate(t, func(s *sim) {
		a, _ := linked(s)
		sent := s.sent(1, anything)
		for _, p := range sent {
			if len(p.labels) != 1 || p.labels[0] != (mpls.Entry{Label: mpls.GAL, TrafficClass: 6, Bottom: true, TTL: 1}) || p.channel != mpls.ChannelContinuity {
				s.Fatalf("it sent %+v", p)
			}
		}
		if first, last := sent[0].exit.To, sent[len(sent)-1].exit.To; first != frame.Broadcast || last != "\x02\x00\x00\x001\x02" {
			s.Errorf("its first packet went to %x and its last to %x, want everyone and then the peer", first, last)
		}
		if got := a.only(); got.PacketPath != s.path || got.Kind != bus.LinkEnd {
			s.Errorf("the session is %+v", got.Session)
		}
	})
}

func TestALinkSessionSaysWhichWayFailedAndRecovers(t *testing.T) {
	simulate(t, func(s *sim) {
		a, z := linked(s)
		s.cut(into(2))
		s.pass(time.Minute)
		a.wantReason(bus.PeerDown)
		z.wantReason(bus.Timeout)
		s.cut(anything)
		s.pass(time.Minute)
		s.cut(nil)
		s.pass(1100 * ms)
		a.wantUp(1, 1)
		z.wantUp(1, 1)
	})
}

func TestRFC6428_3_7_2_MiscabledEndsStayDownAndSayWhomTheyHear(t *testing.T) {
	simulate(t, func(s *sim) {
		// Two parallel links are crossed at one end.
		a := s.start(1, config(linkOn("eth1", "left"), linkOn("eth2", "right")))
		z := s.start(2, config(linkOn("eth1", "right"), linkOn("eth2", "left")))
		s.pass(10 * time.Second)
		for _, got := range append(a.sessions(), z.sessions()...) {
			if got.State != bus.Down || got.Reason != bus.NoAnswer {
				s.Fatalf("the session is %+v", got.Session)
			}
		}
		s.wantDetail(a.named("right"), `it hears interface "eth2" of "r2"`)

		s.cut(anything)
		s.pass(5 * time.Second)
		s.wantDetail(a.named("right"), "nothing has arrived")

		s.cut(nil)
		z.Apply(a.config)
		s.pass(2 * time.Second)
		a.wantUp(2, 0)
	})
}

func TestALoopedLinkDoesNotComeUp(t *testing.T) {
	simulate(t, func(s *sim) {
		a := s.start(1, config(linkOn("eth1", "az")))
		s.pass(5 * time.Second)
		own := s.sent(1, anything)[0].payload[:bfd.HeaderSize]
		a.inject(frame.OnLink(&linkend.End{Link: linkend.IDOf("az")}, frame.Neighbour{Ifindex: 1}), own)
		a.wantDrops(drop.UnknownLink, 1)
		s.wantDetail(a.wantReason(bus.NoAnswer), "the link is looped")
	})
}

func TestLinksThatShareAnInterfaceFailApart(t *testing.T) {
	simulate(t, func(s *sim) {
		a := s.start(1, config(linkOn("eth1", "ab"), linkOn("eth1", "ac")))
		s.start(2, config(linkOn("eth1", "ab"), linkOn("eth1", "bc")))
		s.start(3, config(linkOn("eth1", "ac"), linkOn("eth1", "bc")))
		s.pass(2 * time.Second)
		a.wantUp(2, 0)
		s.cut(into(3))
		s.pass(5 * time.Second)
		if ab, ac := a.named("ab"), a.named("ac"); ab.State != bus.Up || ab.DownCount != 0 || ac.Reason != bus.PeerDown {
			s.Errorf("the sessions are %+v and %+v", ab.Session, ac.Session)
		}
	})
}

func TestALinkSessionOutlastsARestartOrTellsOfIt(t *testing.T) {
	simulate(t, func(s *sim) {
		a, z := linked(s)
		if s.path == bus.Kernel {
			a = a.restart(time.Second, a.config)
		} else {
			a.kill()
			a = s.start(1, a.config)
		}
		s.pass(2 * time.Second)
		a.wantUp(1, 0)
		z.wantUp(1, map[bus.PacketPath]uint32{bus.Sockets: 1}[s.path])
		a.stop()
		s.pass(time.Second)
		z.wantReason(bus.PeerAdminDown)
	})
}

func TestAnInterfaceThatCannotCarryALinkSessionSaysWhy(t *testing.T) {
	for iface, want := range map[string]string{"vti8": "carries only IP", "gre7": "neither Ethernet nor point-to-point", "mem6": `a member of "bond0"`} {
		simulateOn(t, bus.Sockets, func(s *sim) {
			a := s.start(1, config(linkOn(iface, "az")))
			s.pass(5 * time.Second)
			s.wantDetail(a.wantReason(bus.CannotSend), want)
		})
	}
}

func TestLinkSessionsAreTheLastToBeSlowed(t *testing.T) {
	simulateOn(t, bus.Sockets, func(s *sim) {
		s.machines = map[byte]capacity.Machine{1: roomFor(4, 100*ms)}
		a, z := s.startLSPs(4, 100*ms)
		s.run(3 * time.Second)
		in, out := lspConfigs(4, 100*ms)
		linkOn("eth1", "az")(in)
		linkOn("eth1", "az")(out)
		a.Apply(in)
		z.Apply(out)
		s.run(10 * time.Second)
		if got := a.named("az"); got.State != bus.Up || got.Timers.NegotiatedTx != 100_000 {
			s.Errorf("the newest session, which is the link's, is %+v", got.Session)
		}
		a.wantInterval(0, 3, 100*ms)
		a.wantInterval(3, 4, time.Second)
	})
}
