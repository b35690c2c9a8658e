package monitor_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// coreAgents gives the core routers agents too.
var coreAgents = []string{
	"{name: p1}", `{name: p1, addresses: [192.0.2.11], agent: "p1.example:9339"}`,
	"{name: p2}", `{name: p2, addresses: [192.0.2.12], agent: "p2.example:9339"}`,
	"{name: p3}", `{name: p3, addresses: [192.0.2.13], agent: "p3.example:9339"}`,
}

func withAgents(t *testing.T, replacements ...string) *script {
	return steady(t, slices.Concat(replacements, coreAgents)...)
}

func (s *script) values(path string) []string {
	return s.monitor.State(yangtree.MustPath(path)).At(yangtree.MustPath(path)).Values()
}

func (s *script) expectEvidence(id string, facts ...string) {
	s.t.Helper()
	got := s.values("/network/incidents[id=" + id + "]/evidence")
	for _, fact := range facts {
		if !slices.Contains(got, fact) {
			s.fail("the evidence lacks %q: %q", fact, got)
		}
	}
}

// expectTimeline checks how each of an incident's events begins.
func (s *script) expectTimeline(id string, want ...string) {
	s.t.Helper()
	var got []string
	for i := range s.incidents[id].Timeline {
		got = append(got, s.leaf(fmt.Sprintf("/network/incidents[id=%s]/timeline[step=%d]/event", id, i+1)))
	}
	if !slices.EqualFunc(got, want, strings.HasPrefix) {
		s.fail("the timeline is %q, want %q", got, want)
	}
}

func TestIncidentHasItsEvidenceTimelineAndDuration(t *testing.T) {
	s := steady(t)
	s.cut("p1-p2")
	s.wait(3 * sec)
	s.expectEvidence("A1", "3 failed paths cross p1-p2.", "Other paths or traces have got through p2-pe3, p2-pe4, pe1-p1 and pe2-p1 since.",
		"Nothing arrives at the far end of 3 paths.", "Traffic still arrives on 1 LSP whose answers are lost.")
	s.expectLeaves("/network/incidents[id=A1]", "cause", "Link p1-p2 is dropping traffic both ways", "duration", "")
	if s.heal("p1-p2"); len(s.traces) > 0 {
		t.Errorf("nothing was in doubt, yet %v were traced", s.traces)
	}
	s.wait(1 * sec)
	s.expectTimeline("A1", "Opened. Link p1-p2", "Closed.")
	s.expectLeaves("/network/incidents[id=A1]", "duration", "2840")
}

func TestReportsThatTrickleInClearNothing(t *testing.T) {
	var more strings.Builder
	for i := range 10 {
		fmt.Fprintf(&more, "\n    - {name: x%d, from: pe1, to: pe4, labels: \"%d\", hops: [pe1-p1, p1-p2, p2-pe4]}", i, 200+i)
	}
	s := steady(t, "  lsps:", "  lsps:"+more.String())
	for i := range 10 { // As if each were further back in a queue.
		s.lsps[fmt.Sprint("x", i)].Detection += time.Duration(i) * 200 * ms
	}
	s.cut("p1-p2")
	s.wait(5 * sec)
	for _, in := range s.records {
		if in.ID != "A1" || !slices.Contains(in.Suspects, "p1-p2") {
			s.fail("there was %s", describe(in))
		}
	}
}

func TestDeadTransitRouterIsOneIncident(t *testing.T) {
	const paths = ": detour pe1-pe2 pe1-pe3 pe2-pe1 pe2-pe4 pe3-pe1"
	s := withAgents(t)
	s.crash("p1")
	s.wait(200 * ms)
	s.expect("A1 node [p1 p1-p2 p2 p2-pe3 pe1-p1 pe2-p1]" + paths)
	s.wait(10 * sec)
	s.expect("A1 node [p1]" + paths)
	s.expectSummary("A1", "Router p1 is down: it forwards nothing and its agent is silent")

	s.start("p1")
	clear(s.broken)
	s.expectUnchanged(10 * sec)
	s.expectOver(1)
}

func TestRouterWithoutAnAgentIsSuspectedWithItsLinks(t *testing.T) {
	s := steady(t)
	s.crash("p1")
	s.wait(10 * sec)
	s.expect("A1 node [p1 p1-p2 pe1-p1 pe2-p1]: detour pe1-pe2 pe1-pe3 pe2-pe1 pe2-pe4 pe3-pe1")
	s.expectSummary("A1", "Router p1 forwards nothing, or several links failed together")
}

