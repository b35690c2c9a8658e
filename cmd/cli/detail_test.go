package cli

import (
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/testkit/gnmitest"
)

// outage is a network in which the LSP "east" is cut.
func outage(t *testing.T) *gnmitest.Server {
	server := serve(t, schema.Network())
	server.Configure(`network:
  nodes: [{name: pe1}, {name: pe2, maintenance: {reason: upgrade, from: "2999-01-01T00:00:00Z"}}, {name: pe3}]
  links:
    - {name: pe1-pe2, a: {node: pe1, interface: eth1}, z: {node: pe2, address: 198.51.100.1}}
    - {name: pe2-pe3, a: {node: pe2}, z: {node: pe3}, maintenance: {reason: splicing, until: "2999-01-01T00:00:00Z"}}
    - {name: pe3-pe1, a: {node: pe3}, z: {node: pe1}, maintenance: {until: "2001-01-01T00:00:00Z"}}
  risk-groups: [{name: duct, links: [pe1-pe2, pe2-pe3]}]
  lsps:
    - {name: east, from: pe1, to: pe2, hops: [pe1-pe2]}
    - {name: west, from: pe3, to: pe1}
  trees: [{name: tv, fec: {mldp: {lsp-id: 1}}, head: pe1, links: [pe1-pe2, pe2-pe3], tails: [{node: pe2}, {node: pe3}]}]
`)
	setState(server, "links[name=pe1-pe2]", `{"carrier": "down"}`)
	setState(server, "lsps[name=east]", `{"status": "down", "failed-direction": "forward"}`)
	setState(server, "lsps[name=west]", `{"status": "up", "learned-hops": ["pe3-pe1"]}`)
	setState(server, "trees[name=tv]/tails[node=pe2]", `{"status": "up"}`)
	setState(server, "trees[name=tv]/tails[node=pe3]", `{"status": "down"}`)
	server.SetState(sessionAt("pe1", "lsp-ingress", "east"), `{"state": "down", "reason": "peer-down", "down-count": 1, "labels": "100"}`)
	server.SetState(sessionAt("pe2", "lsp-egress", "east"), `{"state": "down", "reason": "timeout", "detail": "nothing for 900ms"}`)
	server.SetState(sessionAt("pe3", "lsp-ingress", "west"), `{"state": "up"}`)
	server.SetState(incidentAt("A1"), `{"status": "closed", "kind": "link", "suspects": ["pe3-pe1"], "cause": "It was cut.", "lsps": ["east", "west"],
		"opened": "2026-01-01T00:00:00Z", "closed": "2026-01-01T00:00:02Z", "duration": 1500, "flaps": 2, "return-lost": ["north"],
		"trees": [{"name": "tv", "tails": ["pe3"]}], "evidence": ["Both cross it.", "All else is up."],
		"traces": [{"lsp": "west", "time": "2026-01-01T00:00:01Z", "answered": ["pe3", "p1"], "result": "It stops there."}],
		"timeline": [{"step": 1, "time": "2026-01-01T00:00:00Z", "event": "Opened."}, {"step": 2, "time": "2026-01-01T00:00:01Z", "event": "Narrowed."},
			{"step": 10, "time": "2026-01-01T00:00:02Z", "event": "Closed."}]}`)
	server.SetState(incidentAt("A2"), `{"status": "open", "kind": "risk-group", "suspects": ["duct", "pe1-pe2"], "cause": "The duct is cut.", "lsps": ["east"],
		"opened": "2026-01-02T00:00:00Z", "silenced-by": ["pe2-pe3"]}`)
	return server
}

// members returns one member of each item of the output.
func (o outcome) members(name string) string {
	o.t.Helper()
	var values []string
	for _, item := range decode(o.t, o.succeeds()).([]any) {
		values = append(values, item.(map[string]any)[name].(string))
	}
	return strings.Join(values, " ")
}

