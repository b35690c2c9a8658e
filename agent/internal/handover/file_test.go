package handover

import (
	"bytes"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

func names(t *testing.T, file string) string {
	t.Helper()
	sessions, err := Read(file)
	if err != nil {
		return err.Error()
	}
	var all []string
	for _, local := range slices.Sorted(maps.Keys(sessions)) {
		all = append(all, sessions[local].Name)
	}
	return strings.Join(all, " ")
}

func TestTheFileFollowsTheSessionsAndStaysSmall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		file, quiet := filepath.Join(t.TempDir(), "handover"), slog.New(slog.DiscardHandler)
		w := NewWriter(file, false, quiet)
		w.Set(1, &Session{Name: "line\nbreak"})
		for i := range bfd.Discriminator(3 * slack) {
			w.Set(2+i, nil)
			w.Set(3+i, &Session{Name: "passing"})
			time.Sleep(2 * pause)
		}
		w.Close(true)
		data, _ := os.ReadFile(file)
		if got, lines := names(t, file), bytes.Count(data, []byte("\n")); got != "line\nbreak passing" || lines > slack+10 {
			t.Fatalf("%d lines hold %q", lines, got)
		}

		if err := os.WriteFile(file, append(data, `{"discriminator":1`...), 0o600); err != nil { // As a kill would leave it.
			t.Fatal(err)
		}
		w = NewWriter(file, true, quiet)
		w.Set(2, &Session{Name: "later"})
		if w.Close(true); names(t, file) != "line\nbreak later passing" {
			t.Fatalf("an adopted file holds %q", names(t, file))
		}
		if NewWriter(file, false, quiet).Close(true); names(t, file) != "" {
			t.Errorf("a fresh start keeps %q", names(t, file))
		}
	})
}

func TestAFileThatCannotBeUnderstoodIsRefusedByNameAndKept(t *testing.T) {
	file := filepath.Join(t.TempDir(), "handover")
	for text, want := range map[string]string{
		"":                                   "is not a file of sessions to adopt",
		`{"pathpulse-handover":2}` + "\n":    "has format 2, and this release reads up to 1; run the release that wrote it",
		`{"pathpulse-handover":1}` + "\n{\n": "is damaged at line 2",
	} {
		if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if got := names(t, file); got != file+" "+want {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
		NewWriter(file, false, slog.New(slog.DiscardHandler)).Close(false)
		if kept, err := os.ReadFile(file + ".refused"); err != nil || string(kept) != text {
			t.Errorf("%q was kept as %q: %v", text, kept, err)
		}
	}
}

func TestAWriterThatFailsSaysSo(t *testing.T) {
	var log bytes.Buffer
	w := NewWriter(filepath.Join(t.TempDir(), "missing", "handover"), false, slog.New(slog.NewTextHandler(&log, nil)))
	w.Set(1, &Session{})
	if w.Close(true); !strings.Contains(log.String(), "will not adopt") {
		t.Errorf("it logged %q", &log)
	}
}
