package store

import (
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
)

// afterCrash returns a copy of the files of a running store, which is what a crash would leave.
func afterCrash(t *testing.T, dir string) string {
	left := t.TempDir()
	must(0, filepath.WalkDir(dir, func(name string, entry os.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		to := filepath.Join(left, must(filepath.Rel(dir, name)))
		must(0, os.MkdirAll(filepath.Dir(to), 0o700))
		return os.WriteFile(to, must(os.ReadFile(name)), 0o600)
	}))
	return left
}

func TestTheMarkersOfDeletionsAreBounded(t *testing.T) {
	js := openJetStream(t)
	notes, _, err := OpenNotes[int](t.Context(), js, "set")
	must(0, must(notes, err).Delete(t.Context(), "back"))
	must(0, notes.Put(t.Context(), "back", 1))
	must(0, notes.Delete(t.Context(), "before a restart"))

	notes, _, err = OpenNotes[int](t.Context(), js, "set")
	must(0, must(notes, err).Delete(t.Context(), "back again"))
	must(0, notes.Put(t.Context(), "back again", 1))
	notes.markers.limit = 3
	for i := range 4 {
		must(0, notes.Delete(t.Context(), fmt.Sprint(i)))
	}
	_, found, err := OpenNotes[int](t.Context(), js, "set")
	if messages := must(notes.stream.Info(t.Context())).State.Msgs; len(must(found, err)) != 2 || messages != 3+2 {
		t.Errorf("%d messages hold the notes %v", messages, found)
	}
}

func TestADeletedNoteStaysDeletedAfterACrash(t *testing.T) {
	t.Parallel()
	open := func(dir string) (*natsbus.Hub, *Notes[int], []string) {
		hub := must(natsbus.OpenHub(t.Context(), natsbus.HubConfig{Dir: dir, Listen: "127.0.0.1:0", Log: slog.New(slog.DiscardHandler)}))
		notes, found, err := OpenNotes[int](t.Context(), hub.Store(), "set")
		return hub, must(notes, err), slices.Sorted(maps.Keys(found))
	}
	for _, restarted := range []bool{false, true} {
		dir := t.TempDir()
		hub, notes, _ := open(dir)
		for _, name := range []string{"first", "gone", "gone", "last"} {
			must(0, notes.Put(t.Context(), name, 1))
		}
		if restarted {
			hub.Close()
			hub, notes, _ = open(dir)
		}
		must(0, notes.Put(t.Context(), "gone", 2))
		must(0, notes.Delete(t.Context(), "gone"))
		for crash := range 2 {
			must(0, notes.Put(t.Context(), "last", 2))
			dir = afterCrash(t, dir)
			hub.Close()
			var found []string
			if hub, notes, found = open(dir); !slices.Equal(found, []string{"first", "last"}) {
				t.Errorf("restarted %t: after crash %d the notes are %q", restarted, crash+1, found)
			}
		}
		hub.Close()
	}
}
