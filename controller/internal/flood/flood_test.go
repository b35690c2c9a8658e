package flood

import (
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

func TestAFloodIsEventsThatComeFastOrAreOwed(t *testing.T) {
	g, now, seq := NewGauge(), time.Unix(1e9, 0), uint64(0)
	send := func(events int, apart time.Duration) {
		for range events {
			now, seq = now.Add(apart), seq+1
			g.Observe(bus.Event{Type: bus.Changed, Node: "pe1", Seq: seq}, now)
		}
	}
	announce := func(more uint64) { g.Observe(bus.Event{Type: bus.Heartbeat, Node: "pe1", Seq: seq + more}, now) }
	for _, step := range []struct {
		name string
		do   func()
		want bool
	}{
		{"a trickle", func() { send(2*Threshold, time.Millisecond) }, false},
		{"a rush", func() { send(2*Threshold, time.Microsecond) }, true},
		{"a lull", func() { now = now.Add(2 * Batch) }, false},
		{"a few are owed", func() { announce(Threshold - 1) }, false},
		{"many are owed", func() { announce(Threshold); send(Threshold-1, time.Millisecond) }, true},
		{"they have come", func() { send(1, time.Millisecond) }, false},
		{"they never come", func() { announce(Threshold); now = now.Add(bus.SilentAfter) }, false},
	} {
		if step.do(); g.Flooded(now) != step.want {
			t.Errorf("%s: flooded is %t", step.name, !step.want)
		}
	}
}
