package natsbus

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
)

func TestFullSpoolDropsTheOldestAndOwesASnapshot(t *testing.T) {
	s := spool{limit: 3}
	for range 5 {
		s.add(bus.Event{Type: bus.Changed, Session: &bus.Session{Name: "a"}})
	}
	if waiting := s.oldest(10); len(waiting) != 3 || waiting[0].Seq != 3 {
		t.Fatalf("%d events wait, from %d", len(waiting), waiting[0].Seq)
	}
	s.acknowledge(5)
	s.snapshotIfDue(func() []bus.Session { return nil })
	if waiting := s.oldest(10); len(waiting) != 1 || waiting[0].Type != bus.Snapshot || waiting[0].Seq != 6 {
		t.Fatalf("got %+v, want an empty snapshot", waiting)
	}
}

func TestSnapshotIsNoOlderThanTheEventsBeforeIt(t *testing.T) {
	s := spool{limit: 10, snapshotDue: true}
	s.snapshotIfDue(func() []bus.Session {
		s.add(bus.Event{Type: bus.Changed, Session: &bus.Session{Name: "falls", State: bus.Down}})
		s.add(bus.Event{Type: bus.Removed, Name: "goes"})
		return []bus.Session{{Name: "stays", State: bus.Up}, {Name: "falls", State: bus.Up}, {Name: "goes", State: bus.Up}}
	})
	want := []bus.Session{{Name: "stays", State: bus.Up}, {Name: "falls", State: bus.Down}}
	if got := s.oldest(10)[2].Sessions; !slices.Equal(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestOnlyOneSnapshotWaits(t *testing.T) {
	s := spool{limit: 10}
	for range 3 {
		s.wantSnapshot()
		s.snapshotIfDue(func() []bus.Session { return nil })
	}
	if got := len(s.oldest(10)); got != 1 {
		t.Errorf("%d snapshots wait", got)
	}
}

func TestSnapshotPartFitsAMessage(t *testing.T) {
	worst := strings.Repeat("<", 128) // JSON spends six octets on each.
	session := bus.Session{Name: worst, Binding: worst, Detail: worst + worst, FEC: worst}
	data, err := json.Marshal(bus.Event{Sessions: slices.Repeat([]bus.Session{session}, snapshotPart)})
	if err != nil || len(data) > 1<<20-4096 {
		t.Errorf("%d octets, %v", len(data), err)
	}
}
