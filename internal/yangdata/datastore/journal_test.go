package datastore

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func numbered(i int) *yangtree.Node {
	return intent(fmt.Sprintf("nodes: [{name: n%d, description: %s}]", i, strings.Repeat("x", 1000)))
}

// written returns the name of a journal with commits 1 to n.
func written(t *testing.T, n int) string {
	name := filepath.Join(t.TempDir(), "journal")
	j := must(OpenJournal(name, schema.Network()))
	defer j.Close()
	for i := 1; i <= n; i++ {
		if err := j.Write(numbered(i), fmt.Sprint("origin ", i)); err != nil {
			t.Fatal(err)
		}
	}
	return name
}

func wantCommit(t *testing.T, j *Journal, i int) {
	t.Helper()
	if !yangtree.Equal(j.Config(), numbered(i)) || j.Revision() != uint64(i) || j.Origin() != fmt.Sprint("origin ", i) {
		t.Errorf("it has revision %d from %q, want %d", j.Revision(), j.Origin(), i)
	}
}

func TestAJournalReopensWholeAndStaysSmall(t *testing.T) {
	name := written(t, 150)
	j := must(OpenJournal(name, schema.Network()))
	defer j.Close()
	wantCommit(t, j, 150)
	if info := must(os.Stat(name)); info.Size() > journalSlack+4000 || info.Mode().Perm() != 0o600 {
		t.Errorf("the file has %d octets and mode %v", info.Size(), info.Mode())
	}
	if _, err := OpenJournal(name, schema.Network()); err == nil || !strings.Contains(err.Error(), "another process") {
		t.Errorf("a second open gave %v", err)
	}
}

func TestATornCommitIsLeftOut(t *testing.T) {
	name := written(t, 2)
	before, after := must(os.ReadFile(name)), must(os.ReadFile(written(t, 3)))
	leftover := filepath.Join(filepath.Dir(name), ".journal.123")
	if err := errors.Join(os.WriteFile(name, append(before, after[len(before):len(after)-1]...), 0o600), os.WriteFile(leftover, nil, 0o600)); err != nil {
		t.Fatal(err)
	}
	j := must(OpenJournal(name, schema.Network()))
	if _, err := os.Stat(leftover); err == nil {
		t.Error("what a killed rewrite left is still there")
	}
	wantCommit(t, j, 2)
	if err := j.Write(numbered(3), "origin 3"); err != nil {
		t.Fatal(err)
	}
	j.Close()
	j = must(OpenJournal(name, schema.Network()))
	defer j.Close()
	wantCommit(t, j, 3)
}

func TestAFailedWriteChangesNothingAndTheNextOneWorks(t *testing.T) {
	name := written(t, 0)
	j := must(OpenJournal(name, schema.Network()))
	defer j.Close()
	if j.Write(numbered(1), "origin 1") != nil || os.Remove(name) != nil || j.Write(numbered(2), "origin 2") == nil {
		t.Fatal("appending to a file that is gone did not fail")
	}
	wantCommit(t, j, 1)
	if err := j.Write(numbered(2), "origin 2"); err != nil {
		t.Fatal(err)
	}
	wantCommit(t, j, 2)
}

func TestADamagedOrNewerJournalIsRefusedAndLeftAlone(t *testing.T) {
	for _, c := range [][3]string{
		{"config 1", "config 2", "it has format 2"},
		{"pathpulse-", "", "is not pathpulse's"},
		{"name=n2", "name=n9", "line 3 is damaged: its checksum is wrong"},
	} {
		name := written(t, 3)
		damaged := bytes.Replace(must(os.ReadFile(name)), []byte(c[0]), []byte(c[1]), 1)
		if err := os.WriteFile(name, damaged, 0o600); err != nil {
			t.Fatal(err)
		}
		_, err := OpenJournal(name, schema.Network())
		if err == nil || !strings.Contains(err.Error(), c[2]) || !strings.Contains(err.Error(), name) || !bytes.Equal(must(os.ReadFile(name)), damaged) {
			t.Errorf("got %v, want %q", err, c[2])
		}
	}
}

func TestAJournalThatLacksACommitIsRefused(t *testing.T) {
	name := written(t, 3)
	lines := bytes.SplitAfter(must(os.ReadFile(name)), []byte{'\n'})
	if err := os.WriteFile(name, bytes.Join(slices.Delete(lines, 2, 3), nil), 0o600); err != nil {
		t.Fatal(err)
	}
	if _, err := OpenJournal(name, schema.Network()); err == nil || !strings.Contains(err.Error(), "revision 3 follows revision 1") {
		t.Errorf("got %v", err)
	}
}

func TestAJournalThatHasLostItsEndIsRefused(t *testing.T) {
	name := written(t, 3)
	for _, size := range []int64{must(os.Stat(name)).Size() - 1, must(os.Stat(written(t, 2))).Size()} {
		if err := os.Truncate(name, size); err != nil {
			t.Fatal(err)
		}
		if _, err := OpenJournal(name, schema.Network()); err == nil || !strings.Contains(err.Error(), "ends after revision 2") {
			t.Errorf("with %d octets: %v", size, err)
		}
	}
}

func TestANewOriginAloneIsStoredAndIsNoNewRevision(t *testing.T) {
	name := written(t, 1)
	j := must(OpenJournal(name, schema.Network()))
	for _, origin := range []string{"edited", "edited again"} {
		if err := j.Write(numbered(1), origin); err != nil {
			t.Fatal(err)
		}
	}
	j.Close()
	j = must(OpenJournal(name, schema.Network()))
	defer j.Close()
	if j.Revision() != 1 || j.Origin() != "edited again" {
		t.Errorf("it has revision %d from %q", j.Revision(), j.Origin())
	}
}
