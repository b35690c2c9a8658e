package cli

import (
	"os"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const secretPath = "/network/key-chains[name=core]/keys[id=1]/secret"

// managed passes a controller's rules. Nothing dials its agent.
var managed = strings.NewReplacer("[192.0.2.1]", `[192.0.2.1], agent: "127.0.0.1:1"`, "z: {node: pe2}", "z: {node: pe2, address: 198.51.100.1}").Replace(intent)

func edited(text string, replacements ...string) string {
	return strings.NewReplacer(replacements...).Replace(text)
}

func TestValidateHasTheControllersRules(t *testing.T) {
	isolate(t)
	withInput(t, managed, "validate", "-").prints("The intent is valid (1 file).")
	withInput(t, managed, "validate", "-", "-o", "json").printsJSON(`{"valid": true, "kind": "intent", "errors": []}`)
	for text, want := range map[string][]string{
		edited(managed, "labels: 100", "labels: 9"):     {"reserved", "(stdin:14)"},
		edited(managed, "hops:", "hosp:"):               {`did you mean "hops"?`, "(stdin:13)"},
		edited(managed, "network:", "netwerk:"):         {`did you mean "network"?`, "(stdin:1)"},
		edited(managed, "to: pe2", "from: pe2"):         {"from is given twice (stdin:12)"},
		edited(managed, "[192.0.2.2]", "[192.0.2.1]"):   {"192.0.2.1", "(stdin:"},
		edited(managed, ", secret: hunter2", ""):        {"it needs one of secret, secret-hex (stdin:8)"},
		edited(managed, `, agent: "127.0.0.1:1"`, ""):   {`lsp "east"`, "(stdin:10)"},
		edited(managed, "[pe1-pe2]", "[pe1-pe2, gone]"): {`"gone" is not defined (stdin:13)`},
	} {
		withInput(t, text, "validate", "-").exits(exitRefused).fails(want...)
	}
	withInput(t, edited(managed, "to: pe2", "to: pe9"), "validate", "-", "-o", "json").exits(exitRefused).anyway().printsJSON(
		`{"valid": false, "kind": "intent", "errors": [{"path": "/network/lsps[name=east]/to", "message": "node \"pe9\" is not defined", "file": "stdin", "line": 12}]}`)
	withInput(t, edited(managed, ", secret: hunter2", ""), "validate", "-", "--assume-secrets").succeeds()
}

func TestValidateHasTheAgentsRules(t *testing.T) {
	isolate(t)
	config := routerConfig([]string{"main"}, []string{"core"})
	withInput(t, config, "validate", "-").prints("The router config is valid (1 file).")
	withInput(t, edited(config, ", key-string: {keystring: hunter2}", ""), "validate", "-", "--assume-secrets").succeeds()
	withInput(t, edited(config, "routing:", "ruoting:"), "validate", "-").exits(exitRefused).fails(`did you mean "routing"?`)
	withInput(t, edited(config, "main", "controller"), "validate", "-").exits(exitRefused).fails("reserved", "(stdin:4)")
	withInput(t, edited(config, "egress: {enabled: true}", "ingress-session: [{name: a, fec: {ldp: 192.0.2.3/32}, labels: 9, next-hop: 192.0.2.2}]"),
		"validate", "-").exits(exitRefused).fails("reserved", "(stdin:4)")
}

func TestSeveralFilesAreOneConfig(t *testing.T) {
	server := serve(t, schema.Network())
	topology, lsps, _ := strings.Cut(managed, "  lsps:\n")
	lsps = "network:\n  lsps:\n" + lsps
	windows, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(edited(lsps, "\n", " # Ours.\r\n"))
	if err := os.MkdirAll("net/old.yaml", 0o700); err != nil {
		t.Fatal(err)
	}
	write(t, "net/topology.yml", topology)
	write(t, "net/LSPS.YAML", windows)
	write(t, "net/.#topology.yml", "an editor's lock")
	write(t, "net/README.md", "no config")
	pathpulse(t, "validate", "net").prints("The intent is valid (2 files).")
	withInput(t, lsps, "apply", "-", "net/topology.yml").succeeds()
	if server.Store.Config().At(lspsPath).Len() != 1 {
		t.Error("the LSP is missing")
	}
	pathpulse(t, "diff", "net").mentions("No differences")

	pathpulse(t, "validate", "net", write(t, "again.yaml", "# A copy.\n"+lsps)).exits(exitRefused).fails(
		`lsp "east": it is also defined at net/LSPS.YAML:3 (again.yaml:4)`)
	pathpulse(t, "validate", "net", write(t, "west.yaml", edited(lsps, "east", "west", "to: pe2", "to: pe9"))).fails(`"pe9" is not defined (west.yaml:5)`)
	pathpulse(t, "apply", "net/old.yaml").fails("has no .yaml")
}

func TestDiffSaysWhatItCannotCompare(t *testing.T) {
	server := serve(t, schema.Network())
	withInput(t, intent, "diff", "-", "-o", "json").exits(exitDifferent).anyway().mentions(`"uncompared-secrets": []`)
	server.Configure(intent)
	withInput(t, edited(intent, "hunter2", "hunter3"), "diff", "-").prints("unknown "+secretPath+" (a secret)",
		"No differences, apart from 1 secret that diff cannot compare; `pathpulse apply --dry-run` can.")
	withInput(t, edited(intent, ", secret: hunter2", ""), "diff", "-").prints("No differences.")
	o := withInput(t, edited(intent, "100", "200"), "diff", "-", "-o", "json").exits(exitDifferent)
	o.anyway().printsJSON(`{"changed": true, "uncompared-secrets": ["` + secretPath + `"],
		"changes": [{"action": "changed", "path": "/network/lsps[name=east]/labels", "old": "100", "new": "200"}]}`)
	if o.stderr != "" {
		t.Errorf("a difference is no error, but: %s", o.stderr)
	}
	withInput(t, edited(intent, "to: pe2", "to: pe9"), "diff", "-").exits(exitRefused).fails("(stdin:12)")
}

func TestDryRunAsksTheServerAndCommitsNothing(t *testing.T) {
	server := serve(t, schema.Network())
	server.Configure(intent)
	before := server.Store.Config()
	withInput(t, edited(intent, "hunter2", "hunter3"), "apply", "-", "--dry-run").prints(
		"changed "+secretPath+" (a secret)", "The server would accept 1 change. Nothing was committed.")
	withInput(t, intent, "apply", "-", "--dry-run", "-o", "json").printsJSON(`{"revision": 0, "changed": false, "dry-run": true, "changes": []}`)
	server.OnCheck(func(*yangtree.Node) error {
		return yangtree.Errorf(yangtree.MustPath("/network/lsps[name=east]/labels"), "the controller objects")
	})
	withInput(t, edited(intent, "100", "200"), "apply", "-", "--dry-run").exits(exitRefused).fails("the controller objects (stdin:14)")
	if server.Store.Config() != before {
		t.Error("the running config changed")
	}
}

func TestApplyingAnExportKeepsTheSecrets(t *testing.T) {
	const hook = "  webhooks: [{name: noc, url: 'https://noc.invalid/hunter2', token: hunter2}]\n"
	for name, c := range map[string]struct {
		schema *yangtree.Schema
		config string
	}{
		"intent": {schema.Network(), edited(intent, "east", `"007"`) + hook},
		"router": {schema.Router(), routerConfig([]string{"controller", "main"}, []string{"controller:core", "core"})},
	} {
		t.Run(name, func(t *testing.T) {
			server := serve(t, c.schema)
			server.Configure(c.config)
			before := server.Store.Config()
			for _, format := range []string{"yaml", "json"} {
				export := pathpulse(t, "export", "-o", format).succeeds()
				if strings.Contains(export, "hunter2") || strings.Contains(export, "controller") {
					t.Errorf("the export has too much:\n%s", export)
				}
				withInput(t, export, "diff", "-").prints("No differences.")
				withInput(t, export, "apply", "-").mentions("Keeping", "stored secret", "No changes")
			}
			if server.Store.Config() != before {
				t.Error("the running config changed")
			}
		})
	}

	// A token is not sent on to a new URL.
	serve(t, schema.Network()).Configure(intent + hook)
	withInput(t, intent+"  webhooks: [{name: noc, url: 'https://other.invalid/'}]", "apply", "-").mentions(
		"removed /network/webhooks[name=noc]/token (a secret)", "changed /network/webhooks[name=noc]/url (a secret)")
}

func TestHistoryAndRollback(t *testing.T) {
	server := serve(t, schema.Network())
	countRevisions(server)
	pathpulse(t, "history").prints("No commits.")
	server.Configure(intent)
	first := server.Store.Config()
	server.Configure(edited(intent, "hunter2", "hunter3", "100", "200"))
	for name, role := range map[string]pki.Role{"noc": pki.Admin, "guest": pki.ReadOnly} {
		pathpulse(t, "enrol", string(role), name, "--state-dir", server.StateDir, "--out", name).succeeds()
	}

	pathpulse(t, "rollback", "1", "--tls-dir", "guest").exits(exitDenied).fails("may not change the config")
	pathpulse(t, "rollback", "1", "--dry-run", "--tls-dir", "guest").exits(exitDenied)
	withInput(t, intent, "apply", "-", "--dry-run", "--tls-dir", "guest").exits(exitDenied)
	pathpulse(t, "rollback", "3").exits(exitFailure).fails("no revision 3: it holds 1 to 2")
	server.Store.Reserve("session 7 holds the lock")
	pathpulse(t, "rollback", "1").exits(exitLocked).fails("session 7 holds the lock")
	withInput(t, intent, "apply", "-").exits(exitLocked)
	server.Store.Reserve("")
	pathpulse(t, "rollback", "1", "--dry-run").mentions("would accept 2 changes")
	pathpulse(t, "rollback", "1", "--tls-dir", "noc").mentions("Committed revision 3, with 2 changes.")
	if !yangtree.Equal(server.Store.Config(), first) {
		t.Errorf("the server has\n%s", server.Store.Config().YAML())
	}
	pathpulse(t, "rollback", "1").prints("No changes; the revision is still 3.")

	pathpulse(t, "history", "-n", "2", "--tls-dir", "guest").prints(
		"REVISION  TIME                  USER  CHANGES",
		"3         2026-01-01T00:03:00Z  noc   rollback to revision 1",
		"                                      changed "+secretPath+" (a secret)",
		`                                      changed /network/lsps[name=east]/labels: "200" -> "100"`,
		"2         2026-01-01T00:02:00Z  test  changed "+secretPath+" (a secret)",
		`                                      changed /network/lsps[name=east]/labels: "100" -> "200"`)
	pathpulse(t, "history", "3", "-o", "json").printsJSON(`[{"revision": 3, "time": "2026-01-01T00:03:00Z", "user": "noc", "rollback-to": 1, "changes": [
		{"action": "changed", "path": "` + secretPath + `", "secret": true},
		{"action": "changed", "path": "/network/lsps[name=east]/labels", "old": "200", "new": "100"}]}]`)
	if all := pathpulse(t, "history", "-o", "yaml").succeeds(); strings.Contains(all, "hunter") {
		t.Errorf("the history has a secret:\n%s", all)
	}

	serve(t, schema.Router())
	pathpulse(t, "history").fails("only a controller keeps a history")
}
