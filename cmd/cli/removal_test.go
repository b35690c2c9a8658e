package cli

import (
	"os"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
)

func TestAMassRemovalNeedsLeave(t *testing.T) {
	server := serve(t, schema.Network())
	countRevisions(server)
	topology, _, _ := strings.Cut(intent, "  lsps:\n")
	server.Configure(topology)
	server.Configure(intent + "  webhooks: [{name: noc, url: 'https://noc.invalid/'}]")
	before := server.Store.Config()

	const what = `the only monitored path: lsp "east"`
	withInput(t, "network:", "apply", "-").exits(exitRefused).fails("would remove "+what, "--allow-removal")
	withInput(t, topology, "apply", "-", "--dry-run").exits(exitRefused).fails(what, "--allow-removal")
	pathpulse(t, "rollback", "1").exits(exitRefused).fails(what, "--allow-removal")
	withInput(t, topology, "diff", "-").exits(exitDifferent).anyway().mentions("needs --allow-removal", what)
	withInput(t, topology, "apply", "-", "--dry-run", "--allow-removal").mentions("This removes "+what, "Nothing was committed")
	if server.Store.Config() != before {
		t.Fatal("the running config changed")
	}

	o := withInput(t, topology, "apply", "-", "--allow-removal", "-o", "json")
	o.mentions(`"revision": 3`, `"mass-removal": { "removed": [ { "kind": "lsp", "name": "east" } ], "of": 1 }`)
	if !strings.Contains(o.stderr, "warning: no webhook is left") {
		t.Errorf("it warns of %q", o.stderr)
	}
	pathpulse(t, "rollback", "2").succeeds()
	pathpulse(t, "rollback", "1", "--allow-removal").mentions("Committed revision 5")
}

func TestAnAgentsOwnSessionsAreGuardedToo(t *testing.T) {
	serve(t, schema.Router()).Configure(routerConfig([]string{"controller", "main"}, nil))
	withInput(t, "{}", "apply", "-").exits(exitRefused).fails(`egress "main"`)
	withInput(t, "{}", "apply", "-", "--allow-removal").succeeds()
	withInput(t, "{}", "apply", "-").mentions("No changes")
}

func TestFilesInSubfoldersAreMentioned(t *testing.T) {
	serve(t, schema.Network())
	for _, folder := range []string{"net/lsps/west", "net/.git"} {
		if err := os.MkdirAll(folder, 0o700); err != nil {
			t.Fatal(err)
		}
	}
	write(t, "net/network.yaml", managed)
	for _, name := range []string{"net/lsps/east.yaml", "net/lsps/west/a.json", "net/lsps/README.md", "net/.git/x.json"} {
		write(t, name, "{}")
	}
	for command, want := range map[string]string{
		"validate net":                      "pathpulse: warning: skipped 2 files in subfolders: net/lsps/east.yaml, net/lsps/west/a.json; to include a subfolder, name it too\n",
		"apply net net/lsps/":               "pathpulse: warning: skipped 1 file in subfolders: net/lsps/west/a.json; to include a subfolder, name it too\n",
		"apply net net/lsps net/lsps/west/": "",
	} {
		if o := pathpulse(t, strings.Fields(command)...).exits(0); o.stderr != want {
			t.Errorf("%s says %q", command, o.stderr)
		}
	}
}

func TestAnOddValueIsTakenWithAWarning(t *testing.T) {
	serve(t, schema.Network())
	for _, command := range []string{"validate", "apply"} {
		o := withInput(t, managed+"  profiles: [{name: default, interval: 50m}]", command, "-", "-o", "json")
		o.mentions(`"warnings": [`, "did you mean 50ms? (stdin:15)")
		if !strings.HasPrefix(o.stderr, `pathpulse: warning: profile "default": interval: 50m`) {
			t.Errorf("%s says %q", command, o.stderr)
		}
	}
}
