package controller

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/rpc/commits"
)

func TestStartsFromAFolderAndKeepsSecretsThatItLeavesOut(t *testing.T) {
	s := newSite(t)
	s.stop()
	folder := t.TempDir()
	for name, data := range map[string][]byte{
		"network.yaml": s.intent(", secret: open-sesame", ""),
		"more.json":    []byte(`{"network": {"nodes": [{"name": "p1"}]}}`),
	} {
		if err := os.WriteFile(filepath.Join(folder, name), data, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	s.start(func(c *Config) { c.IntentFile = folder })
	s.await("/network/state/revision", "2")
	history := must(s.client.History(t.Context(), commits.HistoryRequest{}))
	if last := history[0]; len(history) != 2 || last.User != "file "+folder || len(last.Changes) != 1 || last.Changes[0].Path != "/network/nodes[name=p1]" {
		t.Errorf("got %+v", history)
	}
}

// fileFault returns the cause of the open incident about the intent file, if there is one.
func (s *site) fileFault() string {
	for incident := range s.get("/network/incidents").Entries() {
		if cause := incident.Child("cause").Value(); incident.Child("status").Value() == "open" && strings.Contains(cause, "network.yaml") {
			return cause
		}
	}
	return ""
}

func (s *site) awaitRefusal(texts ...string) {
	s.t.Helper()
	var cause string
	eventually(s.t, "the incident", func() bool { cause = s.fileFault(); return cause != "" })
	for _, text := range texts {
		if !strings.Contains(cause, text) {
			s.t.Errorf("%q lacks %q", cause, text)
		}
	}
}

func (s *site) restartWith(replacements ...string) {
	s.stop()
	s.writeIntent(replacements...)
	s.start()
}

func TestAnIntentFileUndoesNoLaterCommit(t *testing.T) {
	const labels = "/network/lsps[name=east]/labels"
	s := newSite(t)
	must(0, s.apply(`"101"`, `"102"`))
	s.restartWith("network:", "# A note.\nnetwork:", `from: pe1, to: pe.2, labels: "101"`, "labels: 101, to: pe.2, from: pe1")
	s.await("/network/state/revision", "2")

	s.restartWith("name: wire,", "name: wire, description: new,")
	s.awaitRefusal(`revision 2 by "admin"`, labels, "pathpulse apply")
	s.await("/network/state/revision", "2")
	s.await("/network/lsps[name=east]/state/status", "up")

	s.writeIntent(`"101"`, `"102"`)
	eventually(t, "the incident to close", func() bool { return s.get("/network/incidents") != nil && s.fileFault() == "" })
	s.restartWith(`"101"`, `"103"`)
	s.await(labels, "103")
}

func TestAnIntentFileNeedsLeaveForAMassRemoval(t *testing.T) {
	s := newSite(t)
	s.restartWith("    - {name: east", "#")
	s.awaitRefusal(`the only monitored path: lsp "east"`, "--allow-removal")
	s.await("/network/lsps[name=east]/state/status", "up")

	s.stop()
	s.start(func(c *Config) { c.AllowRemoval = true })
	s.await("/network/state/revision", "2")
	eventually(t, "the incident to close", func() bool { return s.get("/network/incidents") != nil && s.fileFault() == "" })
}
