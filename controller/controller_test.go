package controller

import (
	"context"
	"encoding/json"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	eastStatus  = "/network/lsps[name=east]/state/status"
	eastIngress = "/sessions/session[node=pe1][kind=lsp-ingress][name=east]"
	revision    = "/network/state/revision"
)

func (s *site) cut() {
	s.pe2.set(bus.Down, bus.Timeout)
	s.pe1.set(bus.Down, bus.Timeout)
}

func (s *site) heal() {
	s.pe2.set(bus.Up, "")
	s.pe1.set(bus.Up, "")
}

func TestCutIsNamedAndPublished(t *testing.T) {
	s := newSite(t)
	s.await("/network/nodes[name=pe.2]/state/sync-status", "in-sync")
	if got := s.get("/sessions/session").Len(); got != 2 {
		t.Errorf("%d sessions", got)
	}
	if text := string(s.get("/network").JSON(false)); strings.Contains(text, "open-sesame") {
		t.Errorf("a secret is readable: %s", text)
	}
	conn := must(nats.Connect(s.nats.Addr().String(), nats.Timeout(timeout), nats.Secure(s.issue(pki.ReadOnly, "noc").ClientTLS(pki.IsServer))))
	defer conn.Close()
	incidents := must(conn.SubscribeSync("pathpulse.v1.incident.*"))
	if err := conn.Flush(); err != nil {
		t.Fatal(err)
	}

	for _, step := range []struct {
		act    func()
		status string
	}{{s.cut, "open"}, {s.heal, "closed"}} {
		step.act()
		var in bus.Incident
		if err := json.Unmarshal(must(incidents.NextMsg(timeout)).Data, &in); err != nil {
			t.Fatal(err)
		}
		if in.ID != "A1" || in.Status != step.status || !slices.Equal(in.Suspects, []string{"wire"}) || !slices.Equal(in.LSPs, []string{"east"}) {
			t.Fatalf("got %+v", in)
		}
		s.await("/network/incidents[id=A1]/status", step.status)
	}
}

func TestNoChangeIsCoalesced(t *testing.T) {
	const flaps = 200
	s := newSite(t)
	states := make(chan string, 2*flaps+1)
	background(t, func(ctx context.Context) error {
		at := yangtree.MustPath(eastIngress + "/state")
		_ = s.client.Subscribe(ctx, []yangtree.Path{at}, func(root *yangtree.Node, _ []yangtree.Edit, synced bool) error {
			if synced {
				states <- root.At(at).Value()
			}
			return nil
		})
		close(states)
		return nil
	})
	<-states
	for range flaps {
		s.pe1.set(bus.Down, bus.Timeout)
		s.pe1.set(bus.Up, "")
	}
	for i := range 2 * flaps {
		if got, want := <-states, []string{"down", "up"}[i%2]; got != want {
			t.Fatalf("change %d is %q", i, got)
		}
	}
}

func TestRefusedCommitChangesNothing(t *testing.T) {
	s := newSite(t)
	err := s.apply(`"101"`, `"102"`, "  lsps:", "  lsps:\n    - {name: west, from: pe.2, to: pe1, labels: 201, next-hop: 224.0.0.1}")
	if err == nil || !strings.Contains(err.Error(), `"west": next-hop: 224.0.0.1 is not the unicast address of a neighbour`) {
		t.Errorf("got %v", err)
	}
	remove := []yangtree.Edit{{Op: yangtree.Delete, Path: yangtree.MustPath("/network")}}
	if err := s.dial(s.issue(pki.ReadOnly, "noc")).Set(t.Context(), remove); err == nil {
		t.Error("a reader committed")
	}
	if s.get(revision).Value() != "1" || s.get("/network/lsps[name=east]/labels").Value() != "101" {
		t.Errorf("the intent is:\n%s", s.get("/network").YAML())
	}
}

