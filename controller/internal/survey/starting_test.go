package survey

import (
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

func TestEachRunOfAnAgentIsStartingAtFirst(t *testing.T) {
	r, now := newReports(), time.Unix(1e9, 0)
	for _, step := range []struct {
		after time.Duration
		boot  string
		want  bool
	}{
		{0, "first", true},
		{time.Minute, "first", false},
		{time.Minute, "second", true},
		{time.Minute, "second", false},
	} {
		now = now.Add(step.after)
		r.event(&bus.Event{Type: bus.InterfacesChanged, Node: "a", BootID: step.boot}, true, now)
		evidence, temporary := r.take(now)
		if got := evidence.Agents["a"].Starting; got != step.want || temporary != step.want {
			t.Errorf("%+v: starting is %v, and temporary is %v", step, got, temporary)
		}
	}
}