func TestDeadAgentOnARouterThatForwards(t *testing.T) {
	s := withAgents(t, "  lsps:", "  lsps:\n    - {name: to-p1, from: pe1, to: p1, labels: \"109\", hops: [pe1-p1]}")
	s.kill("p1")
	s.wait(5 * sec)
	s.expect("A1 agent [p1]: to-p1")
	s.expectSummary("A1", "but the router still forwards")
}

func TestRiskGroupWithALinkThatNothingCrosses(t *testing.T) {
	s := withAgents(t, "  profiles:", `    - {name: spare, a: {node: pe1}, z: {node: pe4}}
  risk-groups: [{name: duct, links: [spare, pe1-p1, p2-pe4]}]
  profiles:`)
	s.cut("pe1-p1")
	s.cut("p2-pe4")
	s.wait(10 * sec)
	s.expect("A1 risk-group [duct p2-pe4 pe1-p1]: pe1-pe2 pe1-pe3 pe2-pe1 pe2-pe4 pe3-pe1 pe3-pe4 pe4-pe3")
}

func TestLostCarrierSettlesItAtOnce(t *testing.T) {
	s := withAgents(t, "a: {node: p3}", "a: {node: p3, interface: eth2}")
	const carrier = "links[name=p3-p2]/state/carrier"
	s.expectLeaves("/network", carrier, "unknown")
	s.plug("p3", "eth2", false)
	s.cut("p3-p2")
	s.wait(200 * ms)
	s.expect("A1 link [p3-p2]: detour")
	s.expectSummary("A1", "Link p3-p2 is down at p3; check interface eth2 there")
	s.expectEvidence("A1", "p3 reports that interface eth2 is down or has no carrier.")
	s.expectLeaves("/network", carrier, "down")
	s.plug("p3", "eth2", true)
	s.wait(step)
	s.expectLeaves("/network", carrier, "up")
	s.isolate("p3", true)
	s.wait(4 * sec)
	s.expectLeaves("/network", carrier, "unknown")
}

func TestLinkThatWasLongDownIsNotBlamedForANewFailure(t *testing.T) {
	s := withAgents(t, "a: {node: p3}", "a: {node: p3, interface: eth2}")
	s.plug("p3", "eth2", false) // Something protects the LSP.
	s.wait(20 * sec)
	s.expectNone()
	s.cut("p1-p3")
	s.wait(10 * sec)
	s.expect("A1 link [p1-p3]: detour")
}

func TestTraceTellsLinksApart(t *testing.T) {
	for link, result := range map[string]string{"p1-p3": "It gets as far as p1, and p3 does not answer", "p3-p2": "It gets as far as p3, and p2 does not answer"} {
		s := withAgents(t)
		s.cut(link)
		s.wait(1500 * ms)
		s.expect("A1 link [p1-p3 p3-p2]: detour")
		s.wait(10 * sec)
		s.expect("A1 link [" + link + "]: detour")
		if s.expectLeaves("/network/incidents[id=A1]", "traces[lsp=detour]/result", result); len(s.traces) != 1 {
			t.Errorf("traced %v", s.traces)
		}
	}
}

func TestSilenceOfARouterWithoutAnAgentProvesNothing(t *testing.T) {
	s := steady(t, coreAgents[:4]...)
	s.cut("p3-p2")
	s.wait(10 * sec)
	s.expect("A1 link [p1-p3 p3 p3-p2]: detour")
	s.expectLeaves("/network/incidents[id=A1]", "traces[lsp=detour]/result", "It gets as far as p1, and p3 does not answer")
}

func TestTraceFindsACutThatAnotherHides(t *testing.T) {
	s := withAgents(t)
	s.cut("p2-pe3")
	s.cut("p1-p3")
	s.wait(700 * ms)
	s.expect("A1 link [p2-pe3]: detour pe1-pe3 pe3-pe1 pe3-pe4 pe4-pe3")
	s.wait(10 * sec)
	s.expect("A1 link [p2-pe3]: pe1-pe3 pe3-pe1 pe3-pe4 pe4-pe3", "A2 link [p1-p3]: detour")
}

func TestSilenceProvesNothingIfTheReplyMayCrossAnotherCut(t *testing.T) {
	s := withAgents(t, "  profiles:", `    - {name: pe2-p3, a: {node: pe2, address: 198.51.100.9}, z: {node: p3, address: 198.51.100.10}}
  profiles:`, "  lsps:", `  lsps:
    - {name: short, from: p3, to: pe2, labels: "109", hops: [pe2-p3]}`)
	s.cut("pe2-p3") // It is how p3 answers pe2.
	s.cut("p3-p2")
	s.wait(10 * sec)
	s.expect("A1 node [p1-p3 p3 p3-p2 pe2-p3]: detour short")
	s.expectLeaves("/network/incidents[id=A1]", "traces[lsp=detour]/result", "It gets as far as p1, and p3 does not answer")
}

