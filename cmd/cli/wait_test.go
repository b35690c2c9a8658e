package cli

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/rpc/commits"
	"github.com/pathpulse/pathpulse/internal/testkit/gnmitest"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func setState(server *gnmitest.Server, entry, state string) {
	server.SetState(yangtree.MustPath("/network/"+entry+"/state"), state)
}

// withWest has one more LSP, and a router that no path uses.
var withWest = edited(managed, "  links:", "    - {name: pe3, agent: \"127.0.0.1:3\"}\n  links:") + "    - {name: west, from: pe2, to: pe1}\n"

// onWrite calls a function when it is first written to.
type onWrite func()

func (f onWrite) Write(b []byte) (int, error) {
	f()
	return len(b), nil
}

func TestWaitSaysWhatIsNotReady(t *testing.T) {
	server := serve(t, schema.Network())
	server.Configure(withWest)
	setState(server, "nodes[name=pe1]", `{"sync-status": "failed", "sync-error": "no answer"}`)
	setState(server, "lsps[name=east]", `{"status": "down", "detail": "It is cut."}`)
	o := withInput(t, edited(withWest, "labels: 100", "labels: 200"), "apply", "-", "--wait", "--timeout", "1ms").exits(exitTimeout)
	o.anyway().mentions("Committed revision", "NOT READY STATUS DETAIL node pe1 failed no answer lsp east down It is cut.")
	if !strings.Contains(o.stderr, "not ready after 1ms: 0 of 1 router in sync, 0 of 1 path up; the commit stands") {
		t.Errorf("got %s", o.stderr)
	}

	// With nothing to change, it waits for everything.
	setState(server, "nodes[name=pe1]", `{"sync-status": "in-sync"}`)
	setState(server, "lsps[name=east]", `{"status": "up"}`)
	withInput(t, edited(withWest, "labels: 100", "labels: 200"), "apply", "-", "--wait", "--timeout", "1ms", "-o", "json").exits(exitTimeout).anyway().printsJSON(
		`{"revision": 0, "changed": false, "changes": [], "wait": {"ready": false, "routers": {"ready": 1, "total": 2}, "paths": {"ready": 1, "total": 2},
			"not-ready": [{"kind": "node", "name": "pe3", "status": "unknown"}, {"kind": "lsp", "name": "west", "status": "unknown"}]}}`)
}

func TestWaitShowsProgressAndIgnoresWhatWasBroken(t *testing.T) {
	server := serve(t, schema.Network())
	server.Configure(withWest)
	setState(server, "nodes[name=pe3]", `{"sync-status": "failed"}`)
	setState(server, "lsps[name=west]", `{"status": "down"}`)
	// Only a line of progress brings the path up.
	progress := onWrite(sync.OnceFunc(func() {
		setState(server, "nodes[name=pe1]", `{"sync-status": "in-sync"}`)
		setState(server, "lsps[name=east]", `{"status": "up"}`)
	}))
	var stdout strings.Builder
	status := run(t.Context(), []string{"apply", "-", "--wait"}, strings.NewReader(edited(withWest, "labels: 100", "labels: 200")), &stdout, progress)
	outcome{t, status, stdout.String(), ""}.mentions("Ready: 1 of 1 router in sync, 1 of 1 path up.")
}

func TestWaitDoesNotTrustAnUpFromBeforeTheChange(t *testing.T) {
	server := serve(t, schema.Network())
	server.Configure(managed)
	setState(server, "nodes[name=pe1]", `{"sync-status": "in-sync"}`)
	setState(server, "lsps[name=east]", `{"status": "up"}`)
	server.SetState(sessionAt("pe1", "lsp-ingress", "east"), `{"state": "up", "timers": {"detection-time": 3600000000}}`)
	o := withInput(t, edited(managed, "labels: 100", "labels: 200"), "apply", "-", "--wait", "--timeout", "1200ms").exits(exitTimeout)
	if !strings.Contains(o.stderr, "not yet for its detection time") {
		t.Errorf("got %s", o.stderr)
	}
}

