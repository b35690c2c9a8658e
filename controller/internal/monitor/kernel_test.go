package monitor_test

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	westEast = "m:pe1:pe3"
	fromPE1  = "m:pe1:pe2 m:pe1:pe3"
)

// meshScript has only a mesh of pe1, pe2 and pe3, whose hops have been learned.
func meshScript(t *testing.T) *script { return meshScriptThat(t, true) }

func meshScriptThat(t *testing.T, traces bool) *script {
	t.Parallel()
	s := newScript(t, "  lsps:", "  meshes: [{name: m, nodes: [pe1, pe2, pe3]}]\nx-unused:",
		"{name: p1}", `{name: p1, addresses: [192.0.2.11], agent: "p1:1"}`, "{name: p2}", `{name: p2, addresses: [192.0.2.12], agent: "p2:1"}`,
		"{name: p3}", `{name: p3, addresses: [192.0.2.13], agent: "p3:1"}`, "a: {node: pe1}", "a: {node: pe1, interface: eth1}",
		"p1-p2, a: {node: p1}", "p1-p2, a: {node: p1, interface: eth2}")
	s.noTraces = !traces
	for _, l := range s.lsps {
		l.Hops = s.route(l.Ingress, l.Egress)
	}
	s.wait(step)
	for name := range s.lsps {
		s.relabel(name, "16")
	}
	s.wait(10 * sec)
	s.expectNone()
	return s
}

func (s *script) relabel(name, labels string) {
	s.amend(name, func(in *bus.Session) {
		in.Labels, in.Interface, in.NextHop = labels, "eth1", netip.MustParseAddr("fe80::1")
	})
}

// lack has the ingresses of some LSPs lose their route or label.
func (s *script) lack(reason bus.Reason, names string) {
	for name := range strings.FieldsSeq(names) {
		s.lsps[name].blackhole = true
		s.amend(name, func(in *bus.Session) {
			in.State, in.Reason, in.Labels, in.NextHop = bus.Down, reason, "", netip.Addr{}
		})
	}
}

func (s *script) restore(names string) {
	for name := range strings.FieldsSeq(names) {
		s.lsps[name].blackhole, s.lsps[name].in.Reason, s.lsps[name].created = false, bus.Starting, s.now
		s.relabel(name, "17")
	}
}

func (s *script) hopsAt(within string) string {
	return strings.Join(s.monitor.State(nil).At(yangtree.MustPath("/network/lsps[name="+westEast+"]/"+within)).Values(), " ")
}

func (s *script) expectHops(within, want string) {
	s.t.Helper()
	if got := s.hopsAt(within); got != want {
		s.fail("%s are %q, want %q", within, got, want)
	}
}

const (
	learnedHops = "state/learned-hops"
	shortWay    = "pe1-p1 p1-p2 p2-pe3"
	longWay     = "pe1-p1 p1-p3 p3-p2 p2-pe3"
)

func (s *script) goRound(name string) {
	s.lsps[name].Hops = slices.Concat(s.route("pe1", "p3"), s.route("p3", "pe3"))
}

func TestAMeshsLSPsComeAndGoInTheState(t *testing.T) {
	s := meshScript(t)
	s.expectLeaves("/network/lsps[name="+westEast+"]", "from", "pe1", "to", "pe3", "state/mesh", "m", "state/status", "up", "paths[name="+westEast+"]/status", "")
	s.commit("[pe1, pe2, pe3]", "[pe1, pe2]")
	s.wait(sec)
	lsps := s.monitor.State(nil).Child("network").Child("lsps")
	if lsps.Len() != 2 || !yangtree.Equal(lsps, s.mirror.Child("network").Child("lsps")) {
		t.Errorf("the state has:\n%s\nand subscribers:\n%s", lsps.YAML(), s.mirror.Child("network").Child("lsps").YAML())
	}
}

func TestHopsAreForgottenAndLearnedAgainWhenTheLabelChanges(t *testing.T) {
	s := meshScript(t)
	s.expectHops(learnedHops, shortWay)
	s.goRound(westEast)
	s.relabel(westEast, "17")
	s.expectHops(learnedHops, "")
	s.wait(2 * sec)
	s.expectHops(learnedHops, longWay)
	s.cut("p1-p2", "p1") // The LSP that has moved must not clear it.
	s.wait(5 * sec)
	s.expect("A1 link [p1-p2]: m:pe2:pe3; return lost: m:pe3:pe1 m:pe3:pe2")
}

func TestHopsAreLearnedAgainAfterAFailureThatRoutersWentRound(t *testing.T) {
	s := meshScript(t)
	s.cut("p1-p2", "p1")
	s.wait(3 * sec)
	s.goRound(westEast)
	s.wait(2 * step)
	if s.expectLeaves("/network/lsps[name="+westEast+"]", "state/status", "up"); s.hopsAt(learnedHops) == shortWay {
		t.Error("it still has the hops that failed")
	}
	s.wait(sec)
	s.expectHops(learnedHops, longWay)
}

