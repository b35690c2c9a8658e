package clientctx

import (
	"context"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/testkit/pkitest"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/northbound"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// network is a controller, which has the authority, and an agent, on loopback.
type network struct {
	t                 *testing.T
	state             string
	identity          *pki.Identity
	controller, agent string
}

func newNetwork(t *testing.T) *network {
	t.Setenv("PATHPULSE_HOME", t.TempDir())
	n := &network{t: t, state: t.TempDir()}
	n.identity = must(pki.Bootstrap(n.state, pki.Controller, "controller"))
	t.Cleanup(must(n.identity.Watch(n.state, slog.New(slog.DiscardHandler))))
	n.controller, n.agent = n.serve(n.identity), n.serve(must(pki.Load(n.enrol(pki.Agent, "pe1"))))
	return n
}

func (n *network) serve(id *pki.Identity) (addr string) {
	l := must(net.Listen("tcp", "127.0.0.1:0"))
	config := northbound.Config{Store: datastore.New(schema.Router(), schema.Router().Empty(), nil), TLS: id.ServerTLS(), Identity: id}
	var serving sync.WaitGroup
	serving.Go(func() {
		if err := northbound.ServeGNMI(n.t.Context(), l, config); err != nil {
			n.t.Error(err)
		}
	})
	n.t.Cleanup(serving.Wait)
	return l.Addr().String()
}

func (n *network) enrol(role pki.Role, name string) (dir string) {
	dir = filepath.Join(n.t.TempDir(), name)
	if err := must(pki.LoadAuthority(pki.AuthorityDir(n.state))).Issue(dir, role, name); err != nil {
		n.t.Fatal(err)
	}
	return dir
}

func (n *network) age(dir string, left time.Duration) {
	pkitest.Age(n.t, pki.AuthorityDir(n.state), filepath.Join(dir, pki.CertFile), left)
}

func (n *network) revoke(role pki.Role, name string) {
	changed := n.identity.ListsChanged()
	must(pki.RevokeName(n.state, pki.Peer{Role: role, Name: name}))
	<-changed
}

// run does what a command does, and wants its warnings and error to have a text, or to be none.
func (n *network) run(server, dir, want string) {
	n.t.Helper()
	client, said, err := Context{Server: server, TLSDir: dir}.Connect(n.t.Context())
	if err == nil {
		_, err = client.Schema(n.t.Context())
		client.Close()
	}
	if err != nil {
		said = append(said, err)
	}
	if want == "" && said != nil || want != "" && (len(said) != 1 || !strings.Contains(said[0].Error(), want)) {
		n.t.Errorf("got %q, want %q", said, want)
	}
}

func TestClientRefusesARevokedServer(t *testing.T) {
	const revoked = `"pe1" was revoked`
	n := newNetwork(t)
	noc, oncall, copied := n.enrol(pki.Admin, "noc"), n.enrol(pki.ReadOnly, "oncall"), n.enrol(pki.Admin, "copied")
	n.run(n.agent, noc, "")
	n.revoke(pki.Agent, "pe1")

	n.run(n.controller, noc, "")
	n.run(n.agent, noc, revoked)
	n.run(n.agent, oncall, revoked) // The user's home has the list.

	t.Setenv("PATHPULSE_HOME", t.TempDir())
	n.run(n.agent, noc, revoked) // So has the folder.
	t.Setenv("PATHPULSE_HOME", os.DevNull)
	n.run(n.controller, noc, "")
	n.run(n.agent, pki.AdminDir(n.state), revoked)
	late := n.enrol(pki.Admin, "late")
	if err := pki.HandOnLists(n.state, late); err != nil {
		t.Fatal(err)
	}
	n.run(n.agent, late, revoked)
	if err := os.WriteFile(filepath.Join(copied, "ca.crl"), n.identity.Lists(), 0o600); err != nil {
		t.Fatal(err)
	}
	n.run(n.agent, copied, revoked)

	if err := os.WriteFile(filepath.Join(copied, "ca.crl"), n.identity.Lists()[:100], 0o600); err != nil {
		t.Fatal(err)
	}
	n.run(n.agent, copied, "cut short")
}

func TestClientRefusesARevokedController(t *testing.T) {
	n := newNetwork(t)
	noc, standby := n.enrol(pki.Admin, "noc"), n.serve(must(pki.Load(n.enrol(pki.Controller, "standby"))))
	n.run(standby, noc, "")
	n.revoke(pki.Controller, "standby")
	n.run(n.controller, noc, "")
	n.run(standby, noc, `"standby" was revoked`)
}

func TestClientGoesOnToTheNextControllerIfTheFirstSaysThatItIsRevoked(t *testing.T) {
	n := newNetwork(t)
	noc, standby := n.enrol(pki.Admin, "noc"), n.serve(must(pki.Load(n.enrol(pki.Controller, "standby"))))
	n.revoke(pki.Controller, "controller")
	n.run(n.controller+","+standby, noc, "")
}

func TestRevocationEndsACommandThatIsRunning(t *testing.T) {
	n := newNetwork(t)
	client, _, err := Context{Server: n.agent, TLSDir: pki.AdminDir(n.state)}.Connect(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer client.Close()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	stream := must(client.Raw().Subscribe(ctx))
	n.revoke(pki.Agent, "pe1")
	if _, err := stream.Recv(); err == nil || ctx.Err() != nil {
		t.Errorf("the stream went on: %v", err)
	}
}

func TestCommandRenewsItsFolder(t *testing.T) {
	n := newNetwork(t)
	due := func(dir string) bool {
		return pki.Due(must(pki.LoadClient(dir, must(Home()))).Own().Leaf())
	}
	for _, readOnly := range []bool{false, true} {
		dir := n.enrol(pki.ReadOnly, "noc")
		n.age(dir, pkitest.Day)
		if readOnly {
			pkitest.Protect(t, filepath.Join(dir, pki.CertFile))
		}
		n.run(n.agent, dir, "were not renewed")
		n.run(n.controller, dir, "")
		if due(dir) || pki.Due(must(pki.Load(dir)).Own().Leaf()) != readOnly {
			t.Errorf("read-only %v: it was not renewed, or in the wrong place", readOnly)
		}
		n.run(n.agent, dir, "")
	}

	expired := n.enrol(pki.Admin, "late")
	n.age(expired, -time.Hour)
	n.run(n.controller, expired, `"late" expired at`)
}

func TestClientLeavesAServerWhoseCertificateExpires(t *testing.T) {
	n := newNetwork(t)
	dir := n.enrol(pki.Agent, "pe2")
	n.age(dir, 5*time.Second)
	addr := n.serve(must(pki.Load(dir)))
	client := must(Context{Server: addr, TLSDir: pki.AdminDir(n.state)}.Dial())
	defer client.Close()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	if _, err := must(client.Raw().Subscribe(ctx)).Recv(); err == nil || ctx.Err() != nil {
		t.Errorf("the stream went on: %v", err)
	}
	n.run(addr, pki.AdminDir(n.state), `"pe2" expired at`)
}
