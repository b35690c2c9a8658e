package kind_test

import (
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/testkit/srsim"
)

// triangle has the LSP x go round by b, while routing leads its packets straight back from c to a.
const triangle = "mon-a a-b b-c a-c"

var probes = []string{"s-bfd", "loop"}

func triangleWith(t *testing.T, probe string, agents ...string) *world {
	w := newWorld(t, srsim.Parse(triangle), agents...)
	return w.steady("lsps: [" + w.lsp("x", probe, "mon-a", "a-b", "b-c") + "]")
}

func TestACutOnTheWayBackIsNotBlamedOnTheLSPAlone(t *testing.T) {
	for _, probe := range probes {
		w := triangleWith(t, probe)
		w.expectLeaves("lsps[name=x]/state/status", "up", "lsps[name=x]/state/probe", probe)
		w.Cut("a-c")
		w.wait(10 * sec)
		w.expectWords("so the fault may be on the way back")
		for _, in := range w.published {
			if !slices.Contains(in.Suspects, "a-c") || !slices.Contains(in.Suspects, "b-c") {
				w.fail("the suspects were %v", in.Suspects)
			}
		}
		why := map[string]string{"s-bfd": "either direction may have failed", "loop": "a loop cannot tell the directions apart"}[probe]
		w.expectLeaves("lsps[name=x]/state/status", "down", "lsps[name=x]/state/failed-direction", "unknown", "lsps[name=x]/state/detail", why)
		w.mend("a-c")
	}
}

func TestALinkOnTheWayBackThatReportsItselfIsTheOnlySuspect(t *testing.T) {
	for _, probe := range probes {
		w := triangleWith(t, probe, "a").steady("links: [{name: a-c, a: {interface: eth3}}]")
		w.Cut("a-c")
		w.agents["a"].carrier = map[string]bool{"eth3": false}
		w.agents["a"].nextBeat = w.now
		w.wait(10 * sec)
		w.expectWords("Link a-c is down at a", "1 LSP down: x")
		for _, in := range w.published {
			if slices.Contains(in.Suspects, "b-c") {
				w.fail("the LSP's own links were suspected")
			}
		}
	}
}

func TestWhereThereIsOneWayOtherRoundTripsNarrowACut(t *testing.T) {
	for _, probe := range probes {
		w := newWorld(t, srsim.Parse("mon-a a-b b-c b-d c-e"))
		w.steady("lsps: [" + strings.Join([]string{
			w.lsp("x", probe, "mon-a", "a-b", "b-c"), w.lsp("y", probe, "mon-a", "a-b", "b-d"), w.lsp("z", probe, "mon-a", "a-b", "b-c", "c-e"),
		}, ", ") + "]")
		w.Cut("b-c", "c")
		w.wait(10 * sec)
		w.expect("link b-c c")
		if summary := w.open()[0].Summary; strings.Contains(summary, "from b to c") {
			t.Errorf("a direction is claimed: %s", summary)
		}
		w.mend("b-c")
	}
}

// reportRouteBack has each router's agent report its next hops towards the server.
func (w *world) reportRouteBack() {
	for _, router := range w.Routers {
		route := bus.PrefixRoute{Prefix: netip.PrefixFrom(w.loopback(srsim.Server), 32)}
		for _, hop := range w.NextHops(router, srsim.Server) {
			link := slices.IndexFunc(w.Links, func(l srsim.Link) bool { return l.Name == hop.Link })
			route.NextHops = append(route.NextHops, bus.NextHop{Address: w.endAddress(link, hop.To)})
		}
		w.emit(w.agents[router], bus.Event{Type: bus.RoutesChanged, Forwarding: &bus.Forwarding{First: true, Last: true, Routes: []bus.PrefixRoute{route}}})
	}
}

func TestTheTablesSayWhichWayBackIsSuspected(t *testing.T) {
	// c answers by d. The longer way by e is no suspect, and nor are the links that y clears both ways.
	w := newWorld(t, srsim.Parse("mon-a a-b b-f f-c c-d d-a c-e e-b"), "a", "b", "c", "d", "e", "f")
	w.steady("lsps: [" + w.lsp("x", "s-bfd", "mon-a", "a-b", "b-f", "f-c") + ", " + w.lsp("y", "s-bfd", "mon-a", "a-b", "b-f") + ", " + w.lsp("z", "s-bfd", "mon-a", "d-a") + "]")
	w.reportRouteBack()
	w.wait(10 * sec)
	w.Cut("c-d")
	w.wait(10 * sec)
	w.expect("link c-d f-c")
	w.mend("c-d")
}