func TestRestartKeepsCommitsAndIncidentsAndTouchesNoRouter(t *testing.T) {
	s := newSite(t)
	if err := s.apply(`"101"`, `"102"`); err != nil {
		t.Fatal(err)
	}
	s.await("/network/nodes[name=pe1]/state/sync-status", "in-sync")
	s.cut()
	s.await("/network/incidents[id=A1]/status", "open")

	s.stop()
	s.start()
	s.await(eastStatus, "down")
	s.await("/network/nodes[name=pe1]/state/sync-status", "in-sync")
	s.await("/network/incidents[id=A1]/status", "open")
	if s.get(revision).Value() != "2" || s.pe1.ConfigRevision() != 2 {
		t.Errorf("intent revision %s, router revision %d", s.get(revision).Value(), s.pe1.ConfigRevision())
	}

	// Once the intent is the file's again, a changed file undoes nothing, and is taken.
	if err := s.apply(); err != nil {
		t.Fatal(err)
	}
	s.stop()
	s.heal()
	s.writeIntent(`"101"`, `"103"`)
	s.start()
	s.await("/network/incidents[id=A1]/status", "closed")
	s.await("/network/lsps[name=east]/labels", "103")
	s.await("/network/nodes[name=pe1]/state/sync-status", "in-sync")
	s.stop()
	s.start()
	s.await(eastStatus, "up")
	s.cut()
	s.await("/network/incidents[id=D1]/status", "open")
}

func TestConfigThatSomeoneRemovesComesBack(t *testing.T) {
	s := newSite(t)
	if err := s.pe2.store.Edit(t.Context(), "someone", []yangtree.Edit{{Op: yangtree.Delete, Path: instance}}); err != nil {
		t.Fatal(err)
	}
	eventually(t, "the config", s.pe2.configured)
}

func TestWithdrawalOutlastsARestart(t *testing.T) {
	s := newSite(t)
	s.pe2.stop()
	s.await("/network/nodes[name=pe.2]/state/agent-status", "stopped")
	if err := s.apply("open-sesame", "another"); err != nil {
		t.Fatal(err)
	}
	s.await("/network/nodes[name=pe.2]/state/sync-status", "failed")
	s.await("/network/nodes[name=pe.2]/state/pending-count", "1")

	if err := s.client.Set(t.Context(), []yangtree.Edit{{Op: yangtree.Delete, Path: yangtree.MustPath("/network")}}); err != nil {
		t.Fatal(err)
	}
	eventually(t, "the withdrawal from pe1", func() bool { return !s.pe1.configured() })
	s.stop()
	s.start()
	s.pe2.start()
	eventually(t, "the withdrawal from pe.2", func() bool { return !s.pe2.configured() })
	if left := s.pe2.store.Config().Child("key-chains"); left != nil {
		t.Errorf("keys are left: %s", left.YAML())
	}
}

func TestControllerWithEmptyIntentTouchesNobody(t *testing.T) {
	s := newSite(t)
	s.stop()
	s.start(func(c *Config) { c.IntentFile, c.StateDir, c.TLSDir = "", t.TempDir(), filepath.Join(s.dir, "tls") })
	s.await(eastIngress+"/state", "up")
	if !s.pe1.configured() || s.pe1.ConfigRevision() != 1 {
		t.Errorf("pe1 is at revision %d", s.pe1.ConfigRevision())
	}
}

func TestStartIsRefused(t *testing.T) {
	s := newSite(t)
	bad := filepath.Join(t.TempDir(), "bad.yaml")
	if err := os.WriteFile(bad, s.intent(`"101"`, `"7"`), 0o600); err != nil {
		t.Fatal(err)
	}
	// Were it dialled, this would lead to the test's own server.
	notLoopback := strings.Replace(s.nats.Addr().String(), "127.0.0.1", "nats://0.0.0.0", 1)
	for _, c := range []struct {
		want   string
		adjust func(*Config)
	}{
		{"bad.yaml:12)", func(c *Config) { c.IntentFile = bad }},
		{"no such file", func(c *Config) { c.IntentFile = bad + ".missing" }},
		{"another controller is using it", func(c *Config) { c.StateDir = s.dir }},
		{"address already in use", func(c *Config) { c.Listen = s.gnmi.Addr().String() }},
		{"needs the role controller", func(c *Config) { c.Insecure, c.TLSDir = false, pki.AdminDir(s.dir) }},
		{"not both", func(c *Config) { c.NATS = s.nats.Addr().String() }},
		{"loopback", func(c *Config) { c.Listen = ":0" }},
		{"loopback", func(c *Config) { c.NATSListen = ":0" }},
		{"loopback", func(c *Config) { c.NATSListen, c.NATS = "", notLoopback }},
	} {
		config := Config{StateDir: t.TempDir(), Listen: "127.0.0.1:0", NATSListen: "127.0.0.1:0", Insecure: true, Log: slog.New(slog.DiscardHandler)}
		c.adjust(&config)
		ctx, cancel := context.WithTimeout(t.Context(), timeout)
		if err := Run(ctx, config); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
		cancel()
	}
}
