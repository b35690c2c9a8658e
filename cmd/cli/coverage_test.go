package cli

import "testing"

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
		"  Links cut    pe1-pe2",
		"  LSPs down    east",
		"  Tails of tv  pe2, pe3",
		"  Noticed      yes")
	pathpulse(t, "what-if", "pe3", "-o", "json").printsJSON(`{"links": ["pe2-pe3", "pe3-pe1"], "lsps": ["west"], "degraded": [], "return-lost": [],
		"pseudowires": [], "trees": [{"name": "tv", "tails": ["pe3"]}], "noticed": true, "unknown-hops": []}`)
}
