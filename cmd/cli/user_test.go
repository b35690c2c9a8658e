package cli

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/pki"
)

func TestUsersAreAddedListedAndRemoved(t *testing.T) {
	isolate(t)
	dir := t.TempDir()
	key := filepath.Join(dir, "key")
	if _, err := pki.Bootstrap(dir, pki.Controller, "controller"); err != nil || pki.NewSSHKey(key) != nil {
		t.Fatal(err)
	}
	for _, step := range []struct {
		args, stdin string
		status      int
		want        string
	}{
		{"user add admin admin --ssh-key " + key + ".pub", "", 0, `Added admin "admin"`},
		{"user add read-only collector --password-stdin", "correct horse\n", 0, "Added"},
		{"user list", "", 0, "admin \"admin\": 1 SSH key\nread-only \"collector\": 0 SSH keys and a password\n"},
		{"user add admin x --ssh-key " + key, "", 1, "that is a private key"},
		{"user add admin x --ssh-key " + filepath.Join(dir, "users.json"), "", 1, "not an OpenSSH public key"},
		{"user add admin x --password-stdin", "", 1, "8 to 72 octets"},
		{"user add admin x", "", 1, "needs an SSH key or a password"},
		{"user add agent x --password-stdin", "correct horse", 1, "a user is admin or read-only"},
		{"user remove x", "", 1, `has no user "x"`},
		{"user add admin admin --password-stdin", "correct horse", 0, "Added"},
		{"user remove admin", "", 0, "`pathpulse revoke admin admin`"},
		{"user remove admin", "", 1, "`pathpulse revoke admin admin`"},
		{"user add admin admin --ssh-key " + key + ".pub", "", 0, "Added"},
		{"revoke admin admin", "", 0, "Removed their SSH keys"},
		{"user remove admin", "", 1, `has no user "admin"`},
	} {
		var out bytes.Buffer
		status := run(t.Context(), append(strings.Fields(step.args), "--state-dir", dir), strings.NewReader(step.stdin), &out, &out)
		if status != step.status || !strings.Contains(out.String(), step.want) {
			t.Errorf("%s: status %d, and %s", step.args, status, &out)
		}
	}
	if stored, err := os.ReadFile(filepath.Join(dir, "users.json")); err != nil || bytes.Contains(stored, []byte("horse")) {
		t.Errorf("stored %s, %v", stored, err)
	}
	if login, err := pki.UsersOf(dir).ByPassword(t.Context(), "collector", []byte("correct horse")); err != nil || login.Role != pki.ReadOnly {
		t.Errorf("logged in as %v, %v", login.Peer, err)
	}
}
