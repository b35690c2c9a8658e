package control

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

func via(router byte, labels ...mpls.Label) frame.Hop {
	return frame.Hop{Labels: labels, Interface: "eth1", Gateway: netip.AddrFrom4([4]byte{198, 18, 1, router})}
}

func fromKernel(i *lsp.Ingress) { i.Path, i.Table = spec.Path{}, rules.MainTable }

// route gives the kernel MPLS, and a route to router 2.
func (r *router) route(hops ...frame.Hop) {
	r.changeNetwork(func(n *network) {
		if n.labels == nil {
			n.labels = new(frame.LabelTable)
		}
		n.routes = map[uint32]map[netip.Prefix][]frame.Hop{rules.MainTable: {ldp4.Prefix: hops}}
	})
	r.sim.pass(10 * time.Second)
}

// switchLabels makes the kernel switch labels, which it takes on eth1.
func (r *router) switchLabels(entries map[mpls.Label][]frame.Hop) {
	r.changeNetwork(func(n *network) { n.labels = &frame.LabelTable{Entries: entries, Inputs: map[int32]bool{1: true}} })
	r.sim.pass(ms)
}

// ladder has routers 3, 4 and 5 pop labels 300 and 301 towards router 2.
func ladder(s *sim, edits ...func(*lsp.Ingress)) (ingress, egress *router) {
	for id := range byte(3) {
		s.start(3+id, config(switching(300, towards(2, nil)), switching(301, towards(2, nil))))
	}
	egress = s.start(2, config(ownPrefixes))
	return s.start(1, config(lspOf("a", ldp4, nil, append([]func(*lsp.Ingress){fromKernel}, edits...)...))), egress
}

// wantWays checks each session's name, labels and next hop.
func (r *router) wantWays(want ...string) {
	r.sim.Helper()
	var got []string
	for _, s := range r.sessions() {
		got = append(got, fmt.Sprintf("%s %s %d", s.Name, s.Labels, s.NextHop.As4()[3]))
		if s.Name != "a" && strings.HasPrefix(s.Name, "a@") && s.Binding != "a" && r.config.Ingress[s.Name] == nil {
			r.sim.Errorf("%s belongs to %q", s.Name, s.Binding)
		}
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		r.sim.Fatalf("the sessions are %q, want %q", got, want)
	}
}

func (r *router) wantDetail(reason bus.Reason, words string) {
	r.sim.Helper()
	if s := r.wantReason(reason); !strings.Contains(s.Detail, words) || s.Verification.Result == bus.Mismatch {
		r.sim.Fatalf("got %q and %+v, want %q", s.Detail, s.Verification, words)
	}
}

func TestSessionMovesWithItsRouteWithoutAFlap(t *testing.T) {
	simulate(t, func(s *sim) {
		ingress, egress := ladder(s)
		for _, hop := range []frame.Hop{via(3, 300), via(3, 301), via(4, 300), via(2), via(2, mpls.IPv4ExplicitNull), via(5, 301)} {
			ingress.route(hop)
			ingress.wantWays(fmt.Sprintf("a %v %d", hop.Labels, hop.Gateway.As4()[3]))
			ingress.wantUp(1, 0)
			egress.wantUp(1, 0)
			if v := ingress.only().Verification; v.Result != bus.Verified {
				t.Errorf("by %v: %+v", hop, v)
			}
		}
	})
}

func TestEachNextHopHasASession(t *testing.T) {
	simulate(t, func(s *sim) {
		ingress, egress := ladder(s)
		step := func(hops []frame.Hop, want ...string) {
			t.Helper()
			ingress.route(hops...)
			s.pass(10 * time.Second) // For the egress to drop what it was not told about.
			ingress.wantWays(want...)
			ingress.wantUp(len(want), 0)
			egress.wantUp(len(want), 0)
		}
		step([]frame.Hop{via(3, 300), via(4, 300)}, "a 300 3", "a@2 300 4")
		step([]frame.Hop{via(5, 300), via(4, 301), via(3, 300)}, "a 300 3", "a@2 301 4", "a@3 300 5")
		// Without a way of its own, the first runs beside another, until it has one again.
		step([]frame.Hop{via(4, 301), via(5, 300)}, "a 301 4", "a@2 301 4", "a@3 300 5")
		step([]frame.Hop{via(5, 300)}, "a 300 5", "a@3 300 5")
		step([]frame.Hop{via(4, 300), via(5, 301)}, "a 301 5", "a@2 300 4", "a@3 301 5")
		step([]frame.Hop{via(3, 300), via(4, 300), via(5, 301)}, "a 300 3", "a@2 300 4", "a@3 301 5")
		// A way that is the only one needs no second session.
		step([]frame.Hop{via(3, 300)}, "a 300 3")
		step([]frame.Hop{via(4, 301)}, "a 301 4")
		step([]frame.Hop{via(3, 300), via(4, 301)}, "a 301 4", "a@4 300 3")

		s.cut(func(p *packet) bool { return p.to == 3 })
		s.pass(time.Second)
		if ingress.named("a").State != bus.Up || ingress.named("a@4").State == bus.Up {
			t.Errorf("with the way by router 3 cut: %+v", ingress.sessions())
		}
	})
}

