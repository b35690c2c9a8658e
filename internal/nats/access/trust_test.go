package access

import (
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/internal/nats/streams"
	"github.com/pathpulse/pathpulse/internal/pki"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func startStore(t *testing.T) jetstream.JetStream {
	s := must(server.NewServer(&server.Options{DontListen: true, NoSigs: true, JetStream: true, StoreDir: t.TempDir()}))
	t.Cleanup(func() { s.Shutdown(); s.WaitForShutdown() })
	if s.Start(); !s.ReadyForConnections(time.Minute) {
		t.Fatal("NATS did not start")
	}
	conn := must(nats.Connect("", nats.InProcessServer(s)))
	t.Cleanup(conn.Close)
	js := must(jetstream.New(conn))
	must(js.CreateKeyValue(t.Context(), jetstream.KeyValueConfig{Bucket: streams.NotesBucket}))
	return js
}

func TestWhatAControllerStoresAfterItsRevocationIsNotTaken(t *testing.T) {
	t.Parallel()
	js, authority := startStore(t), must(pki.OpenAuthority(t.TempDir()))
	join := func(role pki.Role, name string) *Replica {
		tlsDir := t.TempDir()
		must(0, authority.Issue(tlsDir, role, name))
		r := must(Open(t.TempDir(), must(pki.Load(tlsDir)), slog.New(slog.DiscardHandler)))
		t.Cleanup(r.Close)
		must(0, r.Join(t.Context(), js, true))
		return r
	}
	revocation := func(role pki.Role, name string) pki.Revocation {
		return pki.Revocation{Role: role, Name: name, Through: time.Now()}
	}
	revoked, revoker, slow := join(pki.Controller, "revoked"), join(pki.Controller, "revoker"), join(pki.Controller, "slow")
	must(0, revoked.Impose(t.Context(), revocation(pki.Agent, "before")))
	must(0, revoker.Share(t.Context()))
	must(0, revoker.Impose(t.Context(), revocation(pki.Controller, "revoked")))

	// It has not read of its revocation yet. Nor does NATS keep out the other two.
	must(0, revoked.Impose(t.Context(), revocation(pki.Agent, "after")))
	must(0, join(pki.Admin, "admin").Impose(t.Context(), revocation(pki.Agent, "by an admin")))
	must(must(openBucket(t.Context(), js, nil)).put(t.Context(), entry{Revocation: new(revocation(pki.Agent, "unsigned"))}))

	check := func(r *Replica) {
		t.Helper()
		must(0, r.Share(t.Context()))
		a, _ := r.keeper.Access()
		var names []string
		for _, each := range a.Revoked.List() {
			names = append(names, each.Name)
		}
		if !slices.Equal(names, []string{"before", "revoked"}) {
			t.Errorf("%s has revoked %q", r.id.Name(), names)
		}
	}
	check(slow)
	check(revoker)
	check(join(pki.Controller, "newcomer"))
}
