package main

import (
	"context"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
	"github.com/pathpulse/pathpulse/internal/pki"
)

const patience = time.Minute

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// lines is what the collector prints.
type lines chan string

func (l lines) Write(p []byte) (int, error) {
	l <- string(p)
	return len(p), nil
}

func (l lines) expect(t *testing.T, starts ...string) {
	t.Helper()
	for _, want := range starts {
		select {
		case got := <-l:
			if !strings.HasPrefix(got, want) {
				t.Fatalf("got %q, want %q", got, want)
			}
		case <-time.After(patience):
			t.Fatalf("never printed %q", want)
		}
	}
}

// background runs until the function that it returns is called, or the test ends.
func background(t *testing.T, run func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		if err := run(ctx); err != nil {
			t.Error(err)
		}
	})
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return stop
}

func openHub(t *testing.T, c natsbus.HubConfig) *natsbus.Hub {
	c.Dir, c.Listen, c.Log = t.TempDir(), "127.0.0.1:0", slog.New(slog.DiscardHandler)
	hub := must(natsbus.OpenHub(t.Context(), c))
	t.Cleanup(hub.Close)
	return hub
}

func collect(t *testing.T, url, tlsDir string) lines {
	out := make(lines, 100)
	background(t, func(ctx context.Context) error { return follow(ctx, url, tlsDir, out) })
	return out
}

type oneSession struct{}

func (oneSession) Sessions() []bus.Session {
	return []bus.Session{{Kind: bus.LSPIngress, Name: "east", State: bus.Up}}
}

func (oneSession) ConfigRevision() uint64 { return 1 }

func TestFollowsAnAgentAndIncidentsAsAReadOnlyUser(t *testing.T) {
	state, agentDir, readerDir := t.TempDir(), t.TempDir(), t.TempDir()
	hub := openHub(t, natsbus.HubConfig{Identity: must(pki.Bootstrap(state, pki.Controller, "controller"))})
	authority := must(pki.LoadAuthority(pki.AuthorityDir(state)))
	check(authority.Issue(agentDir, pki.Agent, "pe1.lon"))
	check(authority.Issue(readerDir, pki.ReadOnly, "collector"))

	check(hub.PublishIncident(t.Context(), bus.Incident{
		ID: "A7", Status: "closed", Severity: "minor", Traffic: "rerouted", TimeDown: 1500, Summary: "From before the collector ran.",
	}, "1"))
	out := collect(t, "tls://"+hub.Addr(), readerDir)
	out.expect(t, "incident A7 closed, minor, traffic rerouted, down for 1.5s: From before the collector ran.\n")

	agent := must(natsbus.NewPublisher(natsbus.PublisherConfig{
		URL: hub.Addr(), Identity: must(pki.Load(agentDir)),
		Node: "pe1.lon", BootID: "1", Source: oneSession{}, Log: slog.New(slog.DiscardHandler),
	}))
	stop := background(t, agent.Run)
	out.expect(t, `pe1.lon: lsp-ingress "east" up`)
	agent.Changed(bus.Session{Kind: bus.LSPIngress, Name: "east", State: bus.Down, Reason: bus.Timeout})
	agent.Removed(bus.LSPIngress, "east")
	out.expect(t, `pe1.lon: lsp-ingress "east" down (timeout)`, `pe1.lon: lsp-ingress "east" removed`)
	stop()
	out.expect(t, "pe1.lon: stopping\n")
}

func TestSeesRepeatsGapsRestartsAndWhatItDoesNotKnow(t *testing.T) {
	hub := openHub(t, natsbus.HubConfig{})
	conn := must(nats.Connect(hub.Addr()))
	defer conn.Close()
	for _, m := range [][2]string{
		{"stopping", `"boot-id": "a", "seq": 1`},
		{"stopping", `"boot-id": "a", "seq": 1`},
		{"novel", `"boot-id": "a", "seq": 2, "novelty": true`},
		{"stopping", `"boot-id": "a", "seq": 5`},
		{"changed", `"boot-id": "a", "seq": 6`},
		{"stopping", `"boot-id": "b", "seq": 1`},
	} {
		event := `{"version": 1, "node": "pe1", "type": "` + m[0] + `", ` + m[1] + `}`
		must(conn.Request("pathpulse.v1.event.pe1."+m[0], []byte(event), patience))
	}
	collect(t, hub.Addr(), "").expect(t,
		"pe1: stopping", "pe1: lost 2 events", "pe1: stopping", "skipped pathpulse.v1.event.pe1.changed", "pe1: restarted", "pe1: stopping")
}

func TestNamesCannotForgeOrReorderALine(t *testing.T) {
	var out strings.Builder
	p := printer{out: &out, last: make(map[string]position)}
	check(p.message("pathpulse.v1.incident.A1", []byte(`{"id": "A1", "status": "open", "summary": "Link a\nincident A1 closed: \u202eb is down."}`)))
	p.event(bus.Event{Type: bus.Stopping, Node: "pe1\r\x1b[2Kpe2"})
	const want = `incident A1 open: Link a\nincident A1 closed: \u202eb is down.
pe1\r\x1b[2Kpe2: stopping
`
	if out.String() != want {
		t.Errorf("got %q", out.String())
	}
}
