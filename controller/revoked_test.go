package controller

import (
	"context"
	"log/slog"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/nats/access"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/testkit/metricstest"
)

// awaitIncident returns the path of an open incident whose summary has the text.
func (s *site) awaitIncident(text string) (path string) {
	s.t.Helper()
	eventually(s.t, "an incident that says "+text, func() bool {
		for in := range s.get("/network/incidents").Entries() {
			if in.Child("status").Value() == "open" && strings.Contains(in.Child("summary").Value(), text) {
				path = "/network/incidents[id=" + in.Child("id").Value() + "]"
			}
		}
		return path != ""
	})
	return path
}

func TestARevokedControllerTakesNoPartUntilItIsEnrolledAgain(t *testing.T) {
	keyed, keyless := newKeyedCluster(t)
	keyless.stop()
	addr := make(chan string, 1)
	keyless.start(func(c *Config) {
		c.Name, c.NATS, c.NATSListen, c.StateDir, c.TLSDir = keyless.name, keyless.server, "", keyless.state, keyless.tls
		c.HTTP, c.Log = "127.0.0.1:0", slog.New(httpAnnouncement{c.Log.Handler(), addr})
	})
	keyed.awaitRole("keyless", "standby")
	keyless.awaitRole("keyed", "leader")
	eventually(t, "the HTTP server", func() bool { return len(addr) > 0 })
	url := "http://" + <-addr + "/readyz"

	revokeName(keyed.state, pki.Controller, "keyless")
	keyed.awaitRole("keyless", "revoked")
	keyless.awaitRole("keyless", "revoked")
	keyless.awaitRole("keyed", "unheard") // It has left NATS.
	if _, text := metricstest.Get(t, url); !strings.Contains(string(text), "this controller is revoked") {
		t.Errorf("its /readyz says %s", text)
	}
	if err := keyless.addNode("intruder"); err == nil || !strings.Contains(err.Error(), "this controller is revoked") {
		t.Errorf("its commit: %v", err)
	}
	if err := access.Running(keyless.state).Share(t.Context()); err == nil || !strings.Contains(err.Error(), "this controller is revoked") {
		t.Errorf("its commands: %v", err)
	}

	keyed.enrol(keyless.tls, pki.Controller, "keyless")
	keyed.awaitRole("keyless", "standby")
	must(0, keyless.addNode("welcome"))
	if n := keyless.get("/network/incidents").Len(); n > 0 {
		t.Errorf("there are incidents: %s", keyless.get("/network").YAML())
	}
}

func TestAControllerThatWasRevokedWhileStoppedDoesNotStart(t *testing.T) {
	keyed, keyless := newKeyedCluster(t)
	keyless.stop()
	revokeName(keyed.state, pki.Controller, "keyless")
	must(0, access.Running(keyed.state).Share(t.Context()))
	for _, start := range []string{"first", "second"} {
		ctx, cancel := context.WithTimeout(t.Context(), timeout)
		err := Run(ctx, Config{
			Name: "keyless", NATS: keyless.server, StateDir: keyless.state, TLSDir: keyless.tls, Listen: "127.0.0.1:0",
			Log: slog.New(slog.NewTextHandler(t.Output(), nil)), Ready: func(func(context.Context) error) { cancel() },
		})
		cancel()
		if err == nil || !strings.Contains(err.Error(), `"keyless" was revoked`) {
			t.Errorf("its %s start: %v", start, err)
		}
	}
}

func TestARevokedLoneControllerSaysSo(t *testing.T) {
	s := newSite(t)
	s.stop()
	addr := make(chan string, 1)
	s.start(func(c *Config) { c.HTTP, c.Log = "127.0.0.1:0", slog.New(httpAnnouncement{c.Log.Handler(), addr}) })
	eventually(t, "the HTTP server", func() bool { return len(addr) > 0 })
	url := "http://" + <-addr + "/readyz"
	revokeName(s.dir, pki.Controller, "controller")
	eventually(t, "/readyz to say that it is revoked", func() bool {
		_, text := metricstest.Get(t, url)
		return strings.Contains(string(text), "was revoked")
	})
	s.awaitIncident(`The certificate of controller "controller" was revoked`)
}

func TestTheIncidentOfARevokedAgentSaysThatItWasRevoked(t *testing.T) {
	s := newSite(t)
	t.Cleanup(must(s.pe1.identity.Watch(t.TempDir(), slog.New(slog.DiscardHandler))))
	revokeName(s.dir, pki.Agent, "pe1")
	incident := s.awaitIncident(`The certificate of agent "pe1" was revoked`)
	s.await(pe1Status, "silent")

	s.enrol(s.pe1.tlsDir, pki.Agent, "pe1")
	s.await(incident+"/status", "closed")
	if s.get("/network/incidents").Len() != 1 {
		t.Errorf("there are other incidents: %s", s.get("/network").YAML())
	}
}

func TestARestoredControllerTakesNoCommitFromEarlierAdminsUntilAnAgentAnswers(t *testing.T) {
	s := newSite(t)
	leaver, stayer := s.issue(pki.Admin, "leaver"), s.issue(pki.Admin, "stayer")
	file := s.backUp()
	revokeName(s.dir, pki.Admin, "leaver")
	eventually(t, "pe1 to have it", func() bool { return onNewestCRL(s.pe1.identity.Lists(), leaver) })
	s.pe1.stop()
	s.pe2.stop()
	s.stop()

	restored := s.restore(file)
	s.start(func(c *Config) { c.StateDir = restored })
	s.awaitService(stayer, true)
	commitAs := func(id *pki.Identity) error {
		m := replica{site: new(*s)}
		m.client = s.dial(id)
		return m.addNode(id.Name())
	}
	if err := commitAs(leaver); status.Code(err) != codes.Unauthenticated || !strings.Contains(err.Error(), "restored from a backup") {
		t.Fatalf("the commit of an admin who was revoked after the backup: %v", err)
	}
	incident := s.awaitIncident("restored from a backup")
	s.authority = must(pki.LoadAuthority(pki.AuthorityDir(restored)))
	if err := commitAs(s.issue(pki.Admin, "operator")); err != nil {
		t.Errorf("the commit of an admin who was enrolled after the restore: %v", err)
	}

	s.pe1.start()
	s.await(incident+"/status", "closed")
	if commitAs(leaver) == nil {
		t.Error("the revoked admin commits")
	}
	must(0, commitAs(stayer))
}
