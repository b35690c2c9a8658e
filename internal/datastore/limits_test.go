package datastore

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/schema"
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
		store.Audit = NewAudit(dir, slog.Default())
		if err := store.Edit(t.Context(), "noc", replace("nodes: ["+nodes+"]")); err != nil {
			t.Fatal(err)
		}
		text, err := os.ReadFile(filepath.Join(dir, "commits.jsonl"))
		if line := string(text); strings.Count(line, "/network/nodes") != 100 || !strings.Contains(line, fmt.Sprintf(`"changes":%d,`, n)) {
			t.Errorf("%d changes are recorded as %.200s, %v", n, line, err)
		}
	}
}