func TestAFarEndWithoutAReflectorBlamesNoLink(t *testing.T) {
	w := newWorld(t, srsim.Parse(triangle))
	w.noReflector["c"] = true
	w.apply("lsps: [" + w.lsp("x", "s-bfd", "mon-a", "a-b", "b-c") + "]")
	w.wait(time.Minute)
	w.expectWords("Egress c has never answered S-BFD; check that it has a reflector with discriminator 3221226087")
	w.expectLeaves("lsps[name=x]/state/status", "bootstrap-failed", "lsps[name=x]/state/detail", "c may have no reflector")
	w.noReflector["c"] = false
	w.mend()
	w.expectOnly("bootstrap c")
}

func TestTheDeathOfAReflectorsAgentBlamesNoLink(t *testing.T) {
	for _, away := range []time.Duration{2 * sec, 20 * sec} {
		w := triangleWith(t, "s-bfd", "c")
		w.agents["c"].running = false
		w.wait(away)
		w.restart("c")
		w.mend()
		w.expectOnly("agent c")
	}
}

func TestACutIsReportedWhileTheReflectorsAgentRuns(t *testing.T) {
	w := triangleWith(t, "s-bfd", "c")
	w.Cut("b-c")
	w.wait(3 * sec)
	w.expectWords("is dropping traffic", "1 LSP down: x")
}

func TestStoppingAReflectorsAgentIsNoFault(t *testing.T) {
	w := triangleWith(t, "s-bfd", "c")
	w.emit(w.agents["c"], bus.Event{Type: bus.Stopping})
	w.agents["c"].running = false
	w.wait(20 * sec)
	w.expectLeaves("lsps[name=x]/state/status", "admin-down")
	w.restart("c")
	w.mend()
	w.expectOnly()
}

func TestALoopNeedsNothingOfTheAgentAtItsEgress(t *testing.T) {
	w := triangleWith(t, "loop", "c")
	w.agents["c"].running = false
	w.wait(20 * sec)
	w.expectLeaves("lsps[name=x]/state/status", "up")
	w.Cut("a-b")
	w.wait(10 * sec)
	if open := w.open(); len(open) != 2 || len(open[0].Paths) > 0 || !slices.Contains(open[1].Suspects, "a-b") {
		w.fail("the cut is not told from the silent agent")
	}
}

func TestAReleasedAgentAtEitherEndIsReported(t *testing.T) {
	for _, c := range []struct{ probe, old, want string }{
		{"s-bfd", "mon", "The agent on mon is too old to send probe s-bfd"},
		{"loop", "mon", "The agent on mon is too old to send probe loop"},
		{"s-bfd", "c", "The agent on c is too old to reflect S-BFD"},
	} {
		w := newWorld(t, srsim.Parse(triangle), "c")
		w.agents[c.old].features = nil
		w.apply("lsps: [" + w.lsp("x", c.probe, "mon-a", "a-b", "b-c") + "]")
		w.wait(20 * sec)
		w.expectWords(c.want)
		w.expectLeaves("lsps[name=x]/state/detail", "too old")
		if config := w.compiler.Routers()[c.old]; config.Child("routing") != nil {
			t.Errorf("%s is sent %s", c.old, config.JSON(false))
		}
		w.agents[c.old].features = newFeatures
		w.commit(w.intent)
		w.mend()
		w.expectLeaves("lsps[name=x]/state/status", "up")
	}
}

func TestALoopThatComesBackEarlyBlamesNoLink(t *testing.T) {
	w := triangleWith(t, "loop")
	a := w.agents[srsim.Server]
	a.sessions[0].nextSend = w.now.Add(time.Hour)
	w.set(a, a.sessions[0], bus.Down, bus.ShortCircuit)
	w.wait(10 * sec)
	w.expect("path")
	w.expectWords("Loops from mon come back before they reach c")
}

func TestAChangeOfProbeIsNoIncident(t *testing.T) {
	w := triangleWith(t, "loop", "c")
	w.steady("lsps: [{name: x, probe: s-bfd}]")
	w.expectLeaves("lsps[name=x]/state/status", "up", "lsps[name=x]/state/probe", "s-bfd")
	w.expectOnly()
}

func TestRoundTripFiguresAreClaimedForNoDirection(t *testing.T) {
	w := triangleWith(t, "s-bfd")
	lossy := network.Hop{Link: "a-c", From: "c", To: "a"}
	w.loss[lossy] = 0.04
	w.wait(10 * time.Minute)
	const state = "lsps[name=x]/state/"
	w.expectLeaves(state+"delay/round-trip", "5000", state+"delay/forward-change", "", state+"loss/forward/lost-packets", "", state+"loss/return/lost-packets", "")
	if lost := w.leaf(state + "loss/round-trip/lost-packets"); lost == "" || lost == "0" {
		t.Errorf("%q packets are lost on the round trip", lost)
	}
	w.expectWords("round trip", "direction")
	if cause := w.open()[0].Cause; len(w.open()[0].Suspects) > 0 && !strings.Contains(cause, "way back") {
		t.Errorf("it leaves out the way back: %s", cause)
	}
	w.loss[lossy] = 0
	w.wait(30 * time.Minute)
	w.expect()
}