func TestFilters(t *testing.T) {
	outage(t)
	for _, c := range []struct{ args, member, want string }{
		{"sessions --state down", "node", "pe1 pe2"},
		{"sessions --state UP,stale", "node", "pe3"},
		{"sessions --not-up --kind lsp-egress", "node", "pe2"},
		{"sessions --node pe1 --node pe3", "name", "east west"},
		{"sessions w*", "name", "west"},
		{"sessions ea", "name", ""},
		{"lsps ??st --link pe3-pe1", "name", "west"},
		{"lsps --node pe2", "name", "east"},
		{"lsps --not-up", "name", "east"},
		{"lsps --status up", "name", "west"},
		{"links --carrier down", "name", "pe1-pe2"},
		{"links --node pe3", "name", "pe2-pe3 pe3-pe1"},
		{"nodes pe1 pe3", "name", "pe1 pe3"},
		{"nodes --status silent --sync failed", "name", ""},
		{"trees --node pe3", "name", "tv"},
		{"tails --not-up", "node", "pe3"},
		{"tails tv --node pe2 --status up", "node", "pe2"},
		{"pseudowires --status down", "name", ""},
		{"incidents --all --kind link", "id", "A1"},
		{"incidents --all --lsp north", "id", "A1"},
		{"incidents --all --suspect duct", "id", "A2"},
	} {
		if got := pathpulse(t, strings.Fields("show "+c.args+" -o json")...).members(c.member); got != c.want {
			t.Errorf("show %s: got %q, want %q", c.args, got, c.want)
		}
	}
	pathpulse(t, "show", "incidents", "--suspect", "pe3").prints("Nothing matches.")
}

func TestShowSessionExplains(t *testing.T) {
	server := outage(t)
	pathpulse(t, "show", "session", "east").prints(
		"LSP east, from pe1 to pe2", "  Status            down", "  Failed direction  forward", "  Hops              pe1-pe2", "",
		"east on pe1 (lsp-ingress)", "  State     down",
		"  Why       The egress says that it no longer hears this end, so the LSP does not deliver.",
		"  Reported  peer-down", "  Falls     1", "  Labels    100", "",
		"east on pe2 (lsp-egress)", "  State     down", "  Why       Packets stopped arriving along the LSP.",
		"  Reported  timeout: nothing for 900ms", "  Falls     0", "",
		"Open incidents", "  - A2: The duct is cut.", "",
		"What to check", "  - Where the path breaks: `pathpulse trace east`.")
	pathpulse(t, "show", "session", "west", "--node", "pe3", "-o", "json").printsJSON(`[{"node": "pe3", "kind": "lsp-ingress", "name": "west",
		"state": "up", "down-count": 0, "explanation": "Nothing is amiss.", "checks": [], "incidents": []}]`)
	pathpulse(t, "show", "session", "eats").exits(exitFailure).fails(`did you mean "east"?`)
	pathpulse(t, "show", "session", "*").fails(`there is no session "*"`)
	pathpulse(t, "show", "session", "east", "--node", "pe3").fails(`no end on "pe3"`)

	server.SetState(sessionAt("pe3", "lsp-ingress", "it's odd"), `{"state": "up", "verification": {"result": "mismatch"}}`)
	pathpulse(t, "show", "session", "it's odd").mentions("goes astray", `pathpulse trace 'it'\''s odd'`)
	server.SetState(sessionAt("pe3", "lsp-ingress", "west"), `{"state": "stale", "reason": "timeout"}`)
	pathpulse(t, "show", "session", "west").mentions("pe3-pe1 (learned)", "does not hear its router", "the agent on pe3 is running")

	serve(t, schema.Router()).SetState(sessionAt("pe1", "ip-single-hop", "eth1/192.0.2.2"), `{"state": "down", "reason": "no-key"}`)
	pathpulse(t, "show", "session", "eth1/192.0.2.2").mentions("no key that may be sent", "The clock on pe1.")
}

func TestEveryReasonHasAdvice(t *testing.T) {
	for _, reason := range schema.Network().Choices("sessions", "session", "reason") {
		if a := byReason[reason]; a.why == "" || len(a.checks) == 0 {
			t.Errorf("%s has none", reason)
		}
	}
}

