package commitlog

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/nats/localnats"
	"github.com/pathpulse/pathpulse/internal/testkit/storedtest"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
)

var quiet = slog.New(slog.DiscardHandler)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// history has so many commits, of which the first release made the first.
func history(commits int) func() []datastore.Revision {
	var revisions []datastore.Revision
	before := schema.Network().Empty()
	for n := 1; n <= commits; n++ {
		after := must(schema.Network().ParseFile("intent.yaml", fmt.Appendf(nil, "network: {nodes: [{name: n%d}]}", n))).Root
		revisions = append(revisions, datastore.Revision{
			Number: uint64(n), Time: time.Unix(int64(n), 0).UTC(), SelfRecorded: n == 1,
			Commit: datastore.Commit{Before: before, After: after, User: "noc"},
		})
		before = after
	}
	return func() []datastore.Revision { return revisions }
}

func recordIn(dir string) string {
	return string(must(os.ReadFile(filepath.Join(dir, "commits.jsonl"))))
}

func TestLinesThatACrashLostAreWrittenAgainOnce(t *testing.T) {
	dir := t.TempDir()
	Open(dir, history(4), quiet).Update()
	whole := slices.Collect(strings.Lines(recordIn(dir)))
	if len(whole) != 3 || !strings.Contains(whole[0], `"revision":2,"user":"noc"`) || !strings.Contains(whole[0], "nodes[name=n2]") {
		t.Fatalf("the record is %q", whole)
	}
	must(0, os.Truncate(filepath.Join(dir, "commits.jsonl"), int64(len(whole[0])+10)))
	for range 2 {
		Open(dir, history(4), quiet).Update()
	}
	if got, want := recordIn(dir), whole[0]+whole[1][:10]+"\n"+whole[1]+whole[2]; got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}

func TestLinesThatTheDiskRefusedAreWrittenOnceItCan(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "missing")
	l := Open(dir, history(3), quiet)
	l.Update()
	must(0, os.Mkdir(dir, 0o700))
	l.Update()
	if got := recordIn(dir); strings.Count(got, "\n") != 2 {
		t.Errorf("the record is %s", got)
	}
}

func TestEachControllersLinesOfTheFirstReleaseReachAll(t *testing.T) {
	servers, _, err := localnats.Start(localnats.Config{Dir: t.TempDir(), Log: quiet})
	must(0, err)
	defer servers.Close()
	dirs := []string{storedtest.Unpack(t, storedtest.ControllerState), t.TempDir(), t.TempDir()}
	const second = `{"version":1,"time":"2026-12-25T10:00:00Z","user":"oncall","changes":1,"set":["/network/nodes[name=p]"]}` + "\n"
	must(0, os.WriteFile(filepath.Join(dirs[1], "commits.jsonl.1"), []byte(second), 0o600))
	inherited := recordIn(dirs[0]) + second

	for range 3 { // Each round is a restart.
		for _, dir := range dirs {
			l := Open(dir, history(2), quiet)
			must(0, l.Join(t.Context(), servers.Store))
			l.Update()
			must(0, l.exchange(t.Context()))
		}
	}
	want := slices.Sorted(strings.Lines(inherited + string(history(2)()[1].AuditLine())))
	for i, got := range []string{recordIn(dirs[0]), second + recordIn(dirs[1]), recordIn(dirs[2])} {
		if !slices.Equal(slices.Sorted(strings.Lines(got)), want) {
			t.Errorf("controller %d has\n%s", i, got)
		}
	}
}
