package natsbus

import (
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

func TestSequencer(t *testing.T) {
	beat := func(boot string, seq uint64) bus.Event { return bus.Event{Type: bus.Heartbeat, BootID: boot, Seq: seq} }
	change := func(boot string, seq uint64) bus.Event { return bus.Event{Type: bus.Changed, BootID: boot, Seq: seq} }
	stop := func(boot string, seq uint64) bus.Event { return bus.Event{Type: bus.Stopping, BootID: boot, Seq: seq} }
	part := func(boot string, seq uint64, part, parts int) bus.Event {
		return bus.Event{Type: bus.Snapshot, BootID: boot, Seq: seq, Part: part, Parts: parts}
	}
	type step struct {
		second               int
		event                bus.Event
		passed, current, ask bool
	}
	const y, n = true, false
	// Each case follows a heartbeat and a snapshot of boot "a", at second 0.
	for name, steps := range map[string][]step{
		"a repeat is dropped": {
			{0, change("a", 2), y, y, n},
			{0, change("a", 2), n, y, n},
		},
		"a gap lasts until a whole snapshot": {
			{0, change("a", 3), y, n, y},
			{0, change("a", 4), y, n, n},
			{0, part("a", 5, 1, 2), n, n, n},
			{0, part("a", 6, 2, 2), y, y, n},
		},
		"a snapshot with a hole is asked for again": {
			{0, part("a", 2, 1, 3), n, y, n},
			{0, part("a", 4, 3, 3), n, n, y},
		},
		"a snapshot that came without its tables is asked for again": {
			{0, bus.Event{Type: bus.RoutesChanged, BootID: "a", Seq: 3}, y, n, y},
			{2, bus.Event{Type: bus.Snapshot, BootID: "a", Seq: 4, Part: 1, Parts: 1, TablesFrom: 2}, y, n, y},
			{2, bus.Event{Type: bus.RoutesChanged, BootID: "a", Seq: 5}, y, n, n},
			{2, bus.Event{Type: bus.Snapshot, BootID: "a", Seq: 6, Part: 1, Parts: 1, TablesFrom: 5}, y, y, n},
		},
		"a heartbeat shows that the last event was lost": {
			{1, beat("a", 2), y, y, n},
			{2, beat("a", 2), y, y, y},
			{3, beat("a", 2), y, n, n},
			{3, part("a", 3, 1, 1), y, y, n},
		},
		"after a silence the spool comes first": {
			{9, beat("a", 3), y, n, n},
			{9, change("a", 2), y, n, n},
			{9, change("a", 3), y, y, n},
		},
		"a new boot needs its snapshot": {
			{1, beat("b", 0), y, n, n},
			{1, stop("a", 2), n, n, n},
			{1, part("b", 1, 1, 1), y, y, n},
		},
		"a new boot is given time for its snapshot": {
			{1, beat("b", 0), y, n, n},
			{1, change("b", 1), y, n, n},
			{3, beat("b", 1), y, n, y},
		},
		"a heartbeat that the stop overtook is dropped": {
			{1, stop("a", 2), y, y, n},
			{1, beat("a", 1), n, y, n},
		},
	} {
		t.Run(name, func(t *testing.T) {
			var s sequencer
			start := time.Unix(1e9, 0)
			s.take(beat("a", 0), start)
			s.take(part("a", 1, 1, 1), start)
			for i, want := range steps {
				now, got := start.Add(time.Duration(want.second)*time.Second), want
				_, got.passed = s.take(want.event, now)
				got.current, got.ask = s.current(), s.shouldAsk(now)
				if got.passed != want.passed || got.current != want.current || got.ask != want.ask {
					t.Fatalf("step %d: passed %t, current %t, ask %t", i+1, got.passed, got.current, got.ask)
				}
			}
		})
	}
}
