package control

import (
	"encoding/json"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/handover"
	"github.com/pathpulse/pathpulse/agent/internal/kind/ip"
	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/vccv"
)

// Every other simulation runs on both paths. These are about what only the kernel's does.

func keyed(peer string, meticulous bool) *setup {
	chain := &spec.KeyChain{Keys: []spec.Key{{Key: bfd.Key{ID: 1, Type: bfd.KeyedSHA1, Secret: "secret"}}}}
	return config(func(c *setup) { c.KeyChains["k"] = chain },
		singleHop("eth1", peer, func(c *ip.Spec) { c.Auth = spec.Auth{On: true, Chain: "k", Meticulous: meticulous} }))
}

// kinds start routers 1 and 2, and others, with sessions of each kind.
var kinds = map[string]func(*sim){
	"IP":         func(s *sim) { neighbours(s) },
	"keyed":      func(s *sim) { s.start(1, keyed("192.0.2.2", false)); s.start(2, keyed("192.0.2.1", false)) },
	"LSP":        func(s *sim) { established(s) },
	"reverse":    func(s *sim) { s.start(2, answerer(strict, backB)); s.start(1, asker(by(backA), by(backB))) },
	"multipath":  func(s *sim) { fan(s) },
	"tree":       func(s *sim) { grown(s) },
	"pseudowire": func(s *sim) { wired(s, channel(true, vccv.InBand, vccv.UDP)) },
	"link":       func(s *sim) { linked(s) },
}

// eachKind runs a test on routers 1 and 2 with steady sessions of each kind, once for each router.
func eachKind(t *testing.T, test func(s *sim, r, peer *router)) {
	for name, start := range kinds {
		t.Run(name, func(t *testing.T) {
			for id := range byte(2) {
				simulateOn(t, bus.Kernel, func(s *sim) {
					start(s)
					s.pass(20 * time.Second)
					s.routers[1].wantPath(bus.Kernel, "")
					s.routers[2].wantPath(bus.Kernel, "")
					s.routers[1].changes()
					s.routers[2].changes()
					test(s, s.routers[1+id], s.routers[2-id])
				})
			}
		})
	}
}

func (r *router) wantPath(path bus.PacketPath, detail string) {
	r.sim.Helper()
	r.wantUp(max(len(r.sessions()), 1), 0)
	for _, s := range r.sessions() {
		if s.PacketPath != path || s.PacketPathDetail != detail {
			r.sim.Fatalf("router %d: %s is on %s (%s), want %s (%s)", r.id, s.Name, s.PacketPath, s.PacketPathDetail, path, detail)
		}
	}
}

func (r *router) wantUndisturbed() {
	r.sim.Helper()
	if changes := r.changes(); len(changes) > 0 {
		r.sim.Fatalf("router %d saw %v", r.id, changes)
	}
}

// restart ends an agent for a while, and starts one that adopts its sessions.
func (r *router) restart(pause time.Duration, config *setup) *router {
	return r.restartSlowly(pause, ms, config)
}

// restartSlowly lets the kernel send for both runs for a while.
func (r *router) restartSlowly(pause, overlap time.Duration, config *setup) *router {
	r.restarting = true
	r.stop()
	r.sim.pass(pause)
	var left handover.Sessions
	if data, err := json.Marshal(r.left); err != nil || json.Unmarshal(data, &left) != nil {
		r.sim.Fatalf("the records do not survive their file: %v", err)
	}
	next := r.sim.adopt(r.id, config, left)
	r.sim.pass(overlap)
	r.kernel.End()
	next.Engine.Reassert()
	next.Engine.EndOverlap()
	return next
}

func (r *router) identities() map[string]bus.Session {
	all := map[string]bus.Session{}
	for _, s := range r.sessions() {
		all[s.Name] = bus.Session{
			LocalDiscriminator: s.LocalDiscriminator, RemoteDiscriminator: s.RemoteDiscriminator, SourcePort: s.SourcePort,
			LocalAddress: s.LocalAddress, NextHop: s.Destination, Timers: s.Timers, Reverse: s.Reverse, Binding: s.Binding, Labels: s.Labels,
		}
	}
	return all
}

func TestAStoppedAgentFlapsNothing(t *testing.T) {
	eachKind(t, func(s *sim, r, peer *router) {
		before := r.sessions()[0]
		r.bfd.Freeze(5 * time.Second)
		s.pass(7 * time.Second)
		r.wantUndisturbed()
		peer.wantUndisturbed()
		if after := r.named(before.Name); after.Received+after.Sent < before.Received+before.Sent+60 {
			s.Errorf("the counters went from %+v to %+v", before.Counters, after.Counters)
		}
	})
}

func TestAFailureWhileTheAgentIsStoppedIsNotHidden(t *testing.T) {
	simulateOn(t, bus.Kernel, func(s *sim) {
		a, b := neighbours(s)
		a.bfd.Freeze(5 * time.Second)
		s.cut(into(1))
		s.pass(time.Second)
		b.wantReason(bus.Timeout)
		s.cut(nil)
		s.forget()
		s.pass(10 * time.Second)
		if a.wantUp(1, 1); s.sent(1, anything)[0].bfd().Diagnostic != bfd.DetectionExpired {
			s.Errorf("its first word is %+v", s.sent(1, anything)[0].bfd())
		}
	})
}

