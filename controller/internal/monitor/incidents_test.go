package monitor_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/testkit/limittest"
)

const coreCut = "A1 link [p1-p2]: pe1-pe3 pe2-pe4 pe3-pe1; return lost: detour"

var stragglers = map[string]time.Duration{"pe2-pe4": 1 * sec, "pe3-pe1": 3 * sec, "pe1-pe3": 5 * sec}

func TestOneCutIsOneIncidentUntilTheLastRecovery(t *testing.T) {
	s := steady(t)
	s.cut("p1-p2")
	s.wait(200 * ms)
	s.expect(coreCut)
	s.expectSummary("A1", "Link p1-p2 is dropping traffic both ways. 3 LSPs down: pe1-pe3, pe2-pe4 and pe3-pe1. 1 LSP lost only the way back: detour.")
	s.expectUnchanged(30 * sec) // The egresses remove their sessions.

	s.retries(stragglers)
	s.heal("p1-p2")
	s.expectUnchanged(4900 * ms)
	s.expect(coreCut)
	s.expectUnchanged(200 * ms)
	s.expectOver(1)
}

func TestCutInOneDirection(t *testing.T) {
	s := steady(t)
	s.cut("p1-p2", "p1")
	s.wait(200 * ms)
	s.expect("A1 link [p1-p2]: pe1-pe3 pe2-pe4; return lost: pe3-pe1")
	s.expectSummary("A1", "from p1 to p2")
	s.expectLeaves("/network", "lsps[name=pe1-pe3]/state/failed-direction", "forward", "lsps[name=pe3-pe1]/state/failed-direction", "return")
}

func TestHealthyPathClearsALinkOnlyAfterItsOwnDetectionTime(t *testing.T) {
	s := steady(t, `"102",`, `"102", profile: slow,`, `"105",`, `"105", profile: slow,`)
	s.noTraces = true
	s.cut("p1-p3", "p1")
	s.wait(200 * ms)
	s.expect("A1 link [p1-p3 p2-pe3 p3 p3-p2 pe2-p1]: detour")
	s.wait(2 * sec)
	s.expect("A1 link [p1-p3 p3 p3-p2 pe2-p1]: detour")
	s.wait(2 * sec)
	s.expect("A1 link [p1-p3 p3 p3-p2]: detour")
	s.expectSummary("A1", "Link p1-p3 or p3-p2 is dropping traffic, or router p3 is")
}

func TestSlowPathsJoinTheIncidentOfFastOnes(t *testing.T) {
	s := steady(t, `"101",`, `"101", profile: slow,`, `"102",`, `"102", profile: slow,`)
	s.cut("p1-p2", "p1")
	s.wait(2 * sec)
	s.expect("A1 return-path []: ; return lost: pe3-pe1")
	s.wait(2 * sec)
	s.expect("A1 link [p1-p2]: pe1-pe3 pe2-pe4; return lost: pe3-pe1")
}

func TestTwoCutsAtOnce(t *testing.T) {
	s := steady(t)
	s.cut("pe1-p1")
	s.cut("p2-pe4")
	s.wait(1 * sec)
	s.expect("A1 link [pe1-p1]: pe1-pe2 pe1-pe3 pe2-pe1 pe3-pe1", "A2 link [p2-pe4]: pe2-pe4 pe3-pe4 pe4-pe3")
	s.retries(stragglers)
	s.heal("pe1-p1")
	s.expectUnchanged(10 * sec)
	s.expect("A2 link [p2-pe4]: pe2-pe4 pe3-pe4 pe4-pe3")
}

func TestSecondCutKeepsSomePathsDownAfterTheFirstHeals(t *testing.T) {
	s := steady(t)
	s.cut("p1-p2")
	s.wait(5 * sec)
	s.cut("p2-pe4")
	s.wait(5 * sec)
	s.expect(coreCut, "A2 link [p2 p2-pe3 p2-pe4]: pe3-pe4 pe4-pe3")
	s.heal("p1-p2")
	s.wait(7 * sec)
	s.expect("A2 link [p2-pe4]: pe2-pe4 pe3-pe4 pe4-pe3")
	s.heal("p2-pe4")
	s.wait(1 * sec)
	s.expectOver(2)
}

