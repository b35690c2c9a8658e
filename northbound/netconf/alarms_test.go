package netconf

import (
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/model/alarm"
	"github.com/pathpulse/pathpulse/internal/nats/history"
)

func TestOnlyChangesOfAlarmsAreNotified(t *testing.T) {
	seen := alarms{open: map[string]alarm.Alarm{}, listed: func(id string) bool { return id == "raised before" }}
	now, work := time.Now(), []string{"p1"}
	for i, step := range []struct {
		in   bus.Incident
		want string
	}{
		{bus.Incident{ID: "A1", Kind: "path"}, "major"},
		{bus.Incident{ID: "A1", Kind: "path", Evidence: []string{"More."}}, ""},
		{bus.Incident{ID: "A1", Kind: "link"}, "critical"},
		{bus.Incident{ID: "A1", Kind: "link", Severity: "minor", Traffic: "rerouted"}, "minor"},
		{bus.Incident{ID: "A1", Kind: "link", Severity: "major", Traffic: "rerouted"}, "major"},
		{bus.Incident{ID: "A1", Kind: "link", SilencedBy: work}, "cleared"},
		{bus.Incident{ID: "A1", Kind: "link"}, "critical"},
		{bus.Incident{ID: "A1", Kind: "link", Closed: now}, "cleared"},
		{bus.Incident{ID: "A1", Kind: "link", Flaps: 1}, "critical"},
		{bus.Incident{ID: "A1", Kind: "link", Flaps: 1, Closed: now}, "cleared"},
		{bus.Incident{ID: "A2", SilencedBy: work}, ""},
		{bus.Incident{ID: "A2", SilencedBy: work, Closed: now}, ""},
		{bus.Incident{ID: "raised before", SilencedBy: work}, "cleared"},
		{bus.Incident{ID: "raised before", Closed: now}, ""},
		{bus.Incident{ID: "A3", Closed: now}, "cleared"},
	} {
		var got string
		for _, e := range seen.contents(history.Record{Stored: now, Incident: &step.in}) {
			got += e.Child("perceived-severity").Value()
		}
		if got != step.want {
			t.Errorf("step %d: got %q, want %q", i, got, step.want)
		}
	}
	if len(seen.open) > 0 {
		t.Errorf("closed incidents are remembered: %v", seen.open)
	}
}
