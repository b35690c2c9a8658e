package bus

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
)

func TestFullSpoolDropsTheOldestAndOwesASnapshot(t *testing.T) {
	s := spool{limit: 3}
	for range 5 {
		s.add(Event{Type: Changed, Session: &Session{Name: "a"}})
	}
	if waiting := s.oldest(10); len(waiting) != 3 || waiting[0].Seq != 3 {
		t.Fatalf("%d events wait, from %d", len(waiting), waiting[0].Seq)
	}
	s.acknowledge(5)
	s.snapshotIfDue(func() []Session { return nil })
	if waiting := s.oldest(10); len(waiting) != 1 || waiting[0].Type != Snapshot || waiting[0].Seq != 6 {
		t.Fatalf("got %+v, want an empty snapshot", waiting)
	}
}

func TestSnapshotIsNoOlderThanTheEventsBeforeIt(t *testing.T) {
	s := spool{limit: 10, snapshotDue: true}
	s.snapshotIfDue(func() []Session {
		s.add(Event{Type: Changed, Session: &Session{Name: "falls", State: Down}})
		s.add(Event{Type: Removed, Name: "goes"})
		return []Session{{Name: "stays", State: Up}, {Name: "falls", State: Up}, {Name: "goes", State: Up}}
	})
	want := []Session{{Name: "stays", State: Up}, {Name: "falls", State: Down}}
	if got := s.oldest(10)[2].Sessions; !slices.Equal(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestOnlyOneSnapshotWaits(t *testing.T) {
	s := spool{limit: 10}
	for range 3 {
		s.wantSnapshot()
		s.snapshotIfDue(func() []Session { return nil })
	}
	if got := len(s.oldest(10)); got != 1 {
		t.Errorf("%d snapshots wait", got)
	}
}

func TestSnapshotPartFitsAMessage(t *testing.T) {
	worst := strings.Repeat("<", 128) // JSON spends six octets on each.
	session := Session{Name: worst, Binding: worst, Detail: worst + worst, FEC: worst}
	data, err := json.Marshal(Event{Sessions: slices.Repeat([]Session{session}, snapshotPart)})
	if err != nil || len(data) > 1<<20-4096 {
		t.Errorf("%d octets, %v", len(data), err)
	}
}
