package survey

import (
	"slices"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

func TestAnAgentThatHasRestartedIsNotTakenForWhatItWas(t *testing.T) {
	r, now := newReports(), time.Now()
	released := &bus.Event{Type: bus.Heartbeat, Node: "pe1", BootID: "old"}
	upgraded := &bus.Event{Type: bus.Heartbeat, Node: "pe1", BootID: "new", Features: []bus.Feature{bus.LinkSessions}}

	r.event(released, true, now)
	r.event(released, false, now)
	if !r.latest(now)["pe1"].Live {
		t.Error("one heartbeat that came before its events has made the agent silent")
	}
	r.event(upgraded, false, now)
	if a := r.latest(now)["pe1"]; a.Live {
		t.Errorf("before its first snapshot the agent is live, with the features %v", a.Features)
	}
	r.event(upgraded, true, now)
	if a := r.latest(now)["pe1"]; !a.Live || !slices.Equal(a.Features, upgraded.Features) {
		t.Errorf("after its first snapshot the agent is %+v", a)
	}
}