func TestSessionsComeBackAfterTheLeaseHasRunOut(t *testing.T) {
	simulateOn(t, bus.Kernel, func(s *sim) {
		a, b := neighbours(s)
		a.bfd.Freeze(2 * lease)
		s.pass(lease + time.Second)
		b.wantReason(bus.Timeout)
		s.pass(2 * lease)
		if a.wantUp(1, 1); a.only().PacketPath != bus.Kernel {
			s.Errorf("%+v", a.only())
		}
	})
}

func TestARestartedAgentAdoptsItsSessionsUnnoticed(t *testing.T) {
	eachKind(t, func(s *sim, r, peer *router) {
		before := r.identities()
		for range 2 { // What was adopted is handed on.
			r = r.restart(5*time.Second, r.config)
			r.wantPath(bus.Kernel, "") // At once, since the old programs would take the packets from sockets.
			s.pass(5 * time.Second)
		}
		r.wantPath(bus.Kernel, "")
		if peer.wantUndisturbed(); !maps.Equal(r.identities(), before) {
			s.Errorf("the sessions were %+v\nand are %+v", before, r.identities())
		}
		if slices.ContainsFunc(r.changes(), func(c change) bool { return c.state != bus.Up }) {
			s.Error("a session was not up all along")
		}
	})
}

func TestAdoptedSessionsFollowTheNewConfig(t *testing.T) {
	simulateOn(t, bus.Kernel, func(s *sim) {
		a, b := neighbours(s)
		a = a.restart(time.Second, config(singleHop("eth1", "192.0.2.2", func(c *ip.Spec) { c.DesiredMinTx = time.Second })))
		s.pass(5 * time.Second)
		if b.wantPath(bus.Kernel, ""); b.only().Timers.DetectionTime != 3e6 {
			s.Errorf("the peer has %+v", b.only().Timers)
		}

		a = a.restart(time.Second, keyed("192.0.2.2", false))
		if a.only().State == bus.Up || len(a.left) > 0 {
			s.Errorf("a packet without authentication was adopted: %+v", a.only())
		}
	})
	simulateOn(t, bus.Kernel, func(s *sim) {
		ingress, egress := established(s)
		egress = egress.restart(time.Second, config())
		s.pass(time.Second)
		if egress.wantCount(0); ingress.only().State == bus.Up || len(egress.left) > 0 {
			s.Errorf("an egress without a binding goes on: %+v", ingress.only())
		}
	})
}

// The earlier run's last packet has the peer expect the old rate again.
func TestANewRateIsSaidAgainOnceTheEarlierRunIsSilent(t *testing.T) {
	simulateOn(t, bus.Kernel, func(s *sim) {
		a, b := neighbours(s)
		a.restartSlowly(time.Second, 150*ms, config(singleHop("eth1", "192.0.2.2", func(c *ip.Spec) { c.DesiredMinTx = time.Second })))
		s.pass(5 * time.Second)
		b.wantUp(1, 0)
	})
}

func TestRFC5884_7_AnIngressWithAnotherSourceIsNotAdopted(t *testing.T) {
	simulateOn(t, bus.Kernel, func(s *sim) {
		ingress, _ := established(s)
		source := addr("203.0.113.1")
		ingress = ingress.restart(time.Second, config(lspOf("a", ldp4, label100, func(i *lsp.Ingress) { i.Source = source })))
		s.pass(time.Second)
		ingress.wantUp(1, 0)
		if first := s.sent(1, func(p *packet) bool { return p.ip.Src == source })[0]; !first.isEcho() {
			s.Errorf("it began with %+v, and not with a bootstrap", first.bfd())
		}
	})
}

func TestFreshDigestsStayOnSockets(t *testing.T) {
	simulateOn(t, bus.Kernel, func(s *sim) {
		a, b := s.start(1, keyed("192.0.2.2", true)), s.start(2, keyed("192.0.2.1", true))
		s.pass(5 * time.Second)
		a.wantPath(bus.Sockets, frame.FreshDigest.String())
		a.restarting = true
		a.stop()
		b.wantReason(bus.PeerAdminDown)
	})
}

// vary has router 2's last packet arrive again from other ports.
func (r *router) vary(times uint16, apart time.Duration) {
	sent := r.sim.sent(2, anything)
	for port := range times {
		w := frame.Routed(netip.AddrPortFrom(addr("192.0.2.2"), 60000+port), netip.AddrPortFrom(addr("192.0.2.1"), bfd.PortSingleHop), 1)
		r.inject(w, sent[len(sent)-1].payload)
		r.sim.pass(apart)
	}
}

func TestAPeerWhoseFramesKeepDifferingLeavesTheKernelForAWhile(t *testing.T) {
	simulateOn(t, bus.Kernel, func(s *sim) {
		a, _ := neighbours(s)
		a.vary(4, time.Second)
		a.wantPath(bus.Sockets, frame.Unmatched.String())
		s.pass(5 * time.Second)
		a.wantPath(bus.Kernel, "")

		a.changes()
		a.vary(600, time.Second)
		if moves := len(a.changes()); moves > 6*3 { // Ten minutes are six time-outs. Each shows as unsettled, kernel and sockets.
			s.Errorf("it changed its path %d times", moves)
		}
		a.wantPath(bus.Sockets, frame.Unmatched.String())
		s.pass(11 * time.Minute)
		a.wantPath(bus.Kernel, "")
	})
}

func TestAPeerWhoseFramesDifferNowAndThenStaysInTheKernel(t *testing.T) {
	simulateOn(t, bus.Kernel, func(s *sim) {
		a, _ := neighbours(s)
		s.pass(time.Second)
		a.changes()
		a.vary(20, 3*time.Second)
		a.wantUndisturbed()
	})
}
