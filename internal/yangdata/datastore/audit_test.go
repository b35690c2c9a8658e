package datastore

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
)

func TestEachCommitIsRecordedWithItsUserAndNoSecret(t *testing.T) {
	dir := t.TempDir()
	name := filepath.Join(dir, "commits.jsonl")
	if err := os.WriteFile(name, make([]byte, auditSize+1), 0o600); err != nil {
		t.Fatal(err)
	}
	store := New(schema.Network(), nil, new(backend))
	store.Audit = NewAudit(dir)
	for _, c := range []struct {
		user, config string
		good         bool
	}{
		{"first", "key-chains: [{name: k, keys: [{id: 1, secret: hunter2}]}]", true},
		{"refused", "lsps: [{name: l}]", false},
		{"a\nb", "key-chains: [{name: k, keys: [{id: 1, secret: hunter3}]}]", true},
	} {
		if err := store.Edit(t.Context(), c.user, replace(c.config)); (err == nil) != c.good {
			t.Fatalf("%s: %v", c.config, err)
		}
	}
	text, _ := os.ReadFile(name)
	lines := strings.Split(strings.TrimSpace(string(text)), "\n")
	if len(lines) != 2 || strings.Contains(string(text), "hunter") || !strings.Contains(lines[0], `"user":"first"`) ||
		!strings.HasSuffix(lines[1], `"user":"a\nb","changes":1,"set":["/network/key-chains[name=k]/keys[id=1]/secret"]}`) {
		t.Errorf("the record is %s", text)
	}
	if old, err := os.Stat(name + ".1"); err != nil || old.Size() != auditSize+1 {
		t.Errorf("the full record was not kept: %v", err)
	}
}

func TestALineThatWasCutShortDoesNotSpoilTheNext(t *testing.T) {
	dir := t.TempDir()
	name := filepath.Join(dir, "commits.jsonl")
	if err := os.WriteFile(name, []byte(`{"version":1,"ti`), 0o600); err != nil {
		t.Fatal(err)
	}
	must(0, NewAudit(dir).Record("noc", replace("nodes: [{name: pe1}]"), func() error { return nil }))
	if _, next, _ := bytes.Cut(must(os.ReadFile(name)), []byte("\n")); !json.Valid(next) {
		t.Errorf("the next line is %q", next)
	}
}

func TestNoCommitIsMadeWithoutItsLineNorALineKeptWithoutItsCommit(t *testing.T) {
	dir, changes := filepath.Join(t.TempDir(), "missing"), replace("nodes: [{name: pe1}]")
	audit := NewAudit(dir)
	if err := audit.Record("noc", changes, func() error { t.Error("the commit was made"); return nil }); err == nil {
		t.Error("a record that cannot be written passes")
	}
	must(0, os.Mkdir(dir, 0o700))
	record := func() string { return string(must(os.ReadFile(filepath.Join(dir, "commits.jsonl")))) }
	err := audit.Record("noc", changes, func() error {
		if !strings.Contains(record(), `"user":"noc"`) {
			t.Error("the commit comes before its line")
		}
		return os.ErrInvalid
	})
	if err == nil || record() != "" {
		t.Errorf("a commit that failed gives %v, and the record %q", err, record())
	}
}