func TestAnotherCutRightAfterAHeal(t *testing.T) {
	s := steady(t)
	s.cut("p1-p2")
	s.wait(5 * sec)
	s.retries(map[string]time.Duration{"pe1-pe3": 5 * sec})
	s.heal("p1-p2")
	s.wait(500 * ms)
	s.cut("p2-pe4")
	s.wait(1 * sec)
	s.expect(coreCut, "A2 link [p2-pe4]: pe2-pe4 pe3-pe4 pe4-pe3")
	s.expectUnchanged(10 * sec)
	s.expect("A2 link [p2-pe4]: pe2-pe4 pe3-pe4 pe4-pe3")
}

func TestSameCutAgainDuringTheRecovery(t *testing.T) {
	for _, healed := range []time.Duration{500 * ms, 2 * sec, 4 * sec} {
		s := steady(t)
		s.cut("p1-p2")
		s.wait(5 * sec)
		s.retries(stragglers)
		s.heal("p1-p2")
		s.expectUnchanged(healed)
		s.cut("p1-p2")
		s.expectUnchanged(20 * sec)
		s.expect(coreCut)
		s.heal("p1-p2")
		s.expectUnchanged(6 * sec)
		s.expectOver(1)
	}
}

// Any cut, with any mix of timers and any order of recovery.
func TestEverySingleCutIsOneIncidentThatNamesIt(t *testing.T) {
	for seed := range uint64(60) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			var slow []string
			for label := 101; label <= 108; label++ {
				if text := fmt.Sprintf(`"%d",`, label); random.IntN(4) == 0 {
					slow = append(slow, text, text+" profile: slow,")
				}
			}
			s := steady(t, slow...)
			hop := s.hops[random.IntN(len(s.hops))]
			if random.IntN(2) == 0 || hop.From == "p3" || hop.To == "p3" {
				s.cut(hop.Link)
			} else {
				s.cut(hop.Link, hop.From)
			}
			s.wait(time.Duration(8+random.IntN(15)) * sec)
			if in := s.incidents["A1"]; !slices.Contains(in.Suspects, hop.Link) {
				s.fail("%+v is not named", hop)
			}
			for _, name := range slices.Sorted(maps.Keys(s.lsps)) {
				s.lsps[name].retry = time.Duration(random.IntN(5000)) * ms
			}
			s.heal(hop.Link)
			s.expectUnchanged(6 * sec)
			s.expectOver(1)
		})
	}
}

func TestLostWayBackAloneBlamesNoLink(t *testing.T) {
	s := steady(t, "    - {name: pe3-pe1", "    #")
	s.cut("p1-p2", "p2")
	s.wait(500 * ms)
	s.expectNone()
	s.wait(1 * sec)
	s.expect("A1 return-path []: ; return lost: detour pe1-pe3 pe2-pe4")
	s.retries(map[string]time.Duration{"pe2-pe4": 1 * sec, "pe1-pe3": 5 * sec})
	s.heal("p1-p2")
	s.expectUnchanged(6 * sec)
	s.expectOver(1)
}

func TestLSPThatBreaksAfterItsWayBackIsNotSaidToDeliver(t *testing.T) {
	s := steady(t)
	s.cut("p1-p2")
	s.wait(5 * sec)
	s.set("pe3", s.lsps["detour"].out, bus.Down, bus.NoAnswer)
	s.wait(5 * sec)
	s.expectLeaves("/network", "lsps[name=detour]/state/failed-direction", "return")
	s.cut("p1-p3")
	s.wait(20 * sec)
	s.expectLeaves("/network", "lsps[name=detour]/state/failed-direction", "forward")
	if open := strings.Join(s.open(), "\n"); !strings.Contains(open, "p1-p3") {
		s.fail("got %s", open)
	}
}

