package controller

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/pathpulse/pathpulse/internal/commits"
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
