package controller

import (
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/nats/backup"
	"github.com/pathpulse/pathpulse/internal/pki"
)

// restoredCopy returns the site as a controller would see it that is restored from a backup made now.
func (s *site) restoredCopy() *site {
	file := filepath.Join(s.t.TempDir(), "noc.backup")
	must(backup.Create(s.t.Context(), file, backup.Place{StateDir: s.dir}))
	restored := new(*s)
	restored.dir, restored.gnmi, restored.nats = s.t.TempDir(), newDoor(s.t), newDoor(s.t)
	must(backup.Restore(s.t.Context(), file, backup.Place{StateDir: restored.dir}))
	restored.client = restored.dial(must(pki.Load(pki.AdminDir(s.dir))))
	return restored
}

func TestARestoredCopyBesideTheLiveControllerIsReportedAndEditsNothing(t *testing.T) {
	s, noc := newSite(t), newInbox(t)
	hooks := withWebhooks(map[string]*inbox{"noc": noc})
	must(0, s.apply(hooks...))
	restored := s.restoredCopy()
	must(0, s.apply(append(hooks, `"101"`, `"102"`)...))
	eventually(t, "the later commit", func() bool { return s.pe1.labels() == "102" })
	revision := s.pe1.ConfigRevision()

	began := time.Now()
	restored.start(func(c *Config) { c.Name, c.IntentFile = "spare", "" })
	for _, words := range []string{"(spare at 127.0.0.1) with a store of its own wants the routers", "so controller spare leaves them alone"} {
		noc.await(t, words, func(in bus.Incident) bool { return in.Topic == "rival-controller" && strings.Contains(in.Cause, words) })
	}
	restored.await("/network/nodes[name=pe1]/state/sync-status", "failed")
	// By then the copy has given up waiting to hear its agents.
	eventually(t, "the copy's patience to end", func() bool { return time.Since(began) > 12*time.Second })
	noc.await(t, "the notice of the restore", ofARestore("closed"))
	for side, want := range map[*site]int{s: 1, restored: 2} {
		if incidents := side.get("/network/incidents"); incidents.Len() != want {
			t.Errorf("a controller has the incidents %s", incidents.JSON(false))
		}
	}
	if other := noc.having(func(in bus.Incident) bool { return in.Topic != "rival-controller" && in.Topic != "restore" }); len(other) > 0 || s.pe1.ConfigRevision() != revision {
		t.Errorf("pe1 has had %d more commits, and the webhook %+v", s.pe1.ConfigRevision()-revision, other)
	}

	s.stop()
	restored.nats.mu.Lock()
	s.nats.leadTo(restored.nats.target)
	restored.nats.mu.Unlock()
	eventually(t, "the copy to take over", func() bool { return s.pe1.labels() == "101" })
}
