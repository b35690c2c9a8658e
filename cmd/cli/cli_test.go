package cli

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/pathpulse/pathpulse/cmd/clientctx"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/testkit/gnmitest"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// isolate gives the test a working directory and a saved context of its own.
func isolate(t *testing.T) {
	t.Chdir(t.TempDir())
	t.Setenv("PATHPULSE_HOME", t.TempDir())
}

// serve starts a server that client commands find by themselves.
func serve(t *testing.T, s *yangtree.Schema) *gnmitest.Server {
	isolate(t)
	server := gnmitest.StartTLS(t, s)
	if err := clientctx.Save(clientctx.Context{Server: server.Addr, TLSDir: pki.AdminDir(server.StateDir)}); err != nil {
		t.Fatal(err)
	}
	return server
}

type outcome struct {
	t              *testing.T
	status         int
	stdout, stderr string
}

func pathpulse(t *testing.T, args ...string) outcome { return withInput(t, "", args...) }

func withInput(t *testing.T, stdin string, args ...string) outcome {
	var stdout, stderr strings.Builder
	status := run(t.Context(), args, strings.NewReader(stdin), &stdout, &stderr)
	return outcome{t, status, stdout.String(), stderr.String()}
}

func (o outcome) succeeds() string {
	o.t.Helper()
	if o.status != 0 {
		o.t.Fatalf("exit status %d: %s", o.status, o.stderr)
	}
	return o.stdout
}

func (o outcome) prints(lines ...string) {
	o.t.Helper()
	if diff := cmp.Diff(strings.Join(lines, "\n")+"\n", o.succeeds()); diff != "" {
		o.t.Errorf("(-want +got)\n%s", diff)
	}
}

func (o outcome) printsJSON(want string) {
	o.t.Helper()
	if diff := cmp.Diff(decode(o.t, want), decode(o.t, o.succeeds())); diff != "" {
		o.t.Errorf("(-want +got)\n%s", diff)
	}
}

// exits wants an exit status.
func (o outcome) exits(status int) outcome {
	o.t.Helper()
	if o.status != status {
		o.t.Errorf("exit status %d, want %d: %s%s", o.status, status, o.stdout, o.stderr)
	}
	return o
}

// anyway is for the output of a command that has not succeeded.
func (o outcome) anyway() outcome {
	o.status = 0
	return o
}

// mentions wants each of the texts in the output, however it is spaced.
func (o outcome) mentions(texts ...string) {
	o.t.Helper()
	output := strings.Join(strings.Fields(o.succeeds()), " ")
	for _, text := range texts {
		if !strings.Contains(output, text) {
			o.t.Errorf("%q is missing from\n%s", text, o.stdout)
		}
	}
}

// fails wants one line of error, with each of the texts in it.
func (o outcome) fails(texts ...string) {
	o.t.Helper()
	ok := o.status != 0 && o.stdout == "" && strings.HasPrefix(o.stderr, "pathpulse: ") && strings.Count(o.stderr, "\n") == 1
	for _, text := range texts {
		ok = ok && strings.Contains(o.stderr, text)
	}
	if !ok {
		o.t.Errorf("got status %d, output %q and error %q; want one line with %q", o.status, o.stdout, o.stderr, texts)
	}
}

func decode(t *testing.T, text string) (v any) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &v); err != nil {
		t.Fatalf("%v in %q", err, text)
	}
	return v
}

func write(t *testing.T, name, text string) string {
	t.Helper()
	if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return name
}

func TestMistakesGetOneLine(t *testing.T) {
	isolate(t)
	for args, want := range map[string]string{
		"shwo":                      "did you mean `pathpulse show`?",
		"show sesions":              "did you mean `pathpulse show sessions`?",
		"show sessions --bogus":     "see `pathpulse show sessions --help`",
		"show sessions -o xml":      "use table, json or yaml",
		"show sessions":             "pathpulse lab up",
		"watch":                     "pathpulse lab up",
		"apply":                     "takes files",
		"apply a.yaml -f a.yaml":    "named twice",
		"apply missing.yaml":        "missing.yaml: no such file",
		"enrol agent":               "a role and a name",
		"agent --state-dir s":       "--name is required",
		"controller --state-dir s":  "--listen is required",
		"controller --log-level 11": "use debug, info, warn or error",
		"controller --state-dir s --listen 127.0.0.1:0 --insecure --tls-dir t": "exclude each other",
	} {
		pathpulse(t, strings.Fields(args)...).fails(want)
	}
}

