package network

import (
	"slices"
	"strings"
	"testing"
)

// topologyOf takes links named as their ends are, such as "a-b", with anything after a second dash.
func topologyOf(links ...string) *Topology {
	t := NewTopology()
	for _, name := range links {
		ends := strings.Split(name, "-")
		t.SetLink(Link{Name: name, A: End{Node: ends[0]}, Z: End{Node: ends[1]}})
	}
	return t
}

func setOf(names string) map[string]bool {
	set := map[string]bool{}
	for name := range strings.FieldsSeq(names) {
		set[name] = true
	}
	return set
}

func TestRoutersThatLoseTheirRedundancy(t *testing.T) {
	topology := topologyOf("pe1-p1", "pe1-p2", "pe2-p1", "pe2-p2", "pe3-p1", "pe3-p2", "p1-p2", "stub-pe3", "twin-p1-1", "twin-p1-2")
	for _, c := range []struct{ before, after, want string }{
		{"", "p1-p2", ""},
		{"", "pe1-p1", "pe1"},
		{"", "pe3-p1", "pe3"},
		{"", "twin-p1-1", "twin"},
		{"", "stub-pe3", ""},
		{"pe1-p1", "pe1-p1 pe2-p1", "pe2"},
		{"", "pe1-p1 pe2-p1 pe3-p1 p1-p2 twin-p1-1 twin-p1-2", "pe1 pe2 pe3"},
	} {
		if got := strings.Join(topology.Unprotected(setOf(c.before), setOf(c.after)), " "); got != c.want {
			t.Errorf("from [%s] to [%s] down: got [%s], want [%s]", c.before, c.after, got, c.want)
		}
	}
}

func TestIslandsFollowTheLinksThatAreDown(t *testing.T) {
	islands := topologyOf("a-b", "b-c", "c-a", "c-d").Islands(setOf("a-b c-d"))
	if islands["a"] != islands["b"] || islands["a"] != islands["c"] || islands["a"] == islands["d"] {
		t.Errorf("got %v", islands)
	}
}

func TestWaysWithinALength(t *testing.T) {
	topology := topologyOf("a-b", "b-z", "a-c", "c-d", "d-z", "b-stub")
	for length, want := range map[int]string{1: "", 2: "a-b b-z", 3: "a-b a-c b-z c-d d-z"} {
		links := LinkNames(topology.WaysWithin("a", "z", length, topology.Distances("z")))
		slices.Sort(links)
		if got := strings.Join(links, " "); got != want {
			t.Errorf("within %d: got [%s], want [%s]", length, got, want)
		}
	}
}

func TestRoutersThatAreCutOff(t *testing.T) {
	topology := topologyOf("a-b", "b-c", "c-a", "c-d", "a-d", "d-e", "x-y")
	for _, c := range []struct{ before, after, want string }{
		{"", "c-d", ""},
		{"c-d", "c-d a-d", "d e"},
		{"d-e", "d-e a-b", ""},
	} {
		if got := strings.Join(topology.Isolated(setOf(c.before), setOf(c.after)), " "); got != c.want {
			t.Errorf("from [%s] to [%s] down: got [%s], want [%s]", c.before, c.after, got, c.want)
		}
	}
}