func TestLossThatOnlyTheWayBackCanHaveIsNotSaidToBeRerouted(t *testing.T) {
	// y crosses a-b only on its way there, and so clears that direction.
	w := newWorld(t, srsim.Parse("mon-a a-b b-c c-d d-a"))
	w.steady("lsps: [" + w.lsp("x", "loop", "mon-a", "a-b") + ", " + w.lsp("y", "loop", "mon-a", "a-b", "b-c", "c-d") + "]")
	lossy := network.Hop{Link: "a-b", From: "b", To: "a"}
	w.loss[lossy] = 0.04
	w.wait(10 * time.Minute)
	w.expectWords("direction", "1 LSP affected: x")
	w.loss[lossy] = 0
	w.wait(30 * time.Minute)
	w.expect()
	if flaps := w.incidents["A1"].Flaps; flaps > 0 || len(w.incidents) > 1 {
		w.fail("it closed while the loss lasted")
	}
}

func TestAWayBackThatMovesIsNoAddedDelay(t *testing.T) {
	w := newWorld(t, srsim.Parse(triangle))
	w.delay[network.Hop{Link: "b-c", From: "c", To: "b"}] = 30 * time.Millisecond
	w.steady("lsps: [" + w.lsp("x", "s-bfd", "mon-a", "a-b", "b-c") + "]").rest()
	w.Cut("a-c")
	w.Converge()
	w.wait(5 * time.Minute)
	w.expectLeaves("lsps[name=x]/state/delay/round-trip", "36000")
	w.expectOnly()
}

func TestAnIncidentOnAGuessedWayBackClosesWhenTheAnswersReturn(t *testing.T) {
	// y comes back by d, and clears the hops of x. Nothing can show that a-c works.
	w := newWorld(t, srsim.Parse("mon-a a-b b-c a-c c-e e-d d-a"))
	w.steady("lsps: [" + w.lsp("x", "loop", "mon-a", "a-b", "b-c") + ", " + w.lsp("y", "loop", "mon-a", "a-b", "b-c", "c-e", "e-d") + "]")
	w.Cut("a-c")
	w.wait(10 * sec)
	if open := w.open(); len(open) != 1 || !slices.Contains(open[0].Suspects, "a-c") {
		w.fail("a-c is not suspected")
	}
	w.mend("a-c")
}

func TestEachNextHopOfTheKernelsRouteIsAPathOfTheLSP(t *testing.T) {
	for probe, kind := range map[string]bus.Kind{"s-bfd": bus.SBFDInitiator, "loop": bus.Loop} {
		w := newWorld(t, srsim.Parse("mon-a mon-b a-c b-c"))
		w.apply("meshes: [{name: m, nodes: [mon, c], probe: " + probe + "}]")
		a := w.agents[srsim.Server]
		a.sessions = nil // The test speaks for the agent.
		w.wait(2 * sec)
		var members []*session
		for i, name := range []string{"m:mon:c", "m:mon:c@2"} {
			s := &session{Session: bus.Session{Kind: kind, Name: name, Binding: "m:mon:c", Labels: "16003", NextHop: w.endAddress(i, w.Links[i].Z)}}
			members = append(members, s)
			w.set(a, s, bus.Up, "")
		}
		w.wait(10 * sec)
		members[1].DownCount++
		w.set(a, members[1], bus.Down, bus.Timeout)
		w.wait(10 * sec)
		w.expectLeaves("lsps[name=m:mon:c]/state/status", "degraded", "lsps[name=m:mon:c]/paths[name=m:mon:c@2]/failed-direction", "unknown")
		w.expectWords("1 LSP down: m:mon:c@2", "way back")
	}
}

func TestALoopThatTurnsAtARouterShowsThatOnlyItsAgentIsLost(t *testing.T) {
	w := newWorld(t, srsim.Parse(triangle), "c")
	w.steady("lsps: [" + w.lsp("x", "s-bfd", "mon-a", "a-b", "b-c") + ", " + w.lsp("y", "loop", "mon-a", "a-b", "b-c") + "]")
	w.agents["c"].running = false
	w.wait(20 * sec)
	w.expectWords("the router still forwards")
}
