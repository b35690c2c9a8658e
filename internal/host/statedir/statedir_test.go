package statedir

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/pathpulse/pathpulse/internal/testkit/storedtest"
)

func TestANewDirectoryGetsAVersion(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new")
	for range 2 {
		if err := Prepare(dir); err != nil {
			t.Fatal(err)
		}
	}
	if text, err := os.ReadFile(filepath.Join(dir, FormatFile)); string(text) != "pathpulse-state 2\n" {
		t.Errorf("got %q, %v", text, err)
	}
}

func TestANewerOrUnfinishedDirectoryIsRefusedAndLeftUntouched(t *testing.T) {
	for _, c := range []struct{ file, text, want string }{
		{FormatFile, "pathpulse-state 3\n", FormatFile + " has format 3"},
		{FormatFile, "", FormatFile + " is damaged"},
		{FormatFile, "pathpulse-state 0\n", FormatFile + " is damaged"},
		{FormatFile, "1\n", FormatFile + " is damaged"},
		{RestoringFile, "", "a restore into it has not finished"},
	} {
		dir := t.TempDir()
		if err := os.WriteFile(filepath.Join(dir, c.file), []byte(c.text), 0o600); err != nil {
			t.Fatal(err)
		}
		before := storedtest.Contents(t, dir)
		if err := Prepare(dir); err == nil || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), dir) {
			t.Errorf("got %v, want %q", err, c.want)
		}
		if diff := cmp.Diff(before, storedtest.Contents(t, dir)); diff != "" {
			t.Errorf("the files have changed:\n%s", diff)
		}
	}
}
