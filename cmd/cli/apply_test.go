package cli

import (
	"errors"
	"strconv"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/testkit/gnmitest"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const intent = `network:
  nodes:
    - {name: pe1, addresses: [192.0.2.1]}
    - {name: pe2, addresses: [192.0.2.2]}
  links:
    - {name: pe1-pe2, a: {node: pe1}, z: {node: pe2}}
  key-chains:
    - {name: core, keys: [{id: 1, secret: hunter2}]}
  lsps:
    - name: east
      from: pe1
      to: pe2
      hops: [pe1-pe2]
      labels: 100
`

func countRevisions(server *gnmitest.Server) {
	revision := 0
	server.OnCommit(func(datastore.Commit) error {
		revision++
		server.SetState(intentRevisionPath, strconv.Itoa(revision))
		return nil
	})
}

func TestApplySaysWhatChangedButNoSecrets(t *testing.T) {
	server := serve(t, schema.Network())
	countRevisions(server)
	pathpulse(t, "apply", write(t, "network.yaml", intent)).prints(
		"added   /network/key-chains[name=core]", "added   /network/links[name=pe1-pe2]", "added   /network/lsps[name=east]",
		"added   /network/nodes[name=pe1]", "added   /network/nodes[name=pe2]",
		"Committed revision 1, with 5 changes.")
	pathpulse(t, "apply", "-f", "network.yaml").prints("No changes; the revision is still 1.")

	rekeyed := strings.Replace(intent, "hunter2", "hunter3", 1)
	withInput(t, rekeyed, "apply", "-").prints(
		"changed /network/key-chains[name=core]/keys[id=1]/secret (a secret)", "Committed revision 2, with 1 change.")
	if config := string(server.Store.Config().JSON(false)); !strings.Contains(config, "hunter3") {
		t.Errorf("the server has %s", config)
	}
	withInput(t, strings.Replace(intent, "hops: [pe1-pe2]\n      labels: 100", "labels: 200", 1), "apply", "-f", "-").prints(
		"changed /network/key-chains[name=core]/keys[id=1]/secret (a secret)",
		"removed /network/lsps[name=east]/hops", `changed /network/lsps[name=east]/labels: "100" -> "200"`,
		"Committed revision 3, with 3 changes.")
	withInput(t, strings.Replace(intent, "100", "200", 1), "apply", "-", "-o", "json").printsJSON(
		`{"revision": 4, "changed": true, "changes": [{"action": "added", "path": "/network/lsps[name=east]/hops", "new": ["pe1-pe2"]}]}`)
}

func TestBadIntentIsRefusedWholeWithItsLine(t *testing.T) {
	server := serve(t, schema.Network())
	server.Configure(`network: {nodes: [{name: old}]}`)
	before := server.Store.Config()
	server.OnCommit(func(datastore.Commit) error {
		return yangtree.Errorf(yangtree.MustPath("/network/lsps[name=east]/labels"), "the controller objects")
	})
	for text, want := range map[string][]string{
		strings.Replace(intent, "labels", "lables", 1):       {`lsp "east"`, `did you mean "labels"`, "(bad.yaml:14)"},
		strings.Replace(intent, "[pe1-pe2]", "[pe2-pe1]", 1): {`"pe2-pe1" is not defined; did you mean "pe1-pe2"?`},
		strings.Replace(intent, "[pe1-pe2]", "[pe1-pe9]", 1): {`lsp "east": hops`, `"pe1-pe9" is not defined`, "(bad.yaml:13)"},
		intent:           {`lsp "east": labels: the controller objects (bad.yaml:14)`},
		"# nothing\n":    {"the file is empty"},
		"routing: {}\n":  {"a router's config", "(bad.yaml:1)"},
		"network:\n\t-x": {"bad YAML", "(bad.yaml:2)"},
	} {
		pathpulse(t, "apply", write(t, "bad.yaml", text)).exits(exitRefused).fails(want...)
	}
	server.OnCommit(func(datastore.Commit) error { return errors.New("the disk is full") })
	withInput(t, intent, "apply", "-").exits(exitFailure).fails("the disk is full")
	if server.Store.Config() != before {
		t.Error("the running config changed")
	}
}

func TestEachFaultGetsALine(t *testing.T) {
	serve(t, schema.Network())
	o := withInput(t, strings.NewReplacer("from: pe1", "from: p8", "to: pe2", "to: p9").Replace(intent), "apply", "-")
	if o.status != exitRefused || strings.Count(o.stderr, "pathpulse: ") != 2 || !strings.Contains(o.stderr, "(stdin:11)\n") || !strings.Contains(o.stderr, "(stdin:12)\n") {
		t.Errorf("got status %d and %s", o.status, o.stderr)
	}
}

func routerConfig(instances, chains []string) string {
	text := "routing:\n  control-plane-protocols:\n    control-plane-protocol:\n"
	for _, name := range instances {
		text += "      - {type: bfdv1, name: '" + name + "', bfd: {mpls: {egress: {enabled: true}}}}\n"
	}
	text += "key-chains:\n  key-chain:\n"
	for _, name := range chains {
		text += "    - {name: '" + name + "', key: [{key-id: 1, crypto-algorithm: sha-1, key-string: {keystring: hunter2}}]}\n"
	}
	return text
}

func TestApplyLeavesAControllersEntriesOnAnAgent(t *testing.T) {
	server := serve(t, schema.Router())
	server.Configure(routerConfig([]string{"controller", "*", "kept"}, []string{"controller:core", "old", "kept"}))
	withInput(t, routerConfig([]string{"new", "kept"}, []string{"kept"}), "apply", "-").succeeds()

	want, err := schema.Router().ParseFile("want", []byte(routerConfig([]string{"controller", "new", "kept"}, []string{"controller:core", "kept"})))
	if err != nil {
		t.Fatal(err)
	}
	if got := server.Store.Config(); !yangtree.Equal(got, want.Root) {
		t.Errorf("the agent has\n%s", got.YAML())
	}
	withInput(t, routerConfig([]string{"controller"}, nil), "apply", "-").fails("reserved", "(stdin:4)")
	withInput(t, routerConfig(nil, []string{"controller:x"}), "apply", "-").fails("reserved", "(stdin:6)")
	withInput(t, intent, "apply", "-").fails("intent for a controller")
}
