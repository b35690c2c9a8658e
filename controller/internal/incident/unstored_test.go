package incident

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/reserved"
	"github.com/pathpulse/pathpulse/internal/network"
)

func TestAFailedWriteOfUnstoredChangesIsRepeated(t *testing.T) {
	dir := t.TempDir()
	u := must(OpenUnstored(dir, slog.New(slog.DiscardHandler)))
	u.file.Close()
	u.Add(Record{Incident: correlate.Incident{ID: "A1"}})
	u.save(time.Now())

	name := filepath.Join(dir, unstoredFile)
	file, _, err := reserved.Open[[]Record](name)
	u.file = must(file, err)
	u.Close()
	if !strings.Contains(string(must(os.ReadFile(name))), "A1") {
		t.Error("the change was not written once it could be")
	}
}

func TestWhatIsNotStoredIsCutToFitItsFile(t *testing.T) {
	dir, log := t.TempDir(), slog.New(slog.DiscardHandler)
	u := must(OpenUnstored(dir, log))
	paths := slices.Repeat([]network.PathID{network.LSPID(strings.Repeat("x", 100))}, 100)
	for i := range 1000 {
		u.Add(Record{Incident: correlate.Incident{ID: fmt.Sprint("A", i), Paths: paths, Closed: time.Now()}})
	}
	u.Add(Record{Incident: correlate.Incident{ID: "open", Paths: slices.Repeat(paths, 100)}})
	u.Close()

	u = must(OpenUnstored(dir, log))
	defer u.Close()
	if c := u.changes["open"]; c == nil || !c.Truncated || len(u.changes) < reserved.Size/smallestRecord {
		t.Errorf("%d changes are kept, and the open one as %+v", len(u.changes), c)
	}
}

func TestADamagedFileOfUnstoredChangesIsSetAsideAndANewerOneRefused(t *testing.T) {
	for content, refusal := range map[string]string{`{"format":1,"val`: "", `{"format":2}`: "run the release that wrote it"} {
		dir := t.TempDir()
		name := filepath.Join(dir, unstoredFile)
		must(0, os.WriteFile(name, []byte(content), 0o600))
		u, err := OpenUnstored(dir, slog.New(slog.DiscardHandler))
		if err == nil {
			u.Close()
			name += ".refused"
		}
		if (err == nil) != (refusal == "") || !strings.Contains(fmt.Sprint(err), refusal) || string(must(os.ReadFile(name))) != content {
			t.Errorf("%s: got %v", content, err)
		}
	}
}
