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