func TestNextHopsKeepTheirNamesAcrossARestart(t *testing.T) {
	for _, c := range []struct {
		left []frame.Hop
		want []string
	}{
		{[]frame.Hop{via(3, 300), via(5, 300)}, []string{"a 300 5", "a@3 300 3"}},
		{[]frame.Hop{via(3, 300)}, []string{"a 300 3", "a@3 300 3"}},
	} {
		simulateOn(t, bus.Kernel, func(s *sim) {
			ingress, _ := ladder(s)
			ingress.route(via(5, 300), via(4, 300), via(3, 300))
			ingress.route(c.left...)
			ingress.wantWays(c.want...)
			ingress.restarting = true
			ingress.stop()

			next := s.adopt(1, ingress.config, ingress.left, func(n *network) { n.labels, n.routes = ingress.network.labels, ingress.network.routes })
			ingress.kernel.End()
			s.pass(5 * time.Second)
			next.wantWays(c.want...)
			next.wantUp(2, 0)
		})
	}
}

func TestAnEgressReportsEachMoveOnceAndNoStorm(t *testing.T) {
	simulate(t, func(s *sim) {
		s.start(5, config(switching(300, towards(2, label100))))
		s.start(4, config(switching(400, towards(2, label100))))
		egress := s.start(2, config(binding("a", ldp4, label100)))
		ingress := s.start(1, config(lspOf("a", ldp4, nil, fromKernel)))
		ingress.route(via(5, 300))
		direct := map[mpls.Label]*spec.Transit{300: {Downstreams: []spec.Path{towards(2, label100)}}}
		longer := map[mpls.Label]*spec.Transit{300: {Downstreams: []spec.Path{towards(4, mpls.Stack{400})}}}
		want := func(ttl uint8, mostEvents int) {
			t.Helper()
			egress.wantUp(1, 0)
			got, events := egress.only(), len(egress.changes())
			if got.Interface != "eth1" || got.ArrivalTTL != ttl || events > mostEvents {
				t.Fatalf("after %d events they arrive on %q with TTL %d, want %d", events, got.Interface, got.ArrivalTTL, ttl)
			}
		}
		egress.changes()
		want(254, 0)
		s.rewire(5, longer)
		s.pass(time.Second)
		want(253, 1)

		for range 200 {
			s.rewire(5, longer)
			s.pass(150 * ms)
			s.rewire(5, direct)
			s.pass(150 * ms)
		}
		s.pass(5 * time.Second)
		want(254, 24) // That is of 400 moves. All but three are for leaving the kernel path, and for trying it again.

		s.pass(2 * time.Minute)
		egress.changes()
		for range 2 { // The last of these moves has to wait, while the kernel takes all further packets.
			s.rewire(5, longer)
			s.pass(3 * time.Second)
			want(253, 1)
			s.rewire(5, direct)
			s.pass(3 * time.Second)
			want(254, 1)
		}
	})
}

func TestMissingRoutesAndLabelsAreNamedAndRecoveredFrom(t *testing.T) {
	simulate(t, func(s *sim) {
		ingress, _ := ladder(s)
		s.pass(10 * time.Second)
		ingress.wantDetail(bus.NoLabel, "the kernel has no MPLS")
		ingress.route()
		ingress.wantDetail(bus.NoRoute, "no route to 192.0.2.2/32")
		ingress.route(via(3, 300))
		ingress.wantUp(1, 0)

		ingress.route(via(3))
		ingress.wantDetail(bus.NoLabel, "next hop 198.18.1.3 does not answer as its egress")
		ingress.route(via(3, 300))
		ingress.wantUp(1, 1)
		ingress.route(via(9)) // It has no agent.
		ingress.wantDetail(bus.NoLabel, "has no label")
		ingress.route(via(3, 300), via(4, 300))
		ingress.route()
		ingress.wantDetail(bus.NoRoute, "no route")
	})
}

