package cli

import (
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
)

func TestShowCoverage(t *testing.T) {
	outage(t)
	pathpulse(t, "show", "coverage").prints(
		"Coverage",
		"  Links monitored  3 of 3",
		"",
		"Nothing monitors this direction",
		"  - pe1-pe2, from pe2 to pe1",
		"  - pe2-pe3, from pe3 to pe2",
		"  - pe3-pe1, from pe1 to pe3")
	pathpulse(t, "show", "coverage", "-o", "json").printsJSON(`{"links": 3, "unmonitored": [], "groups": [], "unknown-hops": [],
		"unmonitored-directions": [{"link": "pe1-pe2", "from": "pe2", "to": "pe1"}, {"link": "pe2-pe3", "from": "pe3", "to": "pe2"},
			{"link": "pe3-pe1", "from": "pe1", "to": "pe3"}]}`)
}

func TestWhatIf(t *testing.T) {
	outage(t)
	pathpulse(t, "what-if", "pe1-pe2").prints(
		"If pe1-pe2 failed",
		"  Links cut           pe1-pe2",
		"  Links already down  pe1-pe2",
		"  LSPs down           east",
		"  Tails of tv         pe2, pe3",
		"  Noticed             yes")
	pathpulse(t, "what-if", "pe3", "-o", "json").printsJSON(`{"links": ["pe2-pe3", "pe3-pe1"], "lsps": ["west"], "degraded": [], "return-lost": [],
		"pseudowires": [], "trees": [{"name": "tv", "tails": ["pe3"]}], "noticed": true, "unknown-hops": [],
		"already-down": ["pe1-pe2"], "isolated": ["pe1", "pe2"], "unprotected": []}`)
}

func TestWhatIfTellsOfIsolationAndRedundancy(t *testing.T) {
	serve(t, schema.Network()).Configure(`network:
  nodes: [{name: p1}, {name: p2}, {name: p3}, {name: pe1}, {name: pe2}]
  links:
    - {name: p1-p2, a: {node: p1}, z: {node: p2}}
    - {name: p1-p3, a: {node: p1}, z: {node: p3}}
    - {name: p2-p3, a: {node: p2}, z: {node: p3}}
    - {name: p1-pe1, a: {node: p1}, z: {node: pe1}}
    - {name: p2-pe1, a: {node: p2}, z: {node: pe1}}
    - {name: p3-pe2, a: {node: p3}, z: {node: pe2}}
`)
	pathpulse(t, "what-if", "p1-pe1", "p3-pe2").mentions("Cut off pe2 Without redundancy pe1 Noticed")
}

func TestWhatIfSuggestsAName(t *testing.T) {
	outage(t)
	pathpulse(t, "what-if", "pe2-pe1").exits(exitFailure).fails(`did you mean "pe1-pe2"?`)
	pathpulse(t, "what-if", "dcut").exits(exitFailure).fails(`did you mean "duct"?`)
}

func TestWhatIfSaysThatALinkIsRetired(t *testing.T) {
	serve(t, schema.Network()).Configure(`network:
  nodes: [{name: p1}, {name: p2}]
  links:
    - {name: old, a: {node: p1}, z: {node: p2}, retired: true}
    - {name: p1-p2, retired: true}
`)
	pathpulse(t, "what-if", "old").exits(exitFailure).fails(`link "old" is retired`)
	pathpulse(t, "what-if", "p1-p2").exits(exitFailure).fails(`link "p1-p2" is retired`)
}

// pe1IsUnheard has a link with a session and an LSP, which both have a status.
func pe1IsUnheard(t *testing.T, status string) {
	server := serve(t, schema.Network())
	server.Configure(`network:
  nodes: [{name: p1}, {name: pe1}]
  links: [{name: p1-pe1, a: {node: p1}, z: {node: pe1}}]
  lsps: [{name: east, from: pe1, to: p1, hops: [p1-pe1]}]
`)
	setState(server, "links[name=p1-pe1]", `{"watched-by": "bfd", "status": "`+status+`"}`)
	setState(server, "lsps[name=east]", `{"status": "`+status+`"}`)
}

func TestCoverageSaysWhyALinkIsNotWatchedNow(t *testing.T) {
	for status, why := range map[string]string{
		"stale":      "its session is stale (an agent is silent); 1 path across it is not watched: east",
		"admin-down": "its session is admin-down (an agent is stopped, or its end is disabled); 1 path across it is not watched: east",
	} {
		t.Run(status, func(t *testing.T) {
			pe1IsUnheard(t, status)
			pathpulse(t, "show", "coverage").prints(
				"Coverage",
				"  Links monitored  0 of 1",
				"",
				"Not watched now",
				"  - p1-pe1: "+why)
			pathpulse(t, "show", "coverage", "-o", "json").printsJSON(`{"links": 1, "unmonitored": ["p1-pe1"], "groups": [],
				"unknown-hops": [], "unmonitored-directions": [],
				"not-watched-now": [{"link": "p1-pe1", "session": "` + status + `", "paths": ["east"]}]}`)
			pathpulse(t, "what-if", "p1-pe1").mentions("Noticed no: nothing that crosses it is watched now", "p1-pe1: "+why)
		})
	}
}