func TestHopsAreLearnedAgainWhenALinkOfTheirsLosesItsCarrier(t *testing.T) {
	s := meshScript(t)
	s.goRound(westEast)
	s.plug("p1", "eth2", false)
	s.wait(2 * sec)
	s.expectHops(learnedHops, longWay)
}

func TestOneCommitRemovesAnIngressAndMovesItsLinkToADeadInterface(t *testing.T) {
	s := meshScript(t)
	s.plug("p1", "eth9", false)
	s.wait(sec)
	s.commit("pe2", "pe9", "interface: eth2", "interface: eth9")
	s.expectLeaves("/network", "links[name=p1-p2]/state/carrier", "down", "lsps[name=m:pe2:pe3]/state/status", "")
}

func TestEachNextHopIsAPathWithItsOwnHops(t *testing.T) {
	s, second := meshScript(t), westEast+"@2"
	l := &lsp{Path: s.lsps[westEast].Path, back: s.lsps[westEast].back, parent: westEast}
	l.Name, s.lsps[second] = second, l
	s.goRound(second)
	s.wait(10 * sec)
	s.expectHops("paths[name="+westEast+"]/hops", shortWay)
	s.expectHops("paths[name="+second+"]/hops", longWay)
	s.cut("p1-p3")
	s.wait(5 * sec)
	s.expect("A1 link [p1-p3]: " + second)
	s.expectLeaves("/network/lsps[name="+westEast+"]", "state/status", "degraded")

	delete(s.lsps, second)
	s.remove(l.Egress, &l.out)
	s.remove(l.Ingress, &l.in)
	s.wait(10 * sec)
	s.expectOver(1)
	s.expectLeaves("/network/lsps[name="+westEast+"]", "state/status", "up", "paths[name="+westEast+"]/status", "")
}

func TestMissingRoutesAndLabelsAreOneRoutersIncident(t *testing.T) {
	for _, c := range []struct {
		reason                  bus.Reason
		names, suspects, saying string
	}{
		{bus.NoLabel, fromPE1, "pe1", "pe1 has no label for pe2 and pe3; check LDP or SR on pe1 and its neighbours. 2 LSPs down"},
		{bus.NoRoute, "m:pe1:pe3 m:pe2:pe3", "pe3", "There is no route to pe3 at pe1 and pe2; check that pe3 advertises its address in the IGP."},
		{bus.NoLabel, fromPE1 + " m:pe3:pe1", "pe1", "pe1 has no label for pe2 and pe3, and there is no label for it at pe3; check LDP or SR on pe1"},
		{bus.NoLabel, "m:pe1:pe2 m:pe2:pe1", "pe1 pe2", "pe1 and pe2 have no label for each other"},
	} {
		t.Run(c.names, func(t *testing.T) {
			s := meshScript(t)
			s.lack(c.reason, c.names)
			s.wait(2 * sec)
			s.expect("A1 routing [" + c.suspects + "]: " + c.names)
			s.expectSummary("A1", c.saying)
			s.expectUnchanged(20 * sec)
			s.restartController()
			s.expectUnchanged(10 * sec)
			s.expect("A1 routing [" + c.suspects + "]: " + c.names)
			s.restore(c.names)
			s.expectUnchanged(10 * sec)
			s.expectOver(1)
		})
	}
}

func TestASilentCutStaysTheLinksWhenTheRouteGoes(t *testing.T) {
	s := meshScript(t)
	const names = "m:pe1:pe3 m:pe2:pe3 m:pe3:pe1 m:pe3:pe2"
	s.cut("p1-p2")
	s.wait(10 * sec)
	s.expect("A1 link [p1-p2]: " + names)
	for _, reason := range []bus.Reason{bus.NoLabel, bus.NoRoute} {
		s.lack(reason, names)
		s.expectUnchanged(10 * sec)
		s.expect("A1 link [p1-p2]: " + names)
	}
	s.heal("p1-p2")
	s.restore(names)
	s.expectUnchanged(10 * sec)
	s.expectOver(1)
}

func TestARouteLostWithACarrierIsTheLinks(t *testing.T) {
	for _, c := range []struct {
		link, node, iface, names string
		traces                   bool
	}{
		{"p1-p2", "p1", "eth2", "m:pe1:pe3 m:pe2:pe3", true},
		{"pe1-p1", "pe1", "eth1", fromPE1, false},
	} {
		t.Run(c.link, func(t *testing.T) {
			s := meshScriptThat(t, c.traces)
			want := "A1 link [" + c.link + "]: " + c.names
			s.lack(bus.NoRoute, c.names)
			s.wait(200 * ms)
			s.plug(c.node, c.iface, false)
			s.wait(10 * sec)
			s.expect(want)
			s.expectSummary("A1", "is down at "+c.node)
			s.plug(c.node, c.iface, true)
			s.expectUnchanged(40 * sec)
			s.expect(want)
			s.wait(30 * sec) // The IGP has had its time.
			if open := s.open(); len(open) != 1 || !strings.HasPrefix(open[0], "A1 routing") {
				s.fail("open: %q", open)
			}
		})
	}
}
