package monitor_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
)

func TestAnIncidentGoesAheadOfABurstOfWhichNothingIsLost(t *testing.T) {
	s := steady(t)
	const (
		changes = 3000
		count   = "/sessions/session[node=pe1][kind=ip-multihop][name=x]/down-count"
	)
	before := s.notified
	s.cut("p1-p2")
	s.wait(140 * ms)
	for i := range uint32(changes) {
		s.emit("pe1", bus.Event{Type: bus.Changed, Session: &bus.Session{Kind: bus.IPMultihop, Name: "x", State: bus.Down, DownCount: i + 1}})
	}
	s.wait(2 * step)
	if summary := s.leaf("/network/incidents[id=A1]/summary"); !strings.Contains(summary, "Link p1-p2") {
		s.fail("the summary is %q", summary)
	}
	if s.leaf(count) == fmt.Sprint(changes) {
		t.Error("the burst was written first")
	}
	s.wait(1 * sec)
	if s.expectLeaves("", count[1:], fmt.Sprint(changes), "network/lsps[name=pe1-pe3]/state/status", "down"); s.notified-before < changes {
		t.Errorf("only %d changes were notified", s.notified-before)
	}
}