func TestShowIncident(t *testing.T) {
	outage(t)
	pathpulse(t, "show", "incident", "a1").prints(
		"Incident A1: It was cut.", "  Status    closed", "  Kind      link", "  Suspects  pe3-pe1",
		"  Opened    2026-01-01T00:00:00Z", "  Closed    2026-01-01T00:00:02Z", "  Duration  1.5s", "  Flaps     2", "",
		"Evidence", "  - Both cross it.", "  - All else is up.", "",
		"Traces", "  west  2026-01-01T00:00:01Z  pe3 > p1  It stops there.", "",
		"Impact", "  LSPs down      east, west", "  Way back lost  north", "  Tails of tv    pe3", "",
		"Timeline", "  2026-01-01T00:00:00Z  Opened.", "  2026-01-01T00:00:01Z  Narrowed.",
		"  ...                   7 events not kept", "  2026-01-01T00:00:02Z  Closed.")
	pathpulse(t, "show", "incident", "A1", "-o", "json").mentions(`"event": "Narrowed.", "time": "2026-01-01T00:00:01Z" }, { "step": 10`)
	pathpulse(t, "show", "incident", "A2", "-o", "json").mentions(`"evidence": []`, `"flaps": 0`, `"timeline": []`, `"traces": []`)
	pathpulse(t, "show", "incident", "A3").fails(`there is no incident "A3"`)
	pathpulse(t, "show", "incidents").mentions("A2 open, silenced by pe2-pe3 risk-group")
}

func TestShowLinksAndMaintenance(t *testing.T) {
	outage(t)
	pathpulse(t, "show", "links").prints(
		"NAME     A         Z                 FOUND  STATUS  WATCHED-BY  CARRIER  INCIDENTS  MAINTENANCE                               DETAIL",
		"pe1-pe2  pe1 eth1  pe2 198.51.100.1  no     -       -           down     A2         -",
		"pe2-pe3  pe2       pe3               no     -       -           -        A2         now until 2999-01-01T00:00:00Z: splicing",
		"pe3-pe1  pe3       pe1               no     -       -           -        -          ended 2001-01-01T00:00:00Z")
	pathpulse(t, "show", "links", "pe1-*", "-o", "json").printsJSON(`[{"name": "pe1-pe2", "a": {"node": "pe1", "interface": "eth1"},
		"z": {"node": "pe2", "address": "198.51.100.1"}, "state": {"carrier": "down"}, "incidents": ["A2"]}]`)
	pathpulse(t, "show", "nodes", "pe2").mentions("from 2999-01-01T00:00:00Z, with no end: upgrade")
	pathpulse(t, "show", "lsps", "west").mentions("pe3-pe1 (learned)")
}

func TestColorKeepsTablesAligned(t *testing.T) {
	outage(t)
	plain, colored := pathpulse(t, "show", "lsps").succeeds(), pathpulse(t, "show", "lsps", "--color", "always").succeeds()
	if edited(colored, "\x1b[31mdown\x1b[0m", "down", "\x1b[32mup\x1b[0m", "up") != plain || colored == plain {
		t.Errorf("got %q and %q", plain, colored)
	}
	pathpulse(t, "show", "lsps", "--color", "always", "-o", "json").members("name")
}

func TestCompletion(t *testing.T) {
	defer func(d time.Duration) { completionTimeout = d }(completionTimeout)
	completionTimeout = time.Minute
	server := outage(t)
	server.SetState(sessionAt("pe3", "ip-multihop", "east\nforged"), `{"state": "up"}`)
	offered := func(line string) string {
		words := strings.Fields(pathpulse(t, strings.Split("__completeNoDesc "+line, " ")...).succeeds())
		return strings.Join(words[:len(words)-1], " ") // The last is for the shell.
	}
	for line, want := range map[string]string{
		"show session ":                   "east west",
		"show session east ":              "",
		"show sessions w":                 "west",
		"show incident ":                  "A1 A2",
		"show lsps --node ":               "pe1 pe2 pe3",
		"show lsps --link pe2":            "pe2-pe3",
		"show nodes ":                     "pe1 pe2 pe3",
		"show links --carrier ":           "down unknown up",
		"show incidents --suspect d":      "duct",
		"ping ":                           "east tv west",
		"rollback ":                       "1",
		"show lsps -o ":                   "table json yaml",
		"show lsps --tls-dir nowhere eas": "",
	} {
		if got := offered(line); got != want {
			t.Errorf("%q: got %q, want %q", line, got, want)
		}
	}
	for _, shell := range []string{"bash", "zsh", "fish", "powershell"} {
		pathpulse(t, "completion", shell).mentions("__complete")
	}
}