func TestMisuseHasItsOwnStatus(t *testing.T) {
	isolate(t)
	for _, args := range []string{
		"shwo", "show sesions", "show sessions --bogus", "show sessions -o xml", "show sessions --state dwon", "show sessions --color red",
		"show session", "show incident a b", "apply", "apply f --wait --dry-run", "apply f --timeout 1s", "apply f --wait --timeout 0",
		"rollback", "rollback x", "rollback 0", "history -n -1", "export x", "ping", "enrol agent", "agent --state-dir s", "completion ksh",
		"show nodes --insecure --tls-dir t",
	} {
		t.Run(args, func(t *testing.T) { pathpulse(t, strings.Fields(args)...).exits(exitUsage).fails() })
	}
	pathpulse(t, "show", "sessions").exits(exitUnreachable)
	pathpulse(t, "validate", "missing.yaml").exits(exitFailure)
}

func TestVersion(t *testing.T) {
	text := pathpulse(t, "version").succeeds()
	if len(strings.Fields(text)) != 2 || text != pathpulse(t, "--version").succeeds() {
		t.Errorf("got %q", text)
	}
}

func TestFlagsComeBeforeTheSavedContext(t *testing.T) {
	saved := serve(t, schema.Network())
	plain, foreign := gnmitest.Start(t, schema.Network()), gnmitest.StartTLS(t, schema.Network())
	plain.Configure(`network: {nodes: [{name: pe1}]}`)
	show := func(args ...string) outcome {
		return pathpulse(t, append([]string{"show", "nodes", "-o", "json"}, args...)...)
	}
	show("--server", plain.Addr, "--insecure").printsJSON(`[{"name": "pe1", "addresses": []}]`)
	show("--server", foreign.Addr, "--tls-dir", pki.AdminDir(foreign.StateDir)).printsJSON(`[]`)
	show("--server", saved.Addr).printsJSON(`[]`)
	show("--server", foreign.Addr).fails(foreign.Addr, "another authority")
	show("--tls-dir", "nowhere").fails("nowhere", "pathpulse enrol")

	saved.Stop()
	show().exits(exitUnreachable).fails(saved.Addr, "connection refused")
	pathpulse(t, "watch").fails(saved.Addr, "connection refused")
	isolate(t)
	show("--server", foreign.Addr).fails("give --tls-dir")
}

func TestEnrolledUsersHaveTheirRoles(t *testing.T) {
	server := serve(t, schema.Network())
	for _, role := range []string{"admin", "read-only", "agent"} {
		pathpulse(t, "enrol", role, "noc", "--state-dir", server.StateDir, "--out", role, "--host", "noc.example").succeeds()
	}
	file := write(t, "network.yaml", "{}")
	pathpulse(t, "apply", file, "--tls-dir", "admin").succeeds()
	pathpulse(t, "show", "lsps", "--tls-dir", "read-only").prints("No LSPs.")
	pathpulse(t, "apply", file, "--tls-dir", "read-only").exits(exitDenied).fails(`read-only "noc" may not change the config`)
	pathpulse(t, "show", "lsps", "--tls-dir", "agent").fails(`agent "noc" may not read`)
}

func TestEnrolOverwritesNothingAndMakesNoAuthority(t *testing.T) {
	server := serve(t, schema.Network())
	for _, out := range []string{pki.AdminDir(server.StateDir), pki.AuthorityDir(server.StateDir)} {
		pathpulse(t, "enrol", "admin", "noc", "--state-dir", server.StateDir, "--out", out).fails("exists already")
	}
	pathpulse(t, "enrol", "root", "noc", "--state-dir", server.StateDir, "--out", "out").fails("use agent, admin, read-only or controller")
	pathpulse(t, "enrol", "admin", "noc", "--state-dir", "typo", "--out", "out").fails("typo holds no certificate authority")
	if made, _ := filepath.Glob("*"); len(made) > 0 {
		t.Errorf("made %v", made)
	}
}