func TestWaitOnAnAgent(t *testing.T) {
	server := serve(t, schema.Router())
	server.SetState(sessionAt("pe1", "ip-multihop", "old"), `{"state": "down"}`)
	server.OnCommit(func(datastore.Commit) error {
		server.SetState(sessionAt("pe1", "lsp-ingress", "new"), `{"state": "down", "reason": "no-answer"}`)
		return nil
	})
	withInput(t, routerConfig([]string{"main"}, nil), "apply", "-", "--wait", "--timeout", "1ms", "-o", "json").exits(exitTimeout).anyway().mentions(
		`"paths": { "ready": 0, "total": 1 }`, `"name": "new", "status": "down", "detail": "no-answer"`)
}

func TestWhatAChangeAffects(t *testing.T) {
	const intent = `network:
  key-chains: [{name: k, keys: [{id: 1, secret: one}]}]
  profiles: [{name: default, interval: 1s}, {name: safe, authentication: {key-chain: k}}]
  links: [{name: ab, description: red, a: {interface: eth0}}]
  lsps:
    - {name: ab, from: a, to: b, hops: [ab], profile: safe}
    - {name: cd, from: c, to: d}
  trees: [{name: t, head: e, tails: [{node: f}], profile: other}]
  pseudowires: [{name: w, a: {node: a, lsp: ab}, z: {node: b}, profile: other}]
`
	root := func(text string) *yangtree.Node {
		doc, err := schema.Network().ParseFile("f", []byte(text))
		if err != nil {
			t.Fatal(err)
		}
		return doc.Root
	}
	for change, want := range map[[2]string]string{
		{"secret: one", "secret: two"}:           "key-chains/k lsps/ab nodes/a nodes/b profiles/safe pseudowires/w",
		{"interval: 1s", "interval: 2s"}:         "lsps/cd nodes/c nodes/d profiles/default",
		{"eth0", "eth1"}:                         "links/ab lsps/ab nodes/a nodes/b pseudowires/w",
		{"description: red", "maintenance: {}"}:  "",
		{"{node: f}", "{node: g}"}:               "nodes/e nodes/f nodes/g trees/t",
		{"    - {name: cd, from: c, to: d}", ""}: "lsps/cd nodes/c nodes/d",
	} {
		before, after := root(intent), root(edited(intent, change[:]...))
		var got []string
		for r := range maps.Keys(network.Affected(changedPaths(commits.Between(before, after)), before.Child("network"), after.Child("network"))) {
			got = append(got, r.List+"/"+r.Name)
		}
		slices.Sort(got)
		if diff := cmp.Diff(want, strings.Join(got, " ")); diff != "" {
			t.Errorf("%q (-want +got)\n%s", change, diff)
		}
	}
}

func TestWaitIsForThePairsOfAMeshThatAChangeTouches(t *testing.T) {
	network := func(mesh string, pairs ...string) *yangtree.Node {
		var lsps []string
		for _, p := range pairs {
			lsps = append(lsps, fmt.Sprintf(`{"name": %q, "from": %q, "to": %q, "state": {"mesh": "m"}}`, p, p[:1], p[1:]))
		}
		root, err := schema.Network().ParseJSON(nil, fmt.Appendf(nil, `{"network": {"meshes": [{"name": "m"%s}], "lsps": [%s]}}`, mesh, strings.Join(lsps, ",")))
		if err != nil {
			t.Fatal(err)
		}
		return root
	}
	for _, c := range []struct{ changed, mesh, want string }{
		{"meshes[name=m]/nodes", "", "ac ca"},
		{"nodes[name=b]/addresses", `, "profile": "fast"`, "ab ac ba ca"},
		{"profiles[name=default]/interval", `, "profile": "fast"`, "ac ca"},
		{"profiles[name=fast]/interval", `, "profile": "fast"`, "ab ac ba ca"},
		{"meshes[name=m]/admin-down", `, "admin-down": true`, ""},
	} {
		g := networkGoal([]commits.Change{{Path: "/network/" + c.changed}}, network("", "ab", "ba"), network(c.mesh, "ab", "ba", "ac", "ca"))
		var got []string
		for _, l := range g.judge(nil).NotReady {
			got = append(got, l.Name)
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%s waits for %q, want %q", c.changed, got, c.want)
		}
	}
}
