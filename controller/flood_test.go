package controller

import (
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

func TestAFloodIsEventsThatComeFastOrAreOwed(t *testing.T) {
	g, now, seq := newFloodGauge(), time.Unix(1e9, 0), uint64(0)
	send := func(events int, apart time.Duration) {
		for range events {
			now, seq = now.Add(apart), seq+1
			g.note(bus.Event{Type: bus.Changed, Node: "pe1", Seq: seq}, now)
		}
	}
	announce := func(more uint64) { g.note(bus.Event{Type: bus.Heartbeat, Node: "pe1", Seq: seq + more}, now) }
	for _, step := range []struct {
		name string
		do   func()
		want bool
	}{
		{"a trickle", func() { send(2*flood, time.Millisecond) }, false},
		{"a rush", func() { send(2*flood, time.Microsecond) }, true},
		{"a lull", func() { now = now.Add(2 * batch) }, false},
		{"a few are owed", func() { announce(flood - 1) }, false},
		{"many are owed", func() { announce(flood); send(flood-1, time.Millisecond) }, true},
		{"they have come", func() { send(1, time.Millisecond) }, false},
		{"they never come", func() { announce(flood); now = now.Add(bus.SilentAfter) }, false},
	} {
		if step.do(); g.flooded(now) != step.want {
			t.Errorf("%s: flooded is %t", step.name, !step.want)
		}
	}
}