// FRR installs a route some milliseconds before its LDP label.
func TestARefusalOfUnlabelledPacketsDoesNotOutliveThem(t *testing.T) {
	simulate(t, func(s *sim) {
		ingress, _ := ladder(s)
		ingress.route(via(3, 300))
		// Router 9 has no agent. It stands for a reply that has yet to come.
		for _, hop := range []frame.Hop{via(4), via(9, 300), via(4, 300)} {
			ingress.changeNetwork(func(n *network) {
				n.routes = map[uint32]map[netip.Prefix][]frame.Hop{rules.MainTable: {ldp4.Prefix: {hop}}}
			})
			for range 12 {
				if v := ingress.sessions()[0].Verification; v.Result == bus.Mismatch {
					s.Fatalf("with the labels %v the verification is %+v", hop.Labels, v)
				}
				s.pass(ms)
			}
		}
		s.pass(10 * time.Second)
		ingress.wantUp(1, 0)
	})
}

func TestCutBeforeAnImplicitNullIsNoLostLabel(t *testing.T) {
	for _, verify := range []time.Duration{0, time.Minute} {
		simulate(t, func(s *sim) {
			ingress, _ := ladder(s, func(i *lsp.Ingress) { i.VerifyInterval = verify })
			ingress.route(via(3, 300))
			ingress.route(via(2))
			s.cut(anything)
			s.pass(time.Second)
			ingress.wantReason(bus.Timeout)
		})
	}
}

func TestTableAndNextHopChooseAmongRoutes(t *testing.T) {
	simulate(t, func(s *sim) {
		ingress, _ := ladder(s, func(i *lsp.Ingress) { i.NextHop = via(4).Gateway })
		ingress.route(via(3, 300), via(4, 301))
		ingress.wantWays("a 301 4")
		ingress.route(via(3, 300))
		ingress.wantDetail(bus.NoRoute, "does not go by 198.18.1.4")
		ingress.Apply(config(lspOf("a", ldp4, nil, fromKernel, func(i *lsp.Ingress) { i.Table = 7 })))
		ingress.wantDetail(bus.NoRoute, "in table 7")
	})
}

func TestEntryGoesBetweenItsOwnLabelsAndTheKernels(t *testing.T) {
	simulate(t, func(s *sim) {
		ingress, _ := ladder(s)
		ingress.route(via(3, 300), via(4, 300))
		own := func(i *lsp.Ingress) { i.Path = towards(5, mpls.Stack{301}) }
		for _, step := range []struct {
			config *setup
			want   []string
		}{
			{config(lspOf("a", ldp4, nil, own)), []string{"a 301 5"}},
			{config(lspOf("a", ldp4, nil, fromKernel)), []string{"a 300 3", "a@2 300 4"}},
			{config(lspOf("a", ldp4, nil, fromKernel), lspOf("a@2", ldp4, nil, own)), []string{"a 300 3", "a@2 301 5", "a@3 300 4"}},
			{config(), nil},
		} {
			ingress.Apply(step.config)
			s.pass(5 * time.Second)
			ingress.wantWays(step.want...)
			ingress.wantUp(len(step.want), 0)
		}
	})
}

func TestMultipathBeyondEachNextHopEndsWithTheLabel(t *testing.T) {
	simulate(t, func(s *sim) {
		ingress, _ := ladder(s, func(i *lsp.Ingress) { i.Multipath.Interval = time.Minute })
		s.start(6, config(switching(600, towards(4, mpls.Stack{300}), towards(5, mpls.Stack{300}))))
		ingress.route(via(3, 300), via(6, 600))
		ingress.wantWays("a 300 3", "a@2 600 6", "a@2@127.0.1.2 600 6")
		ingress.wantUp(3, 0)
		aim := ManagerOf[*lsp.Manager](ingress.Plane).AimAt("a@2")
		if aim == nil {
			s.Fatal("a further session cannot be probed by its name")
		}
		if _, err := aim(); err != nil {
			t.Error(err)
		}
		ingress.route(via(6))
		ingress.wantWays("a implicit-null 6", "a@2 implicit-null 6")
		for _, session := range ingress.sessions() {
			if session.Reason != bus.NoLabel {
				t.Errorf("without a label: %+v", session)
			}
		}
	})
}

