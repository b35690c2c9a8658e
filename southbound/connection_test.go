package southbound_test

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/pki"
)

// authority is the state directory of one.
type authority string

func (a authority) issue(t *testing.T, dir string, role pki.Role, name string) *pki.Identity {
	if err := must(pki.OpenAuthority(pki.AuthorityDir(string(a)))).Issue(dir, role, name); err != nil {
		t.Fatal(err)
	}
	return must(pki.Load(dir))
}

// revoke returns the new list.
func (a authority) revoke(role pki.Role, name string) []byte {
	must(pki.RevokeName(string(a), pki.Peer{Role: role, Name: name}))
	return must(os.ReadFile(filepath.Join(pki.AuthorityDir(string(a)), "ca.crl")))
}

func TestNothingIsPushedToAnAgentRevokedWhileConnected(t *testing.T) {
	ca := authority(t.TempDir())
	controller := ca.issue(t, t.TempDir(), pki.Controller, "controller")
	a := serve(t, ca.issue(t, t.TempDir(), pki.Agent, "pe1"))
	r := dial(t, "pe1", a, controller)
	converge(t, r, a, wanted("one", "a"), "controller:k", "[name=a]")

	if err := controller.AcceptLists(ca.revoke(pki.Agent, "pe1")); err != nil {
		t.Fatal(err)
	}
	for _, err := range []error{r.Push(t.Context(), wanted("two", "a")), r.Refresh(t.Context())} {
		if err == nil || !strings.Contains(err.Error(), `"pe1" was revoked`) {
			t.Errorf("got %v", err)
		}
	}
}

func TestRenewedControllerLeavesTheConnectionOfItsRevokedCertificate(t *testing.T) {
	ca, dir := authority(t.TempDir()), t.TempDir()
	controller, pe1 := ca.issue(t, dir, pki.Controller, "controller"), ca.issue(t, t.TempDir(), pki.Agent, "pe1")
	t.Cleanup(must(controller.Watch(t.TempDir(), slog.New(slog.DiscardHandler))))
	a := serve(t, pe1)
	r := dial(t, "pe1", a, controller)
	converge(t, r, a, wanted("one", "a"), "controller:k", "[name=a]")

	if err := pe1.AcceptLists(ca.revoke(pki.Controller, "controller")); err != nil {
		t.Fatal(err)
	}
	if r.Refresh(t.Context()) == nil {
		t.Fatal("the agent served a revoked controller")
	}
	ca.issue(t, dir, pki.Controller, "controller")
	for deadline := time.Now().Add(time.Minute); r.Refresh(t.Context()) != nil; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal(r.Refresh(t.Context()))
		}
	}
}