func TestTraceFindsABadLabelEntry(t *testing.T) {
	s := withAgents(t)
	s.lsps["pe1-pe3"].blackhole, s.lsps["pe1-pe3"].droppedBy = true, "p1"
	s.wait(5 * sec)
	s.expect("A1 path [p1 p2]: pe1-pe3")
	s.expectSummary("A1", "check the label entries on p1 and p2")
}

func TestAgentThatCannotTraceIsAskedAgainLater(t *testing.T) {
	s := withAgents(t)
	s.noTraces = true
	s.cut("p3-p2")
	s.wait(29 * sec)
	if s.expect("A1 link [p1-p3 p3-p2]: detour"); len(s.traces) != 1 {
		t.Errorf("traced %v", s.traces)
	}
	s.noTraces = false
	s.wait(6 * sec)
	s.expect("A1 link [p3-p2]: detour")
}

const detourHops = "hops: [pe2-p1, p1-p3, p3-p2, p2-pe3]"

func TestHopsAreLearnedWhileUpAndFollowTheLSP(t *testing.T) {
	s := withAgents(t)
	s.commit(detourHops, "next-hop: 198.51.100.3")
	s.wait(10 * sec)
	learned := func(want string) {
		t.Helper()
		if got := strings.Join(s.values("/network/lsps[name=detour]/state/learned-hops"), " "); got != want {
			t.Fatalf("learned %q, want %q", got, want)
		}
	}
	learned("pe2-p1 p1-p3 p3-p2 p2-pe3")
	s.cut("p3-p2")
	s.wait(10 * sec)
	s.expect("A1 link [p3-p2]: detour")
	s.expectEvidence("A1", "The hops of 1 LSP are as traceroute last found them.")

	long := s.lsps["detour"].Hops
	s.lsps["detour"].Hops = s.route("pe2", "pe3") // It is rerouted.
	s.wait(2 * sec)
	s.expectOver(1)
	learned("pe2-p1 p1-p2 p2-pe3")
	s.heal("p3-p2")
	s.lsps["detour"].Hops = long // Without a loss, so only the next round finds out.
	s.wait(601 * sec)
	learned("pe2-p1 p1-p3 p3-p2 p2-pe3")

	s.commit("next-hop: 198.51.100.3", detourHops)
	learned("")
}

func TestFirstLessonThatARouterMissesIsRepeatedSoon(t *testing.T) {
	s := withAgents(t)
	p3 := s.agents["p3"]
	s.commit(detourHops, "next-hop: 198.51.100.3")
	delete(s.agents, "p3")
	s.wait(2 * sec)
	if s.agents["p3"] = p3; len(s.traces) != 1 || s.values("/network/lsps[name=detour]/state/learned-hops") != nil {
		s.fail("after the traces %v it has hops", s.traces)
	}
	s.wait(20 * sec)
	if hops := s.values("/network/lsps[name=detour]/state/learned-hops"); len(hops) != 4 {
		s.fail("it has learned %v", hops)
	}
}

func TestLearnedHopsThatATraceDisprovesAreDropped(t *testing.T) {
	s := withAgents(t)
	s.commit("hops: [pe1-p1, p1-p2, p2-pe3]", "next-hop: 198.51.100.1")
	s.wait(10 * sec)
	l := s.lsps["pe1-pe3"]
	l.Hops, l.blackhole, l.droppedBy = slices.Concat(l.Hops[:1], s.lsps["detour"].Hops[1:]), true, "p3"
	s.wait(10 * sec)
	s.expect("A1 path []: pe1-pe3")
	s.expectLeaves("/network/incidents[id=A1]", "traces[lsp=pe1-pe3]/result", "It reaches p3, which is not on its hops")
	if hops := s.values("/network/lsps[name=pe1-pe3]/state/learned-hops"); hops != nil {
		t.Errorf("it still has %v", hops)
	}
}

func TestTracesArePaced(t *testing.T) {
	const lsps = 100 // Ten times what a second allows.
	s := withAgents(t)
	var more strings.Builder
	for i := range lsps {
		fmt.Fprintf(&more, "\n    - {name: x%d, from: pe1, to: pe3, labels: \"%d\", next-hop: 198.51.100.1}", i, 200+i)
	}
	s.commit("  lsps:", "  lsps:"+more.String())
	for i := range lsps {
		s.lsps[fmt.Sprint("x", i)].Hops = s.route("pe1", "pe3")
	}
	if s.wait(2 * sec); len(s.traces) != 20 {
		t.Errorf("%d traces in 2 s", len(s.traces))
	}
	if s.wait(60 * sec); len(s.traces) != lsps {
		t.Errorf("%d traces in all", len(s.traces))
	}
}
