package controller

import (
	"log/slog"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/nats/backup"
)

func TestARestoredControllerUsesNoIncidentIDAgain(t *testing.T) {
	s := newSite(t)
	file := s.backUp()
	s.stop()
	s.start()
	s.await(eastStatus, "up")
	s.cut()
	s.await("/network/incidents[id=B1]/status", "open")
	s.heal()
	s.await("/network/incidents[id=B1]/status", "closed")
	s.stop()

	restored := s.restore(file)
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

func TestARestoredControllerTellsTheWebhooksWhatItCannotClose(t *testing.T) {
	s, noc := newSite(t), newInbox(t)
	must(0, s.apply(withWebhooks(map[string]*inbox{"noc": noc})...))
	file, quiet := filepath.Join(t.TempDir(), "backup"), slog.New(slog.DiscardHandler)
	made := must(backup.Create(t.Context(), file, backup.Place{StateDir: s.dir, Log: quiet})).Created
	s.cut()
	noc.await(t, "the opening", ofTheWire("open"))
	s.stop()
	s.heal()

	restored := s.restore(file)
	fromBackup := func(c *Config) { c.StateDir, c.IntentFile = restored, "" }
	s.start(fromBackup)
	noc.await(t, "the notice's opening", ofARestore("open"))
	noc.await(t, "the notice's closing", ofARestore("closed"))

	s.stop()
	s.start(fromBackup)
	s.await(eastStatus, "up")
	s.cut()
	noc.await(t, "an opening from the next term", func(in bus.Incident) bool { return in.ID != "A1" && ofTheWire("open")(in) })
	s.heal()
	noc.await(t, "a closing from the next term", ofTheWire("closed"))
	notices := slices.Collect(maps.Values(noc.having(ofARestore("closed"))))
	if len(notices) != 1 || !strings.Contains(notices[0].Cause, "backup of "+made.Format(time.RFC3339)) || !strings.Contains(notices[0].Cause, "letters A to ") {
		t.Errorf("the notices are %+v", notices)
	}
}

func ofARestore(status string) func(bus.Incident) bool {
	return func(in bus.Incident) bool { return in.Topic == "restore" && in.Status == status }
}

// backUp returns the file of a backup of the site's controller.
func (s *site) backUp() (file string) {
	file = filepath.Join(s.t.TempDir(), "backup")
	must(backup.Create(s.t.Context(), file, backup.Place{StateDir: s.dir, Log: slog.New(slog.DiscardHandler)}))
	return file
}

// restore returns a new state directory with what a backup holds.
func (s *site) restore(file string) (stateDir string) {
	stateDir = s.t.TempDir()
	must(backup.Restore(s.t.Context(), file, backup.Place{StateDir: stateDir, Log: slog.New(slog.DiscardHandler)}))
	return stateDir
}
