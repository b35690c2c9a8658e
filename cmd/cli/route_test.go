package cli

import "testing"

func TestShowARouteAndItsMoves(t *testing.T) {
	server := outage(t)
	setState(server, "lsps[name=west]", `{"status": "up", "learned-hops": ["pe2-pe3", "pe1-pe2"], "route": {
		"source": "tables", "hops": ["pe2-pe3", "pe1-pe2"], "traced": ["pe1-pe2"], "moved": "2999-01-01T00:00:00Z", "previous": [
			{"index": 1, "until": "2999-01-01T00:00:00Z", "hops": ["pe3-pe1"]},
			{"index": 2, "until": "2998-01-01T00:00:00Z", "hops": ["pe2-pe3", "pe1-pe2"]}]}}`)
	pathpulse(t, "show", "lsps", "west").mentions("pe2-pe3, pe1-pe2 (learned) 0s ago, from pe3-pe1")
	pathpulse(t, "show", "session", "west").mentions("Route of west Source tables Hops pe2-pe3, pe1-pe2 Not in any table pe1-pe2 " +
		"Until 2999-01-01T00:00:00Z pe3-pe1 Until 2998-01-01T00:00:00Z pe2-pe3, pe1-pe2")
	pathpulse(t, "show", "lsps", "--link", "pe3-pe1").prints("Nothing matches.")

	setState(server, "lsps[name=west]", `{"status": "up", "route": {
		"source": "tables", "hops": ["pe2-pe3"], "branches": ["pe2-pe3", "pe3-pe1"], "detail": "the way from pe2 to pe1 cannot be seen"}}`)
	pathpulse(t, "show", "lsps", "--link", "pe3-pe1").mentions("pe2-pe3 (in part, with branches)", "the way from pe2 to pe1 cannot be seen")
}

func TestTheIncidentsOfAnLSPIncludeThoseOfItsPathsAndItsReroutes(t *testing.T) {
	server := outage(t)
	server.SetState(incidentAt("A3"), `{"status": "open", "kind": "link", "lsps": ["core:pe1:pe3@2"]}`)
	server.SetState(incidentAt("A4"), `{"status": "open", "kind": "link", "rerouted": ["core:pe1:pe3"]}`)
	server.SetState(incidentAt("A5"), `{"status": "open", "kind": "link", "lsps": ["core:pe1:pe30"]}`)
	for lsp, want := range map[string]string{"core:pe1:pe3": "A3 A4", "core:pe1:pe3@2": "A3"} {
		if got := pathpulse(t, "show", "incidents", "--lsp", lsp, "-o", "json").members("id"); got != want {
			t.Errorf("%s: got %q, want %q", lsp, got, want)
		}
	}
}
