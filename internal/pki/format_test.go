package pki

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/pathpulse/pathpulse/internal/testkit/storedtest"
)

func TestNewerOrDamagedCredentialsAreRefusedAndLeftUntouched(t *testing.T) {
	boot := func(dir string) error {
		_, err := Bootstrap(dir, Controller, "controller")
		return err
	}
	revoke := func(dir string) error {
		_, err := RevokeName(dir, Peer{"admin", Admin})
		return err
	}
	addUser := func(dir string) error { return UsersOf(dir).Put(User{Name: "noc", Role: Admin}) }
	for _, c := range []struct {
		file, old, with string
		use             func(dir string) error
		want            string
	}{
		{"tls/tls.format", " 1", " 2", boot, "tls.format has format 2"},
		{"tls/tls.crt", "-----END", "", boot, "tls.crt: a PEM block is cut short"},
		{"ca/ca.format", " 1", " 2", revoke, "ca.format has format 2"},
		{"ca/ca.key", "-----END", "", revoke, "certificate authority in"},
		{"users.json", `"format": 1,`, `"format": 2, "users": {},`, addUser, "users.json has format 2"},
		{"users.json", "{", "", addUser, "users.json is damaged"},
	} {
		dir := t.TempDir()
		if boot(dir) != nil || addUser(dir) != nil {
			t.Fatal("cannot fill the directory")
		}
		storedtest.Edit(t, filepath.Join(dir, c.file), func(data []byte) []byte { return bytes.Replace(data, []byte(c.old), []byte(c.with), 1) })
		before := storedtest.Contents(t, dir)
		if err := c.use(dir); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
		if diff := cmp.Diff(before, storedtest.Contents(t, dir)); diff != "" {
			t.Errorf("%s: the files have changed:\n%s", c.file, diff)
		}
	}
}

func TestAnIdentityThatAnotherToolMadeNeedsNoVersion(t *testing.T) {
	dir := t.TempDir()
	_, err := Bootstrap(dir, Controller, "controller")
	if err == nil {
		err = os.Remove(filepath.Join(OwnDir(dir), "tls.format"))
	}
	if err == nil {
		_, err = Load(OwnDir(dir))
	}
	if err != nil {
		t.Error(err)
	}
}
