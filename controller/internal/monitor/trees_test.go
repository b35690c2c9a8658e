package monitor_test

import (
	"slices"
	"strings"
	"testing"
)

const tv = "/network/trees[name=tv]"

func grown(t *testing.T, replacements ...string) *script {
	s := scriptFor(t, "testdata/tree.yaml", replacements...)
	s.wait(10 * sec)
	s.expectNone()
	return s
}

func (s *script) expectTail(node, status, witness, detail string) {
	s.t.Helper()
	state := tv + "/tails[node=" + node + "]/state"
	if s.expectLeaves(state, "status", status, "reported-by", witness); !strings.Contains(s.leaf(state+"/detail"), detail) {
		s.fail("%s has the detail %q, want %q", node, s.leaf(state+"/detail"), detail)
	}
}

// expectBroken checks which branches are marked.
func (s *script) expectBroken(want ...string) {
	s.t.Helper()
	var got []string
	for branch := range s.monitor.State(nil).Child("network").Child("trees").Entry("tv").Child("state").Child("branches").Entries() {
		if branch.Child("status").Value() == "broken" {
			got = append(got, branch.Child("link").Value())
		}
	}
	if !slices.Equal(got, want) {
		s.fail("the broken branches are %v, want %v", got, want)
	}
}

func TestEachEndOfATreeIsOneSession(t *testing.T) {
	s := grown(t)
	s.cut("core-east", "core")
	s.wait(sec)
	var got []string
	for entry := range s.monitor.State(nil).Child("sessions").Child("session").Entries() {
		got = append(got, entry.Child("node").Value()+" "+entry.Child("name").Value()+" "+entry.Child("state").Value())
	}
	if want := []string{"e1 tv down", "east tv down", "h tv up", "w1 tv up", "w2 tv up"}; !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
	s.expectLeaves(tv+"/state", "tails-up", "2", "tails-down", "3")
}

func TestWhoReportsATail(t *testing.T) {
	s := grown(t)
	s.expectTail("vendor", "unreported", "", "has reported no failure")
	s.isolate("e1", true)
	s.wait(5 * sec)
	s.expectTail("e1", "stale", "", "its agent is not heard")

	s.cut("h-core", "h")
	s.cut("west-w1", "w1")
	s.wait(2 * sec)
	s.expectTail("east", "down", "both", "")
	s.expectTail("w2", "down", "tail", "it is a silent tail")
	s.expectTail("w1", "down", "tail", "the way back is broken too")
	s.expectTail("e1", "down", "head", "its agent is not heard")
	s.expectTail("vendor", "down", "head", "no agent of ours")
	s.expect("A1 agent [e1]: ", "A2 link [core h h-core]: tv@e1 tv@east tv@vendor tv@w1 tv@w2")

	s.heal("h-core")
	s.wait(3 * sec)
	s.expectTail("e1", "stale", "", "")
	s.expectTail("vendor", "unreported", "", "")
	s.expect("A1 agent [e1]: ")
}

func TestTailsThatFailTogetherAreOneIncidentAtTheirBranch(t *testing.T) {
	for link, want := range map[string]string{
		"west-w1":     "A1 link [west-w1]: tv@w1",
		"west-w2":     "A1 link [west-w2]: tv@w2",
		"east-vendor": "A1 link [east-vendor vendor]: tv@vendor",
		"core-west":   "A1 link [core-west west]: tv@w1 tv@w2",
		"core-east":   "A1 link [core-east]: tv@e1 tv@east tv@vendor",
		"h-core":      "A1 link [core h h-core]: tv@e1 tv@east tv@vendor tv@w1 tv@w2",
	} {
		t.Run(link, func(t *testing.T) {
			s := grown(t)
			s.cut(link, strings.Split(link, "-")[0])
			s.wait(2 * sec)
			s.expect(want)
			s.expectBroken(link)
			s.expectUnchanged(30 * sec)
			s.heal(link)
			s.expectUnchanged(3 * sec)
			s.expectOver(1)
			s.expectBroken()
		})
	}
}

func TestTwoBranchesAreTwoIncidents(t *testing.T) {
	s := grown(t)
	s.cut("core-west")
	s.cut("east-e1")
	s.wait(2 * sec)
	s.expect("A1 link [core-west west]: tv@w1 tv@w2", "A2 link [east-e1]: tv@e1")
	s.expectSummary("A1", "Link core-west is dropping traffic, or router west is. 2 tails of tree tv down: w1 and w2.")
	s.expectBroken("core-west", "east-e1")
}

func TestAHeadWithTwoFirstLinksIsOneIncident(t *testing.T) {
	s := grown(t, "{name: core-east, a: {node: core}, z: {node: east}}", "{name: core-east, a: {node: h}, z: {node: east, address: 198.51.100.5}}")
	s.cut("h-core", "h")
	s.cut("core-east", "h")
	s.wait(2 * sec)
	if got := s.open(); len(got) != 1 || !strings.Contains(got[0], "node [core-east core-west h h-core]: tv@e1 tv@east tv@vendor tv@w1 tv@w2") {
		s.fail("got %q", got)
	}
}

func TestABrokenLabelEntryIsBlamedOnTheBranchAndNotItsLink(t *testing.T) {
	s := grown(t, "  lsps:", "  lsps:\n    - {name: a, from: h, to: w1, labels: 101, hops: [h-core, core-west, west-w1]}\n"+
		"    - {name: b, from: h, to: w2, labels: 102, hops: [h-core, core-west, west-w2]}")
	s.trees["tv"].blackhole = "core-west"
	s.wait(3 * sec)
	s.expect("A1 branch [core west]: tv@w1 tv@w2")
	s.trees["tv"].blackhole = "h-core"
	s.wait(3 * sec)
	s.trees["tv"].blackhole = ""
	s.wait(10 * sec)
	s.expect()
}

func TestADeadHeadAgentIsNoTreeFault(t *testing.T) {
	s := grown(t)
	s.kill("h")
	s.wait(5 * sec)
	s.expect("A1 agent [h]: tv@e1 tv@east tv@w1 tv@w2")
	s.start("h")
	s.wait(10 * sec)
	s.expectOver(1)
}

func TestATailThatNeverJoins(t *testing.T) {
	s := scriptFor(t, "testdata/tree.yaml")
	s.cut("west-w1")
	s.wait(15 * sec)
	s.expectTail("w1", "never-joined", "", "has not learnt of the head")
	s.expect("A1 bootstrap []: tv@w1")
	s.heal("west-w1")
	s.wait(sec)
	s.expectOver(1)
}

func TestAddingAndRemovingATailDisturbsNoOther(t *testing.T) {
	const e1 = "        - {node: e1}\n"
	s := grown(t, e1, "        # e1\n")
	since := s.leaf(tv + "/tails[node=w1]/state/since")
	s.commit("        # e1\n", e1)
	s.wait(10 * sec)
	s.expectTail("e1", "up", "", "")
	s.commit(e1, "")
	s.wait(10 * sec)
	s.expectTail("e1", "", "", "")
	s.expectLeaves(tv, "tails[node=w1]/state/since", since, "state/tails-up", "3")
	s.expectNone()
}