func TestReversePathFollowsItsRoute(t *testing.T) {
	simulate(t, func(s *sim) {
		back := lspping.LDP{Prefix: netip.MustParsePrefix("192.0.2.1/32")}
		s.start(3, config(switching(310, towards(1, nil)), switching(311, towards(1, nil))))
		egress := s.start(2, config(ownPrefixes, func(c *setup) { c.Returns["back"] = &spec.LSP{FEC: back, Table: rules.MainTable} }))
		ingress := s.start(1, config(lspOf("a", ldp4, nil, func(i *lsp.Ingress) { i.Reverse = []lspping.Path{{FECs: []lspping.FEC{back}}} })))
		for _, label := range []mpls.Label{310, 311} {
			egress.changeNetwork(func(n *network) {
				n.labels, n.routes = new(frame.LabelTable), map[uint32]map[netip.Prefix][]frame.Hop{rules.MainTable: {back.Prefix: {via(3, label)}}}
			})
			s.pass(10 * time.Second)
			s.forget()
			s.pass(time.Second)
			ingress.wantUp(1, 0)
			if sent := s.sent(2, (*packet).isBFD); len(sent) == 0 || len(sent[0].labels) != 1 || sent[0].labels[0].Label != label {
				t.Fatalf("the egress sent %+v, want label %v", sent, label)
			}
		}
	})
}

func TestReversePathThatLosesItsLabelFallsBack(t *testing.T) {
	back := lspping.LDP{Prefix: netip.MustParsePrefix("192.0.2.1/32")}
	for _, asked := range []lspping.Path{{FECs: []lspping.FEC{back}}, {Labels: mpls.Stack{310}}} {
		simulate(t, func(s *sim) {
			s.start(3, config(switching(310, towards(1, nil))))
			egress := s.start(2, config(ownPrefixes, func(c *setup) {
				c.Returns["back"], c.Reverse.Policy = &spec.LSP{FEC: back, Table: rules.MainTable}, spec.ReversePolicy{RoutedFallback: true, AllowExplicit: true}
			}))
			ingress := s.start(1, config(lspOf("a", ldp4, nil, func(i *lsp.Ingress) { i.Reverse, i.RoutedFallback = []lspping.Path{asked}, true })))
			step := func(hop frame.Hop, own map[mpls.Label][]frame.Hop, want bus.ReverseStatus) {
				t.Helper()
				egress.changeNetwork(func(n *network) {
					n.labels, n.routes = &frame.LabelTable{Entries: own}, map[uint32]map[netip.Prefix][]frame.Hop{rules.MainTable: {back.Prefix: {hop}}}
				})
				s.pass(15 * time.Second)
				if ingress.wantUp(1, 0); egress.only().Reverse.Status != want {
					t.Errorf("for %v: %+v, want %s", &asked, egress.only().Reverse, want)
				}
			}
			// The egress's own label 310 is another FEC's.
			step(via(3, 310), map[mpls.Label][]frame.Hop{310: {via(9, 900)}}, bus.ReverseInUse)
			step(via(3), nil, bus.ReverseRouted)
		})
	}
}

func TestEgressLabelThatTheKernelPops(t *testing.T) {
	for _, admits := range []func(*setup){ownPrefixes, binding("a", ldp4, nil)} {
		simulate(t, func(s *sim) {
			egress := s.start(2, config(admits))
			popped := map[mpls.Label][]frame.Hop{100: {{Interface: "lo", Loopback: true}}}
			egress.switchLabels(popped)
			ingress := s.start(1, config(lspOf("a", ldp4, label100)))
			s.pass(time.Second)
			if ingress.wantUp(1, 0); egress.only().Labels != "100" {
				t.Errorf("the egress shows labels %s", egress.only().Labels)
			}
			egress.switchLabels(nil)
			s.pass(time.Second)
			egress.wantReason(bus.Timeout)
			egress.switchLabels(popped)
			s.pass(5 * time.Second)
			ingress.wantUp(1, 1)
		})
	}
}
