package kind_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/testkit/srsim"
)

const (
	plan           = "loop-plans: [{name: core, from: mon, metric: 10}]"
	planOfNoMetric = "loop-plans: [{name: core, from: mon}]"
	ladder         = "mon-a a-b a-c b-c b-d c-e d-e d-f e-g f-g"
	// namedWithin is the target at 3 x 300 ms.
	namedWithin = 2 * sec
)

func depth(labels int) string {
	return fmt.Sprintf(", nodes: [{name: mon, max-label-depth: %d}]", labels)
}

// mend heals some links, and waits until the routers and the incidents have got over it.
func (w *world) mend(links ...string) {
	w.t.Helper()
	for _, link := range links {
		w.Heal(link)
	}
	w.wait(3 * sec)
	w.Converge()
	w.wait(10 * sec)
	w.expect()
}

// rest lets the last incident's aftermath end.
func (w *world) rest() { w.wait(time.Minute) }

func TestACutSaysWhatLoopsCannotTell(t *testing.T) {
	w := newWorld(t, srsim.Parse(ladder)).steady(plan)
	w.expectLeaves("links[name=b-d]/state/watched-by", "loop", "links[name=b-d]/state/status", "up",
		"loop-plans[name=core]/state/told-apart", "10", "loops[name=core:b-d:via-b]/way", "routed")
	w.Cut("b-d", "d")
	w.wait(namedWithin)
	w.expectWords("Link b-d is dropping traffic. A loop cannot tell the directions apart.", "loops down")
	w.expectLeaves("links[name=b-d]/state/status", "down", "links[name=b-d]/state/failed-direction", "unknown", "links[name=d-f]/state/status", "stale")
	w.Converge()
	w.wait(10 * time.Minute)
	w.expect("link b-d")
	w.expectLeaves("links[name=d-f]/state/status", "up")
	if traffic := w.open()[0].Traffic; traffic != correlate.TrafficUnknown {
		t.Errorf("loops carry no traffic, yet it is said to be %s", traffic)
	}
}

func TestWithoutMetricsDeepLinksAreNarrowedOnceTheIGPHasMoved(t *testing.T) {
	w := newWorld(t, srsim.Parse(ladder)).steady(planOfNoMetric + depth(4))
	w.expectLeaves("loop-plans[name=core]/state/gaps[link=d-f]/kind", "ambiguous", "loop-plans[name=core]/state/gaps[link=d-f]/detail", "give every link a metric")
	for _, link := range w.Links[1:] {
		w.Cut(link.Name)
		w.wait(namedWithin)
		if open := w.open(); len(open) != 1 || !slices.Contains(open[0].Suspects, link.Name) {
			w.fail("%s is not suspected", link.Name)
		}
		w.Converge()
		w.wait(20 * sec)
		w.expect("link " + link.Name)
		w.mend(link.Name)
		w.rest()
	}
}

func TestASecondCutBehindTheFirstIsFound(t *testing.T) {
	for _, intent := range []string{plan, planOfNoMetric, plan + depth(3)} {
		w := newWorld(t, srsim.Parse(ladder)).steady(intent)
		w.Cut("a-b")
		w.wait(3 * sec)
		w.Converge()
		w.rest()
		w.Cut("d-f")
		w.wait(3 * sec)
		w.Converge()
		w.wait(20 * sec)
		w.expect("link a-b", "link d-f")
		w.Heal("a-b")
		w.wait(15 * sec)
		w.expect("link d-f")
		w.mend("d-f")
	}
}

func TestTwoCutsAtOnceAreTwoIncidents(t *testing.T) {
	w := newWorld(t, srsim.Parse(ladder)).steady(plan)
	w.Cut("b-d")
	w.Cut("e-g")
	w.wait(namedWithin)
	w.expect("link b-d", "link e-g g") // Every other loop to g crosses b-d.
}