func TestRouterThatStillDeliversIsNoSuspect(t *testing.T) {
	// Of p2's links only those to p3 and to pe4 are left, and the detour takes them.
	s := steady(t, "to: pe3, labels: \"108\", hops: [pe2-p1, p1-p3, p3-p2, p2-pe3]", "to: pe4, labels: \"108\", hops: [pe2-p1, p1-p3, p3-p2, p2-pe4]")
	s.noTraces = true
	s.cut("p1-p2")
	s.cut("p2-pe3")
	s.wait(10 * sec)
	for _, in := range s.incidents {
		if in.Closed.IsZero() && slices.Contains(in.Suspects, "p2") {
			s.fail("got %s", describe(in))
		}
	}
	s.expectLeaves("/network", "lsps[name=detour]/state/failed-direction", "return")
}

func TestWayBackThatIsRoutedIntoABrokenLSPJoinsItsIncident(t *testing.T) {
	s := steady(t)
	s.lsps["pe1-pe3"].blackhole, s.lsps["pe3-pe1"].deaf = true, true
	s.wait(10 * sec)
	s.expect("A1 path []: pe1-pe3; return lost: pe3-pe1")
	s.lsps["pe1-pe3"].blackhole, s.lsps["pe3-pe1"].deaf = false, false
	s.wait(10 * sec)
	s.expectOver(1)
}

func TestPathThatFailsOnHealthyLinks(t *testing.T) {
	s := steady(t)
	s.lsps["pe1-pe3"].blackhole = true
	s.wait(1 * sec)
	s.expect("A1 path []: pe1-pe3")
	s.expectSummary("A1", "check the label entries")
}

func TestUnmanagedEgressIsBlamedAtOnce(t *testing.T) {
	s := steady(t, `, agent: "pe4.example:9339"`, "")
	s.cut("p2-pe4")
	s.wait(200 * ms)
	s.expect("A1 link [p2-pe4 pe4]: pe2-pe4 pe3-pe4 pe4-pe3")
	s.expectLeaves("/network", "lsps[name=pe2-pe4]/state/failed-direction", "unknown")
}

func TestRiskGroups(t *testing.T) {
	const groups = "  risk-groups: [{name: bypass, links: [p1-p3, p3-p2]}, {name: duct, links: [pe1-p1, p2-pe4]}]\n  profiles:"
	s := steady(t, "  profiles:", groups)
	s.cut("p1-p3")
	s.wait(1 * sec)
	s.expect("A1 link [bypass p1-p3 p3 p3-p2]: detour")
	s.heal("p1-p3")
	s.wait(10 * sec)

	s.cut("pe1-p1")
	s.cut("p2-pe4")
	s.wait(1 * sec)
	s.expect("A2 risk-group [duct p2-pe4 pe1-p1]: pe1-pe2 pe1-pe3 pe2-pe1 pe2-pe4 pe3-pe1 pe3-pe4 pe4-pe3")
	s.expectSummary("A2", "The links of risk group duct failed together")
}

func TestKilledAgentIsOneIncident(t *testing.T) {
	const killed = "A1 agent [pe3]: detour pe1-pe3 pe3-pe1 pe3-pe4 pe4-pe3"
	s := steady(t)
	s.kill("pe3")
	s.wait(3600 * ms)
	s.expect(killed)
	s.expectSummary("A1", "the agent or the router is down")
	s.expectUnchanged(30 * sec)

	s.retries(stragglers)
	s.start("pe3")
	s.expectUnchanged(4 * sec)
	s.expect(killed)
	s.expectUnchanged(2 * sec)
	s.expectOver(1)
}

func TestAgentThatRestartsBeforeItIsMissed(t *testing.T) {
	s := steady(t)
	s.retries(stragglers)
	s.kill("pe3")
	s.wait(1 * sec)
	s.start("pe3")
	s.wait(1 * sec)
	s.expectSummary("A1", "The agent on pe3 is back")
	s.wait(10 * sec)
	s.expectOver(1)
}

