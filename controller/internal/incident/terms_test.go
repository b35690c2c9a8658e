package incident

import (
	"log/slog"
	"path/filepath"
	"testing"

	"github.com/pathpulse/pathpulse/controller/internal/store"
	"github.com/pathpulse/pathpulse/internal/host/statedir"
	"github.com/pathpulse/pathpulse/internal/nats/backup"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
)

// The id of an outage has the letters of the latest term, even before a restored store has had a leader.
func TestARestoredStoreIsPastTheTermsThatItsBackupLacks(t *testing.T) {
	t.Parallel()
	log := slog.New(slog.DiscardHandler)
	openHub := func(dir string) *natsbus.Hub {
		return must(natsbus.OpenHub(t.Context(), natsbus.HubConfig{Dir: filepath.Join(dir, statedir.NATSDir), Listen: "127.0.0.1:0", Log: log}))
	}
	original, restored, file := t.TempDir(), t.TempDir(), filepath.Join(t.TempDir(), "backup")
	hub := openHub(original)
	must(store.OpenIntent(t.Context(), hub.Store()))
	term := must(must(OpenTerms(t.Context(), hub.Store())).begin(t.Context()))
	hub.Close()
	must(backup.Create(t.Context(), file, backup.Place{StateDir: original, Log: log}))
	must(backup.Restore(t.Context(), file, backup.Place{StateDir: restored, Log: log}))

	hub = openHub(restored)
	defer hub.Close()
	if latest := must(OpenTerms(t.Context(), hub.Store())).Latest(); latest <= term {
		t.Errorf("the backup has term %d, and the restored store is at %d", term, latest)
	}
}
