package cli

import (
	"log/slog"
	"testing"

	"github.com/pathpulse/pathpulse/internal/pki"
)

func TestRevoke(t *testing.T) {
	isolate(t)
	server, err := pki.Bootstrap("state", pki.Controller, "controller")
	if err != nil {
		t.Fatal(err)
	}
	revoke := func(args ...string) outcome {
		return pathpulse(t, append([]string{"revoke", "--state-dir", "state"}, args...)...)
	}
	for _, out := range []string{"first", "second"} {
		pathpulse(t, "enrol", "agent", "pe1", "--state-dir", "state", "--out", out).succeeds()
	}
	revoke("agent", "pe1").prints(`Revoked 2 certificates of agent "pe1".`)
	revoke("agent", "pe1").prints(`Every certificate of agent "pe1" is revoked already.`)
	revoke("admin", "admin").prints(`Revoked the certificate of admin "admin".`)

	revoke("pe1").fails("takes a role and a name")
	revoke("agent", "pe9").fails(`has issued no certificate to agent "pe9"`)
	revoke("admin", "pe1").fails(`did you mean agent "pe1"?`)
	revoke("router", "pe1").fails("use agent, admin, read-only or controller")
	revoke("controller", "controller").prints(`Revoked the certificate of controller "controller".`)
	revoke("agent", "pe9", "--unknown").prints(`Revoked any certificate that agent "pe9" has been given so far.`)
	pathpulse(t, "revoke", "agent", "pe1").fails("--state-dir is required")
	pathpulse(t, "revoke", "agent", "pe1", "--state-dir", "typo").fails("typo holds no certificate authority")

	stop, err := server.Watch("state", slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	stop()
	if len(server.Lists()) == 0 {
		t.Error("the server finds no list")
	}
}

func TestARestoreKeepsTheRevocationsThatItCanFind(t *testing.T) {
	isolate(t)
	if _, err := pki.Bootstrap("old", pki.Controller, "controller"); err != nil {
		t.Fatal(err)
	}
	startClustered(t, "old", "")()
	pathpulse(t, "enrol", "admin", "w", "--state-dir", "old", "--out", "w").succeeds()
	for _, name := range []string{"leaver", "stayer"} {
		withInput(t, "correct horse", "user", "add", "admin", name, "--password-stdin", "--state-dir", "old").succeeds()
	}
	pathpulse(t, "backup", "backup", "--state-dir", "old").succeeds()
	pathpulse(t, "revoke", "admin", "w", "--state-dir", "old").succeeds()
	pathpulse(t, "user", "remove", "leaver", "--state-dir", "old").succeeds()
	restore := func(dir string, flags ...string) {
		t.Helper()
		pathpulse(t, append([]string{"restore", "backup", "--state-dir", dir}, flags...)...).mentions("takes commits only from")
		pathpulse(t, "user", "list", "--state-dir", dir).prints(`admin "stayer": 0 SSH keys and a password`)
		w, err := pki.Load("w")
		if err != nil || w.CheckOwn(dir) == nil {
			t.Errorf("%s admits w: %v", dir, err)
		}
	}
	restore("by-the-same-operator")
	t.Setenv("PATHPULSE_HOME", t.TempDir())
	restore("by-another", "--old-state-dir", "old")
	pathpulse(t, "restore", "backup", "--state-dir", "new", "--old-state-dir", "typo").fails("typo")
}
