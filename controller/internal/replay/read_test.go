package replay

import (
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

var noon = time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)

func fall(seq uint64, uptime, age time.Duration) *bus.Event {
	return &bus.Event{
		Type: bus.Changed, Node: "pe1", BootID: "1", Seq: seq, Uptime: uptime.Milliseconds(), Age: age.Milliseconds(),
		Session: &bus.Session{State: bus.Down, Reason: bus.Timeout, DownCount: 1},
	}
}

func TestBeyondItsLimitAReplayLeavesOutTheOldestEvents(t *testing.T) {
	const beyond = 5
	p, leftOut, err := new(Watch).Read(func(_ time.Time, each func(*bus.Event, time.Time)) error {
		e := fall(0, time.Second, 0)
		for range MaxEvents + beyond {
			e.Seq++
			each(e, noon)
		}
		return nil
	}, noon, noon)
	if events := p.Events["pe1"]; err != nil || leftOut != beyond || len(events) != MaxEvents || events[0].Seq != beyond+1 || events[0].Lost == 0 {
		t.Errorf("%d events are kept and %d left out, from %+v: %v", len(events), leftOut, events[0], err)
	}
}

func TestAMessageThatWasHeldUpOnItsWayIsDatedByTheNext(t *testing.T) {
	p, _, err := new(Watch).Read(func(_ time.Time, each func(*bus.Event, time.Time)) error {
		each(fall(1, time.Hour, 0), noon) // It was sent at once, and lay in a socket for a minute.
		each(fall(2, time.Hour+40*time.Second, 20*time.Second), noon)
		return nil
	}, noon, noon)
	want := noon.Add(-time.Minute)
	if at := p.Events["pe1"][0].At; err != nil || at.Sub(want).Abs() > 20*time.Millisecond || !p.From.Before(want) {
		t.Errorf("it is dated %v in a period from %v, want %v: %v", at, p.From, want, err)
	}
}

func TestAnAgentWhoseMonotonicClockStoodStillIsBelievedAgain(t *testing.T) {
	var w Watch
	beat := func(uptime time.Duration, seq uint64) *bus.Event {
		return &bus.Event{Type: bus.Heartbeat, Node: "pe1", BootID: "1", Seq: seq, Uptime: uptime.Milliseconds()}
	}
	w.Heard(beat(time.Second, 0), true, noon)
	resumed := noon.Add(time.Hour) // As when a virtual machine is suspended.
	if w.Heard(fall(1, 2*time.Second, 0), true, resumed) {
		t.Error("an event that may be an hour old counts as the present")
	}
	var current bool
	for d := time.Second; d <= 2*sampleSpan; d += time.Second {
		current = w.Heard(beat(2*time.Second+d, 1), true, resumed.Add(d))
	}
	if !current {
		t.Error("its heartbeats do not count as the present")
	}
}
