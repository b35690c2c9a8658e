package datastore

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/testkit/limittest"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestTheRecordOfACommitNamesItsFirstChangesOnly(t *testing.T) {
	for _, n := range []int{auditChanges + 1, 10 * auditChanges} {
		dir, store, nodes := t.TempDir(), New(schema.Network(), nil, new(backend)), "{name: old}"
		if err := store.Edit(t.Context(), "noc", replace("nodes: ["+nodes+"]")); err != nil {
			t.Fatal(err)
		}
		for i := range n {
			nodes += fmt.Sprintf(", {name: n%d}", i)
		}
		store.Audit = NewAudit(dir)
		if err := store.Edit(t.Context(), "noc", replace("nodes: ["+nodes+"]")); err != nil {
			t.Fatal(err)
		}
		text, err := os.ReadFile(filepath.Join(dir, "commits.jsonl"))
		if line := string(text); strings.Count(line, "/network/nodes") != 100 || !strings.Contains(line, fmt.Sprintf(`"changes":%d,`, n)) {
			t.Errorf("%d changes are recorded as %.200s, %v", n, line, err)
		}
	}
}

func TestAFullRecordOfCommitsReplacesTheOneBefore(t *testing.T) {
	dir := t.TempDir()
	audit, name := NewAudit(dir), filepath.Join(dir, "commits.jsonl")
	changes := []yangtree.Edit{{Op: yangtree.Delete, Path: yangtree.MustPath("/network/nodes")}}
	must(0, audit.Record("noc", changes, func() error { return nil }))
	for _, size := range []int64{auditSize + 1, 10 * auditSize} {
		if err := os.Truncate(name, size); err != nil {
			t.Fatal(err)
		}
		limittest.Within(t, limittest.MiB, func() { must(0, audit.Record("noc", changes, func() error { return nil })) })
		files, old := must(os.ReadDir(dir)), must(os.Stat(name+".1"))
		if text := string(must(os.ReadFile(name))); len(files) != 2 || old.Size() != size || !strings.HasPrefix(text, "{") || strings.Count(text, "\n") != 1 {
			t.Errorf("after %d octets there are %v; the old record has %d, and the new is %.200q", size, files, old.Size(), text)
		}
	}
}

func TestTenTimesTheBacklogEndsOnlyTheStalledWatch(t *testing.T) {
	limittest.SkipUnderRace(t)
	store, at := New(schema.Network(), nil, new(backend)), yangtree.MustPath("/network")
	edits := slices.Repeat([]yangtree.Edit{{Op: yangtree.Delete, Path: at}}, 128)
	prompt, stalled := store.Watch(at), store.Watch(at)
	defer prompt.Close()
	limittest.Within(t, 256*limittest.MiB, func() {
		for range 10 * MaxBacklog / len(edits) {
			store.broadcast(edits, nil)
			backlog := 0
			if stalled.next != nil {
				backlog = store.log.end.edits - stalled.next.start.edits
			}
			if got := len(must(prompt.Next(t.Context())).Edits); got != len(edits) || backlog > MaxBacklog {
				t.Fatalf("the prompt watch got %d edits, and %d wait for the stalled one", got, backlog)
			}
		}
	})
	if _, err := stalled.Next(t.Context()); !errors.Is(err, ErrOverflow) {
		t.Errorf("got %v", err)
	}
}
