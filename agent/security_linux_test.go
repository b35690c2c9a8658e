package agent_test

import (
	"context"
	"crypto/tls"
	"log/slog"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent"
	"github.com/pathpulse/pathpulse/agent/internal/nstest"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/rpc/gnmiclient"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestMain(m *testing.M) { nstest.Main(m) }

// gnmiAddr is free, since the tests have a namespace of their own.
const gnmiAddr = "127.0.0.1:9339"

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func start(t *testing.T, c agent.Config) (stop func()) {
	c.Name, c.Listen, c.Log = "pe1", gnmiAddr, slog.New(slog.NewTextHandler(t.Output(), nil))
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() {
		if err := agent.Run(ctx, c); err != nil {
			t.Error(err)
		}
	})
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return stop
}

func enrol(t *testing.T, stateDir, out string, role pki.Role, name string) *pki.Identity {
	if err := must(pki.OpenAuthority(pki.AuthorityDir(stateDir))).Issue(out, role, name); err != nil {
		t.Fatal(err)
	}
	return must(pki.Load(out))
}

func dial(t *testing.T, id *pki.Identity) *gnmiclient.Client {
	client := must(gnmiclient.Dial(gnmiAddr, id.ClientTLS(pki.Is(pki.Agent, "pe1")), schema.Router()))
	t.Cleanup(client.Close)
	return client
}

// await waits until a Get fails with a text, or succeeds if that is empty.
func await(t *testing.T, client *gnmiclient.Client, want string) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(10 * time.Millisecond) {
		_, err := client.Get(t.Context(), yangtree.MustPath("/agent"), yangtree.StateOnly)
		if want == "" && err == nil || want != "" && err != nil && strings.Contains(err.Error(), want) {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("got %v, want %q", err, want)
		}
	}
}

func TestAgentLearnsRevocationsAndKeepsThem(t *testing.T) {
	site, quiet := t.TempDir(), slog.New(slog.DiscardHandler)
	controller := must(pki.Bootstrap(site, pki.Controller, "controller"))
	t.Cleanup(must(controller.Watch(site, quiet)))
	hub := must(natsbus.OpenHub(t.Context(), natsbus.HubConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0", Identity: controller, Log: quiet}))
	t.Cleanup(hub.Close)
	c := agent.Config{StateDir: t.TempDir(), TLSDir: t.TempDir(), NATS: hub.Addr()}
	enrol(t, site, c.TLSDir, pki.Agent, "pe1")
	user := func(name string) *pki.Identity { return enrol(t, site, t.TempDir(), pki.Admin, name) }
	noc, oncall, audit := user("noc"), user("oncall"), user("audit")

	stop := start(t, c)
	open := dial(t, noc)
	await(t, open, "")
	must(pki.RevokeName(site, pki.Peer{Role: pki.Admin, Name: "noc"}))
	await(t, open, `"noc" was revoked`)
	stop()

	// It misses the announcement of this one.
	changed := controller.ListsChanged()
	must(pki.RevokeName(site, pki.Peer{Role: pki.Admin, Name: "oncall"}))
	<-changed
	stop = start(t, c)
	awaitRefusal(t, oncall)
	stop()

	hub.Close()
	c.NATS = ""
	start(t, c)
	await(t, dial(t, audit), "")
	awaitRefusal(t, noc)
	awaitRefusal(t, oncall)
	await(t, dial(t, user("noc")), "")
}

// awaitRefusal waits until the agent answers a handshake with an alert.
func awaitRefusal(t *testing.T, id *pki.Identity) {
	t.Helper()
	config := id.ClientTLS(pki.IsServer)
	config.NextProtos = []string{"h2"}
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(10 * time.Millisecond) {
		conn, err := tls.Dial("tcp", gnmiAddr, config)
		if err == nil {
			_, err = conn.Read(make([]byte, 1)) // An admitted client gets HTTP/2 settings.
			conn.Close()
		}
		if err != nil && strings.Contains(err.Error(), "bad certificate") {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("%s was not refused: %v", id.Name(), err)
		}
	}
}

func TestLoneAgentRevokesAndRenews(t *testing.T) {
	dir := t.TempDir()
	must(pki.Bootstrap(dir, pki.Agent, "pe1"))
	start(t, agent.Config{StateDir: dir})
	admin := dial(t, must(pki.Load(pki.AdminDir(dir))))
	await(t, admin, "")
	must(pki.RevokeName(dir, pki.Peer{Role: pki.Admin, Name: "admin"}))
	await(t, admin, `"admin" was revoked`)

	other := t.TempDir()
	enrol(t, other, filepath.Join(dir, "tls"), pki.Agent, "pe1")
	await(t, dial(t, enrol(t, other, t.TempDir(), pki.Admin, "noc")), "")
}