func TestAgentIncidentAbsorbsWhatWasOpenedBeforeTheSilence(t *testing.T) {
	s := steady(t)
	s.kill("pe4")
	for range 5 { // Its heartbeats outlive its sessions.
		s.deliver(bus.Event{Type: bus.Heartbeat, Node: "pe4", BootID: "0"}, true)
		s.wait(1 * sec)
	}
	s.expect("A1 link [p2-pe4]: pe2-pe4 pe3-pe4 pe4-pe3")
	s.wait(3 * sec)
	s.expect("A1 agent [pe4]: pe2-pe4 pe3-pe4 pe4-pe3")
}

func TestAgentThatDiesDuringACutDoesNotHideIt(t *testing.T) {
	s := steady(t)
	s.cut("p1-p2")
	s.wait(5 * sec)
	s.kill("pe4")
	s.wait(5 * sec)
	s.expect(coreCut, "A2 agent [pe4]: pe3-pe4 pe4-pe3")
}

func TestCutOffAgentWithHealthySessionsIsAManagementFault(t *testing.T) {
	s := steady(t)
	s.isolate("pe3", true)
	s.wait(4 * sec)
	s.expect("A1 agent [pe3]: ")
	s.expectSummary("A1", "a management fault, not a path fault")
	s.isolate("pe3", false)
	s.wait(1 * sec)
	s.expectOver(1)
}

func TestAgentThatNeverStarts(t *testing.T) {
	s := newScript(t)
	s.kill("pe4")
	s.wait(9 * sec)
	s.expectNone()
	s.wait(20 * sec)
	s.expect("A1 agent [pe4]: ")
	s.expectSummary("A1", "has not been heard")
	s.retries(stragglers)
	s.start("pe4")
	s.wait(10 * sec)
	s.expectOver(1)
}

func TestOwnDelayDoesNotCountAgainstAnAgent(t *testing.T) {
	s := newScript(t)
	s.kill("pe4")
	s.now = s.now.Add(30 * sec) // A large commit, before the first tick.
	s.monitor.Tick(s.now)
	s.behind = true
	s.wait(30 * sec)
	s.expectNone()
	s.behind = false
	s.wait(20 * sec)
	s.expect("A1 agent [pe4]: ")
}

func TestATickThatIsLateAndBehindExcusesItsDelayOnce(t *testing.T) {
	s := newScript(t)
	s.kill("pe4")
	s.wait(6 * sec)
	s.now = s.now.Add(4 * sec)
	s.monitor.Behind(s.now)
	s.monitor.Tick(s.now)
	s.wait(2 * sec)
	s.expectNone()
	s.wait(4 * sec)
	s.expect("A1 agent [pe4]: ")
}

func TestNoIncidentForWhatIsDoneOnPurpose(t *testing.T) {
	s := steady(t)
	s.commit(`"104",`, `"104", admin-down: true,`, "    - {name: detour", "    #")
	s.stop("pe3")
	s.wait(30 * sec)
	s.expectLeaves("/network", "nodes[name=pe3]/state/agent-status", "stopped", "lsps[name=pe1-pe3]/state/status", "admin-down")
	s.retries(stragglers)
	s.start("pe3")
	s.wait(10 * sec)
	s.expectLeaves("/network", "lsps[name=pe1-pe3]/state/status", "up")
	s.expectNone()
}

func TestOwnStallIsNotBlamedOnTheAgents(t *testing.T) {
	s := steady(t)
	s.now = s.now.Add(10 * sec)
	s.monitor.Tick(s.now)
	s.wait(5 * sec)
	s.expectNone()
}

const newLSPs = `  lsps:
    - {name: new1, from: pe1, to: pe4, labels: "201", hops: [pe1-p1, p1-p2, p2-pe4]}
    - {name: new2, from: pe1, to: pe4, labels: "202", hops: [pe1-p1, p1-p3, p3-p2, p2-pe4]}`

func TestFailedBootstrapsAreGroupedByEgressOnceTheConfigIsPushed(t *testing.T) {
	s := steady(t)
	s.unreachable["pe4"] = true
	s.commit("  lsps:", newLSPs)
	s.lsps["new1"].blackhole, s.lsps["new2"].blackhole = true, true
	s.wait(30 * sec)
	s.expectNone()
	s.unreachable["pe4"] = false
	s.wait(8 * sec)
	s.expect("A1 bootstrap [pe4]: new1 new2")
}

