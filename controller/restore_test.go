package controller

import (
	"log/slog"
	"path/filepath"
	"testing"

	"github.com/pathpulse/pathpulse/internal/nats/backup"
)

func TestARestoredControllerUsesNoIncidentIDAgain(t *testing.T) {
	s := newSite(t)
	file, quiet := filepath.Join(t.TempDir(), "backup"), slog.New(slog.DiscardHandler)
	must(backup.Create(t.Context(), file, backup.Place{StateDir: s.dir, Log: quiet}))
	s.stop()
	s.start()
	s.await(eastStatus, "up")
	s.cut()
	s.await("/network/incidents[id=B1]/status", "open")
	s.heal()
	s.await("/network/incidents[id=B1]/status", "closed")
	s.stop()

	restored := t.TempDir()
	must(backup.Restore(t.Context(), file, backup.Place{StateDir: restored, Log: quiet}))
	s.start(func(c *Config) { c.StateDir = restored })
	s.await(eastStatus, "up")
	s.cut()
	var ids []string
	eventually(t, "an incident", func() bool {
		for in := range s.get("/network/incidents").Entries() {
			ids = append(ids, in.Child("id").Value())
		}
		return len(ids) > 0
	})
	if ids[0] == "B1" {
		t.Errorf("the restored controller has the incidents %v", ids)
	}
}
