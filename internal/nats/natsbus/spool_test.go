package natsbus

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
)

func TestFullSpoolDropsTheOldestAndOwesASnapshot(t *testing.T) {
	const limit = 1000
	for _, added := range []uint64{limit + 1, 10 * limit} {
		s := spool{limit: limit}
		for range added {
			s.add(bus.Event{Type: bus.Changed, Session: &bus.Session{Name: "a"}})
		}
		if waiting := s.oldest(2 * limit); len(waiting) != limit || waiting[0].Seq != added-limit+1 || waiting[0].Lost != added-limit {
			t.Fatalf("%d of %d events wait, from %+v", len(waiting), added, waiting[0])
		}
		s.acknowledge(added)
		s.snapshotIfDue(func() []bus.Session { return nil })
		if waiting := s.oldest(10); len(waiting) != 1 || waiting[0].Type != bus.Snapshot || waiting[0].Seq != added+1 {
			t.Fatalf("got %+v, want an empty snapshot", waiting)
		}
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
