package cli

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/pathpulse/pathpulse/internal/model/schema"
)

// lineFeed is the output of a command that is still running.
type lineFeed chan string

func (f lineFeed) Write(p []byte) (int, error) {
	for line := range strings.Lines(string(p)) {
		f <- strings.TrimSuffix(line, "\n")
	}
	return len(p), nil
}

// await returns the first line that has the text.
func (f lineFeed) await(t *testing.T, text string) string {
	t.Helper()
	for timeout := time.After(time.Minute); ; {
		select {
		case line := <-f:
			if strings.Contains(line, text) {
				return line
			}
		case <-timeout:
			t.Fatalf("no line with %q came", text)
		}
	}
}

// wantEvents wants these lines next, each after a time.
func (f lineFeed) wantEvents(t *testing.T, lines ...string) {
	t.Helper()
	for _, want := range lines {
		if _, got, _ := strings.Cut(f.await(t, ""), "  "); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

// background runs a command until the test ends, when it must stop with success.
func background(t *testing.T, args ...string) (stdout, stderr lineFeed) {
	stdout, stderr = make(lineFeed, 1000), make(lineFeed, 1000)
	ctx, cancel := context.WithCancel(t.Context())
	status := make(chan int)
	go func() { status <- run(ctx, args, nil, stdout, stderr) }()
	t.Cleanup(func() {
		cancel()
		if got := <-status; got != 0 {
			t.Errorf("%s ended with status %d", args[0], got)
		}
	})
	return stdout, stderr
}

func TestWatchPrintsALineForEachChange(t *testing.T) {
	server := serve(t, schema.Network())
	east := sessionAt("pe1", "lsp-ingress", "east")
	server.SetState(east, `{"state": "up"}`)
	events, notes := background(t, "watch")
	notes.await(t, "1 of 1 session end up, 0 open incidents")

	server.SetState(east, `{"state": "up", "remote-discriminator": 7}`)
	server.SetState(east, `{"state": "down", "reason": "timeout", "detail": "all quiet"}`)
	server.SetState(incidentAt("1"), `{"status": "open", "summary": "Cut.", "suspects": ["a", "b"], "lsps": ["east"]}`)
	server.SetState(east, `{"state": "down", "reason": "no-answer"}`)
	server.SetState(incidentAt("1"), `{"status": "open", "summary": "Cut.", "suspects": ["a"]}`)
	server.SetState(incidentAt("1"), `{"status": "closed", "summary": "Cut."}`)
	server.SetState(incidentAt("1"), "")
	server.SetState(east, "")
	server.SetState(sessionAt("pe1", "lsp-egress", "two\nlines"), `{"state": "init"}`)
	events.wantEvents(t,
		"session east at pe1 (lsp-ingress): up -> down (timeout: all quiet)",
		"incident 1 opened: Cut. [suspects: a, b] [impact: east]",
		"session east at pe1 (lsp-ingress): still down (no-answer)",
		"incident 1 changed: Cut. [suspects: a]",
		"incident 1 closed: Cut.",
		"session east at pe1 (lsp-ingress): removed",
		`session two\nlines at pe1 (lsp-egress): added, init`)
}

func TestWatchFollowsSeverityAndTraffic(t *testing.T) {
	server := serve(t, schema.Network())
	events, notes := background(t, "watch")
	notes.await(t, "Watching")
	const cut = `"summary": "Cut.", "lsps": ["east"]}`
	server.SetState(incidentAt("1"), `{"status": "open", "severity": "critical", "traffic": "lost", `+cut)
	server.SetState(incidentAt("1"), `{"status": "open", "severity": "minor", "traffic": "rerouted", `+cut)
	server.SetState(incidentAt("1"), `{"status": "closed", "severity": "critical", "traffic": "lost", "time-down": 61000, `+cut)
	events.wantEvents(t,
		"incident 1 opened: Cut. [severity: critical] [traffic: lost] [impact: east]",
		"incident 1 changed: Cut. [severity: critical -> minor] [traffic: lost -> rerouted]",
		"incident 1 closed: Cut. [severity: critical] [traffic: lost] [down for 1m01s] [impact: east]")
}

func TestWatchAsJSONLinesOnAnAgent(t *testing.T) {
	server := serve(t, schema.Router())
	peer := sessionAt("pe1", "ip-single-hop", "peer")
	server.SetState(peer, `{"state": "init"}`)
	events, notes := background(t, "watch", "-o", "json")
	notes.await(t, "Watching")
	server.SetState(peer, `{"state": "up"}`)

	got := decode(t, events.await(t, "")).(map[string]any)
	if _, err := time.Parse(time.RFC3339, got["time"].(string)); err != nil {
		t.Error(err)
	}
	delete(got, "time")
	want := decode(t, `{"event": "session-changed", "node": "pe1", "kind": "ip-single-hop", "name": "peer",
		"state": "up", "previous-state": "init", "down-count": 0}`)
	if diff := cmp.Diff(want, any(got)); diff != "" {
		t.Errorf("(-want +got)\n%s", diff)
	}
}

func TestWatchReconnectsAndReportsWhatItMissed(t *testing.T) {
	server := serve(t, schema.Network())
	for _, name := range []string{"a", "b", "c"} {
		server.SetState(sessionAt("pe1", "lsp-ingress", name), `{"state": "up"}`)
	}
	events, notes := background(t, "watch")
	notes.await(t, "Watching")
	server.Stop()
	notes.await(t, "Disconnected")
	server.SetState(sessionAt("pe1", "lsp-ingress", "b"), `{"state": "up", "down-count": 1}`)
	server.SetState(sessionAt("pe1", "lsp-ingress", "c"), `{"state": "stale"}`)
	server.Resume()
	notes.await(t, "Reconnected")
	events.wantEvents(t, "session b at pe1 (lsp-ingress): up, down-count now 1", "session c at pe1 (lsp-ingress): up -> stale")
}
