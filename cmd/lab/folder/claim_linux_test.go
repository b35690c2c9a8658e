package folder

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/cmd/clientctx"
	"github.com/pathpulse/pathpulse/internal/pki"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newFolder(t *testing.T) Folder {
	t.Setenv("PATHPULSE_HOME", t.TempDir())
	f, err := Find()
	must(t, err)
	return f
}

func TestOneOwnerAtATime(t *testing.T) {
	f := newFolder(t)
	lock, err := f.Claim()
	must(t, err)
	must(t, os.WriteFile(f.Intent(), nil, 0o600))
	if _, err := f.Claim(); !errors.Is(err, ErrRunning) {
		t.Errorf("a second claim gave %v", err)
	}
	if err := f.RemoveStale(); !errors.Is(err, ErrRunning) {
		t.Errorf("removing a held folder gave %v", err)
	}
	_, err = os.Stat(f.Intent())
	must(t, err)

	lock.Close()
	lock, err = f.Claim()
	must(t, err)
	defer lock.Close()
	if _, err := os.Stat(f.Intent()); err == nil {
		t.Error("the stale lab's file survived a new claim")
	}
}

func TestLeavesAFolderOfTheUsersAlone(t *testing.T) {
	f := newFolder(t)
	must(t, os.Mkdir(string(f), 0o755))
	must(t, os.WriteFile(f.join("notes"), nil, 0o600))
	if _, err := f.Claim(); err == nil || !strings.Contains(err.Error(), "files that no lab made") {
		t.Errorf("the claim gave %v", err)
	}
	must(t, f.RemoveStale())
	_, err := os.Stat(f.join("notes"))
	must(t, err)
}

func TestGivesTheContextBack(t *testing.T) {
	f := newFolder(t)
	before := clientctx.Context{Server: "127.0.0.1:1", Insecure: true}
	must(t, clientctx.Save(before))
	lock, err := f.Claim()
	must(t, err)
	must(t, f.SaveContext(clientctx.Context{Server: "127.0.0.1:2", TLSDir: f.Client(pki.Admin)}))
	lock.Close()
	must(t, f.RemoveStale())
	if after, err := clientctx.Load(); err != nil || after != before {
		t.Errorf("the context is %+v (%v), want %+v", after, err, before)
	}
}

func TestNodeNamesStayInTheFolder(t *testing.T) {
	f := Folder("/home/lab")
	for _, name := range []string{"../../etc", "a/b", ".", strings.Repeat("é", 128), strings.Repeat("x", 128)} {
		if dir, base := filepath.Split(string(f.Node(0, name))); dir != "/home/lab/nodes/" || len(base) > 40 {
			t.Errorf("%q is kept in %q", name, dir+base)
		}
	}
}

func TestTheListsOfALabsAuthorityGoWithTheLab(t *testing.T) {
	f := newFolder(t)
	lock, err := f.Claim()
	must(t, err)
	defer lock.Close()
	authority, err := pki.OpenAuthority(f.Authority())
	must(t, err)
	must(t, authority.Issue(f.Client(pki.Admin), pki.Admin, "admin"))
	_, err = pki.RevokeName(string(f), pki.Peer{Role: pki.Admin, Name: "admin"})
	must(t, err)
	lists, err := os.ReadFile(filepath.Join(f.Authority(), "ca.crl"))
	must(t, err)
	client, err := pki.LoadClient(f.Client(pki.Admin), f.Home())
	must(t, err)
	must(t, client.LearnLists(lists))
	_, err = os.Stat(filepath.Join(f.Home(), "revoked"))
	must(t, err)

	must(t, f.Remove())
	if left, _ := os.ReadDir(f.Home()); len(left) > 0 {
		t.Errorf("the home still has %v", left)
	}
}