func TestACutRightAfterARepairIsItsOwnIncident(t *testing.T) {
	w := newWorld(t, srsim.Parse(ladder)).steady(plan)
	for _, link := range w.Links[1:] {
		w.Cut(link.Name)
		w.wait(namedWithin)
		w.expect("link " + link.Name)
		w.Heal(link.Name)
		w.wait(8 * sec)
		w.expect()
		w.expectOnly("link " + link.Name)
	}
}

func TestABriefCutConvictsNoOtherLink(t *testing.T) {
	w := newWorld(t, srsim.Parse(ladder)).steady(plan)
	for length := 600 * time.Millisecond; length < 3*sec; length += 140 * time.Millisecond {
		w.Cut("a-b")
		w.wait(length)
		w.mend("a-b")
		for _, in := range w.published {
			if !slices.Contains(in.Suspects, "a-b") {
				w.fail("a cut of %v is put down to %s", length, brief(in))
			}
		}
		w.rest()
	}
}

func TestARouterThatDiesIsOneIncident(t *testing.T) {
	w := newWorld(t, srsim.Parse(ladder)).steady(plan)
	for _, hop := range w.Leaving("d") {
		w.Cut(hop.Link)
	}
	w.wait(namedWithin)
	w.expect("node b-d d d-e")
	w.Converge()
	w.rest()
	w.expectWords("Router d forwards nothing")
	w.mend(network.LinkNames(w.Leaving("d"))...)
	w.expectOnly("node b-d d d-e")
}

func TestALostNodeSIDBlamesNoLink(t *testing.T) {
	for _, intent := range []string{plan, plan + depth(4)} {
		w := newWorld(t, srsim.Parse(ladder)).steady(intent)
		w.SetLabelled("d", false)
		w.wait(10 * sec)
		w.expectWords("Loops that are routed to d do not come back")
		w.SetLabelled("d", true)
		w.mend()
		w.expectOnly("routing d")
	}
}

func TestLoopsThatAreLostWhileRoutersConvergeBlameNoOtherLink(t *testing.T) {
	w := newWorld(t, srsim.Parse(ladder)).steady(plan + depth(3))
	w.Cut("a-b")
	w.wait(3 * sec)
	w.Converge()
	w.rest()
	w.mend("a-b")
	// The routers disagree for a moment on the way to two others.
	for _, labelled := range []bool{false, true} {
		w.SetLabelled("d", labelled)
		w.SetLabelled("f", labelled)
		w.wait(3 * sec)
	}
	w.rest()
	w.expectOnly("link a-b", "link a-b b")
}

func TestACutOutlastsRestartsAndAChangeOfThePlan(t *testing.T) {
	w := newWorld(t, srsim.Parse(ladder)).steady(plan)
	w.Cut("b-d")
	w.wait(3 * sec)
	w.Converge()
	for _, disturb := range []func(){w.startController, func() { w.restart(srsim.Server) }, func() { w.apply(plan + depth(4)) }} {
		w.wait(20 * sec)
		disturb()
		w.wait(30 * sec)
		w.expect("link b-d")
	}
	w.mend("b-d")
	w.expectOnly("link b-d")
}

func TestASilentAgentBlamesNoLink(t *testing.T) {
	w := newWorld(t, srsim.Parse(ladder)).steady(plan)
	w.agents[srsim.Server].running = false
	w.wait(10 * sec)
	w.expect("agent mon")
	w.expectLeaves("links[name=b-d]/state/status", "stale")
	w.restart(srsim.Server)
	w.mend()
	w.expectOnly("agent mon")
}

func TestAWrongAdjacencySIDIsSaidToBePossible(t *testing.T) {
	w := newWorld(t, srsim.Parse(ladder))
	w.apply(plan + ", links: [{name: f-g, z: {adjacency-sid: 999}}]")
	w.wait(20 * sec)
	w.expect("link f-g")
	w.expectWords("an adjacency SID may be wrong")
}