func TestRefusedFECsAreGroupedByResponder(t *testing.T) {
	s := steady(t)
	s.commit("  lsps:", newLSPs)
	s.lsps["new1"].refuser, s.lsps["new2"].refuser = netip.MustParseAddr("192.0.2.3"), netip.MustParseAddr("192.0.2.3")
	s.wait(8 * sec)
	s.expect("A1 misforwarding [pe3]: new1 new2")

	verified := *s.lsps["pe2-pe4"].in
	verified.Verification = bus.Verification{Result: bus.Mismatch, Responder: netip.MustParseAddr("203.0.113.9")}
	s.emit("pe2", bus.Event{Type: bus.Changed, Session: &verified})
	s.wait(100 * ms)
	s.expect("A1 misforwarding [pe3]: new1 new2", "A2 misforwarding []: pe2-pe4")
	s.expectLeaves("/network", "lsps[name=pe2-pe4]/state/status", "misforwarding", "lsps[name=new1]/state/status", "misforwarding")
}

func TestBootstrapAcrossACutJoinsItsIncident(t *testing.T) {
	s := steady(t)
	s.cut("p1-p2", "p1")
	s.wait(1 * sec)
	s.commit("  lsps:", newLSPs)
	s.wait(20 * sec)
	s.expect("A1 link [p1-p2]: new1 pe1-pe3 pe2-pe4; return lost: pe3-pe1")
}

func TestOpenIncidentsKeepTheirIDsAcrossARestart(t *testing.T) {
	s := steady(t)
	s.cut("p1-p2")
	s.wait(20 * sec)
	s.restartController()
	s.expectUnchanged(20 * sec)
	s.expect(coreCut)

	s.heal("p1-p2")
	s.restartController()
	s.wait(2 * sec)
	s.expectOver(1)
	s.cut("p2-pe4")
	s.wait(200 * ms)
	s.expect("C1 link [p2-pe4]: pe2-pe4 pe3-pe4 pe4-pe3")
}

func TestAgentIncidentKeepsItsIDAcrossARestart(t *testing.T) {
	s := steady(t)
	s.kill("pe4")
	s.wait(5 * sec)
	s.restartController()
	s.expectUnchanged(20 * sec)
	s.expect("A1 agent [pe4]: pe2-pe4 pe3-pe4 pe4-pe3")
}

func TestCutMadeWhileTheControllerWasAway(t *testing.T) {
	s := steady(t)
	s.cut("p1-p2")
	s.wait(100 * ms)
	s.restartController()
	s.wait(5 * sec)
	s.expectNone()
	s.wait(5 * sec)
	if in := s.incidents["B1"]; describe(in) != "B"+coreCut[1:] {
		s.fail("got %s", describe(in))
	}
	s.heal("p1-p2")
	s.wait(1 * sec)
	s.expectOver(1)
}

func TestClosedIncidentsAreBounded(t *testing.T) {
	for _, stored := range []int{1001, 10_000} {
		t.Run(fmt.Sprint(stored), func(t *testing.T) {
			if stored == 10_000 {
				limittest.SkipUnderRace(t)
			}
			s := steady(t)
			for i := range stored {
				past := correlate.Incident{ID: fmt.Sprint("Z", i), Kind: correlate.LinkFault, Closed: s.now.Add(time.Duration(i))}
				s.incidents[past.ID] = past
			}
			limittest.Within(t, 192*limittest.MiB, func() { s.restartController() })
			s.wait(10 * sec)
			s.cut("p1-p3")
			s.wait(200 * ms)
			s.heal("p1-p3")
			s.wait(2 * step)
			s.expectOver(1000)
			status := func(i int) string { return fmt.Sprintf("incidents[id=Z%d]/status", i) }
			s.expectLeaves("/network", status(stored-1000), "", status(stored-999), "closed", "incidents[id=B1]/status", "closed")
		})
	}
}
