package replay

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/monitor"
)

func TestTheHistoryOfACopyIsToldFromThatOfAnEarlierBoot(t *testing.T) {
	// An event is a letter for its boot, and its number. Boot p runs now, e ran earlier, and c is a copy.
	for history, want := range map[string]string{
		"e7 e8 p1 p2":    "e7 e8 p1 p2",
		"e7 p1 c1 p2 c2": "e7 p1 p2",
		"c1 c2 p5 c3":    "p5",
		"c1 c2":          "",
	} {
		var events []Event
		for word := range strings.FieldsSeq(history) {
			events = append(events, Event{Event: bus.Event{BootID: word[:1], Seq: uint64(word[1] - '0')}})
		}
		var kept []string
		for _, e := range ownEvents(events, monitor.Agent{BootID: "p"}) {
			kept = append(kept, fmt.Sprint(e.BootID, e.Seq))
		}
		if got := strings.Join(kept, " "); got != want {
			t.Errorf("%s: got %q, want %q", history, got, want)
		}
	}
}
