package alarm

import (
	"fmt"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

func TestAnAlarmFollowsItsIncident(t *testing.T) {
	var a Alarm
	in := &bus.Incident{Kind: "path", Summary: "Lost."}
	for i, step := range []struct {
		change func()
		// want is the severity, whether it is cleared, the steps at which it was
		// created and raised, and the text. It is empty for no change.
		want string
	}{
		{func() { in.SilencedBy = []string{"p1"} }, ""},
		{func() { in.SilencedBy = nil }, "major false 1 1 Lost."},
		{func() { in.Evidence = []string{"More."} }, ""},
		{func() { in.Kind, in.Summary = "node", "Down." }, "critical false 1 1 Down."},
		{func() { in.Suspects = []string{"p1"} }, "critical false 1 1 Down."},
		{func() { in.SilencedBy = []string{"p1"} }, "critical true 1 1 Silenced by maintenance of p1. Down."},
		{func() { in.Kind = "bootstrap" }, ""},
		{func() { in.SilencedBy = nil }, "minor false 1 7 Down."},
		{func() { in.Closed = time.Unix(8, 0) }, "minor true 1 7 Down."},
		{func() { in.Closed, in.Kind = time.Time{}, "agent" }, "minor false 1 9 Down."},
		{func() { in.LSPs = []string{"east"} }, "major false 1 9 Down."},
	} {
		step.change()
		var got string
		var changed bool
		if a, changed = a.Follow(in, time.Unix(int64(i), 0)); changed {
			got = fmt.Sprintf("%s %t %d %d %s", a.Severity, a.Cleared, a.Created.Unix(), a.Raised.Unix(), a.Text)
		}
		if got != step.want || changed != (a.Changed.Unix() == int64(i)) {
			t.Errorf("step %d: got %q, changed at %v; want %q", i, got, a.Changed, step.want)
		}
	}
}
