package cli

import (
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func sessionAt(node, kind, name string) yangtree.Path {
	return sessionsPath[:1].Child("session", "node", node, "kind", kind, "name", name)
}

func incidentAt(id string) yangtree.Path { return incidentsPath[:1].Child("incidents", "id", id) }

func TestEmptyListsAreEmptyArrays(t *testing.T) {
	serve(t, schema.Network())
	for _, what := range []string{"sessions", "incidents", "lsps", "nodes", "links", "webhooks"} {
		pathpulse(t, "show", what, "-o", "json").prints("[]")
		pathpulse(t, "show", what, "-o", "yaml").prints("[]")
	}
	pathpulse(t, "show", "incidents").prints("No open incidents.")
}

func TestShowSessions(t *testing.T) {
	server := serve(t, schema.Network())
	const timers = `"timers": {"desired-min-tx-interval": 3300, "multiplier": 3, "negotiated-tx-interval": 2000000, "detection-time": 6000000}`
	server.SetState(sessionAt("pe3", "lsp-ingress", "a"), `{"state": "up", "down-count": 2, "verification": {"result": "mismatch"}, `+timers+`}`)
	server.SetState(sessionAt("pe1", "lsp-egress", "a"), `{"state": "stale"}`)
	server.SetState(sessionAt("pe1", "ip-multihop", "b\n\u009b"), `{"state": "down", "reason": "timeout", "detail": "all quiet"}`)
	pathpulse(t, "show", "sessions").prints(
		`NAME       NODE  KIND         STATE  FOR  DOWNS  CONFIGURED  TX  DETECT  PATH  REASON`,
		`a          pe3   lsp-ingress  up     -    2      3.3ms x3    2s  6s      -     misforwarding`,
		`a          pe1   lsp-egress   stale  -    0      -           -   -       -`,
		`b\n\u009b  pe1   ip-multihop  down   -    0      -           -   -       -     timeout: all quiet`)
	pathpulse(t, "show", "sessions", "-o", "json").printsJSON(`[
		{"node": "pe3", "kind": "lsp-ingress", "name": "a", "state": "up", "down-count": 2, "verification": {"result": "mismatch"}, ` + timers + `},
		{"node": "pe1", "kind": "lsp-egress", "name": "a", "state": "stale", "down-count": 0},
		{"node": "pe1", "kind": "ip-multihop", "name": "b\n\u009b", "state": "down", "down-count": 0, "reason": "timeout", "detail": "all quiet"}]`)
}

func TestShowPacketPaths(t *testing.T) {
	server := serve(t, schema.Network())
	server.SetState(sessionAt("pe1", "lsp-ingress", "a"), `{"state": "up", "packet-path": "kernel"}`)
	server.SetState(sessionAt("pe1", "lsp-ingress", "b"), `{"state": "up", "packet-path": "sockets", "packet-path-detail": "it is signed"}`)
	pathpulse(t, "show", "sessions").prints(
		`NAME  NODE  KIND         STATE  FOR  DOWNS  CONFIGURED  TX  DETECT  PATH     REASON`,
		`a     pe1   lsp-ingress  up     -    0      -           -   -       kernel`,
		`b     pe1   lsp-ingress  up     -    0      -           -   -       sockets`)
	pathpulse(t, "show", "sessions", "--wide").mentions("- kernel b", "- sockets: it is signed")
	pathpulse(t, "show", "session", "b").mentions("Packet path sockets: it is signed")
	pathpulse(t, "show", "sessions", "--packet-path", "sockets", "-o", "json").printsJSON(`[{"node": "pe1", "kind": "lsp-ingress", "name": "b",
		"state": "up", "down-count": 0, "packet-path": "sockets", "packet-path-detail": "it is signed"}]`)
	pathpulse(t, "show", "sessions", "--packet-path", "auto").exits(exitUsage).fails("not one of kernel, sockets")
}

func TestShowIncidents(t *testing.T) {
	server := serve(t, schema.Network())
	const (
		closed = `{"id": "9", "status": "closed", "opened": "2026-01-01T00:00:00Z", "closed": "2026-01-01T00:01:30Z", "summary": "Over.",
			"suspects": ["p1-p2"], "lsps": ["a", "b", "c", "d", "e", "f"], "pseudowires": [], "trees": [], "silenced-by": [],
			"traffic": "lost", "time-down": 41500, "rerouted": [], "unprotected": []}`
		open = `{"id": "10", "status": "open", "opened": "2026-01-02T00:00:00Z", "suspects": [], "lsps": [], "pseudowires": [], "trees": [], "silenced-by": [],
			"rerouted": [], "unprotected": []}`
	)
	server.SetState(incidentAt("9"), closed)
	server.SetState(incidentAt("10"), open)
	pathpulse(t, "show", "incidents", "-o", "json").printsJSON("[" + open + "]")
	pathpulse(t, "show", "incidents", "--all", "-o", "json").printsJSON("[" + closed + "," + open + "]")
	table := strings.Join(strings.Fields(pathpulse(t, "show", "incidents", "--all").succeeds()), " ")
	if !strings.Contains(table, "1m30s 41.5s p1-p2 a, b, c, d and 2 more Over. 10 open") {
		t.Errorf("got %s", table)
	}
}

func TestAReroutedIncidentShowsNoPathAsDown(t *testing.T) {
	server := serve(t, schema.Network())
	server.SetState(incidentAt("A1"), `{"status": "open", "kind": "link", "severity": "major", "traffic": "rerouted", "cause": "Cut", "summary": "Cut.",
		"suspects": ["p1-p2"], "lsps": ["east"], "rerouted": ["east", "west"], "unprotected": ["pe1"], "time-lost": 1200}`)
	server.SetState(incidentAt("A2"), `{"status": "open", "kind": "link", "severity": "minor", "traffic": "unaffected", "summary": "Idle.", "suspects": ["p3-p4"]}`)
	pathpulse(t, "show", "incidents").prints(
		"ID  STATUS  KIND  SEVERITY  TRAFFIC     AGE  DURATION  DOWN  SUSPECTS  IMPACT  SUMMARY",
		"A1  open    link  major     rerouted    -    -         -     p1-p2     -       Cut.",
		"A2  open    link  minor     unaffected  -    -         -     p3-p4     -       Idle.")
	pathpulse(t, "show", "incident", "A1").mentions("Traffic rerouted", "Traffic lost for 1.2s",
		"Impact LSPs that fell east LSPs rerouted east, west Without redundancy pe1")
	for flag, want := range map[string]string{"--traffic=unaffected": "A2", "--lsp=west": "A1"} {
		if got := pathpulse(t, "show", "incidents", flag, "-o", "json").members("id"); got != want {
			t.Errorf("%s: got %q, want %q", flag, got, want)
		}
	}
}

func TestShowLSPsAndNodes(t *testing.T) {
	server := serve(t, schema.Network())
	server.Configure(intent)
	server.SetState(yangtree.MustPath("/network/lsps[name=east]/state"), `{"status": "down", "failed-direction": "forward", "detail": "It is cut."}`)
	server.SetState(yangtree.MustPath("/network/nodes[name=pe1]/state"),
		`{"agent-status": "silent", "sync-status": "failed", "pending-count": 2, "sync-error": "no answer"}`)
	pathpulse(t, "show", "lsps").prints(
		"NAME  FROM  TO   STATUS  FOR  FAILED   HOPS     MOVED  REVERSE  DETAIL",
		"east  pe1   pe2  down    -    forward  pe1-pe2  -      -        It is cut.")
	pathpulse(t, "show", "nodes").prints(
		"NAME  ADDRESSES  AGENT  STATUS  CONFIG              MAINTENANCE  ERROR",
		"pe1   192.0.2.1  -      silent  failed (2 changes)  -            no answer",
		"pe2   192.0.2.2  -      -       -                   -")
	pathpulse(t, "show", "agent").fails("is a controller")
}

func TestShowOnALoneAgent(t *testing.T) {
	server := serve(t, schema.Router())
	const state = `{"name": "pe1", "version": "v1", "config-revision": 3, "stalls": {"count": 2, "longest": 41000},
		"packet-paths": {"kernel": 5, "sockets": 0}, "drops": [{"reason": "bad-ttl", "count": 7}], "echo-requests": []}`
	server.SetState(agentPath, state)
	pathpulse(t, "show", "agent", "-o", "json").printsJSON(state)
	pathpulse(t, "show", "agent").prints(
		"Name             pe1", "Version          v1", "Running for", "Config revision  3", "Stalls           2, the longest 41ms",
		"Session ends     5 in the kernel, 0 on sockets", "", "DROP REASON  PACKETS", "bad-ttl      7")

	for output, want := range map[string]string{"json": "[]\n", "table": ""} {
		o := pathpulse(t, "show", "incidents", "-o", output)
		if o.succeeds() != want || !strings.Contains(o.stderr, "incidents come from a controller") {
			t.Errorf("%s: got %q and note %q", output, o.stdout, o.stderr)
		}
	}
}