func TestAPlanOfWhichNothingComesBackBlamesNoLink(t *testing.T) {
	w := newWorld(t, srsim.Parse(ladder))
	w.Cut("mon-a")
	w.apply(plan)
	w.wait(20 * sec)
	w.expect("bootstrap a")
	w.expectWords("No loop of core has come back through a")
	w.mend("mon-a")
	w.expectOnly("bootstrap a")
}

func TestAReleasedAgentIsSentNoLoopAndIsReported(t *testing.T) {
	w := newWorld(t, srsim.Parse(ladder))
	w.agents[srsim.Server].features = nil
	w.apply(plan)
	w.wait(20 * sec)
	w.expectWords("The agent on mon is too old to send loops")
	if sent := len(w.agents[srsim.Server].sessions); sent > 0 {
		t.Errorf("it was sent %d loops", sent)
	}
	w.agents[srsim.Server].features = newFeatures
	w.commit(w.intent)
	w.mend()
	w.expectLeaves("links[name=f-g]/state/status", "up")
}

func TestAChangeElsewhereLeavesALoopRunning(t *testing.T) {
	w := newWorld(t, srsim.Parse(ladder)).steady(plan)
	const since = "loops[name=core:b-d:pinned]/state/since"
	before := w.leaf(since)
	w.steady("links: [{name: f-g, monitored: false}]")
	w.expectLeaves(since, before, "loops[name=core:f-g:pinned]/state/status", "", "loop-plans[name=core]/state/links", "9")
	w.expectOnly()
}

func TestLossAndDelayArePutOnALinkAndOnNoDirection(t *testing.T) {
	back := network.Hop{Link: "b-d", From: "d", To: "b"}
	for kind, impair := range map[string]func(*world){
		"loss":  func(w *world) { w.loss[back] = 0.03 },
		"delay": func(w *world) { w.delay[back] = 20 * time.Millisecond },
	} {
		t.Run(kind, func(t *testing.T) {
			w := newWorld(t, srsim.Parse(ladder))
			w.delay[back] = 0
			w.steady(plan).rest()
			impair(w)
			w.wait(5 * time.Minute)
			w.expect(kind + " b-d")
			w.expectWords("on the round trip; the direction is not known")
			if figures := w.open()[0].Message().Impairments; len(figures) != 1 || !figures[0].RoundTrip {
				t.Errorf("its figures are %+v", figures)
			}
			w.startController()
			w.wait(5 * time.Minute)
			w.expect(kind + " b-d")
			w.loss[back], w.delay[back] = 0, 0
			w.wait(20 * time.Minute)
			w.expect()
		})
	}
}

func TestAnIncidentOfALinkThatIsNotCoveredClosesWhenTheLoopsReturn(t *testing.T) {
	w := newWorld(t, srsim.Parse(ladder)).steady(plan + ", links: [{name: b-d, monitored: false}]")
	w.Cut("b-d")
	w.wait(10 * sec)
	w.expect("link b-d")
	w.mend("b-d")
}

func TestALaterCutDoesNotMakeARouterASuspectOfTheFirst(t *testing.T) {
	w := newWorld(t, srsim.Parse("mon-a a-b b-c c-d d-e e-a")).steady(plan)
	w.Cut("b-c")
	w.wait(namedWithin)
	w.Cut("c-d")
	w.wait(20 * sec)
	w.expect("link b-c", "link c c-d")
}

func TestALinkThatIsNotCoveredIsASuspectWhereTheMetricsDoNotLeadOverIt(t *testing.T) {
	w := newWorld(t, srsim.Parse(ladder)).steady(plan + ", links: [{name: b-d, monitored: false, metric: 100}]")
	w.Cut("b-d")
	w.wait(10 * sec)
	if open := w.open(); len(open) != 1 || !slices.Contains(open[0].Suspects, "b-d") {
		w.fail("b-d is not suspected")
	}
	w.expectWords("may cross b-d, which the plan does not cover")
	w.mend("b-d")
}
