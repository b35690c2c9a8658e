package monitor_test

import (
	"slices"
	"testing"
	"time"
)

func (s *script) flap(link string) {
	s.cut(link)
	s.wait(2 * sec)
	s.heal(link)
	s.wait(8 * sec)
}

func TestFlappingIsOneIncidentThatStopsClosing(t *testing.T) {
	s := steady(t)
	s.flap("p1-p2")
	s.flap("p1-p2")
	s.expectOver(1)
	seen := len(s.records)
	for range 40 {
		s.flap("p1-p2")
	}
	for _, in := range s.records[seen:] {
		if in.ID != "A1" || !in.Closed.IsZero() {
			t.Fatalf("%s is %s", in.ID, in.Status())
		}
	}
	s.wait(8 * sec)
	s.expectOver(1)
	s.expectLeaves("/network/incidents[id=A1]", "flaps", "41", "timeline[step=3]/event", "It is back. Link p1-p2 is dropping traffic both ways.")
	if steps := s.incidents["A1"].Timeline; len(steps) != 50 || steps[49].Step != 85 {
		t.Errorf("the timeline has %d steps, the last being %+v", len(steps), steps[len(steps)-1])
	}

	s.wait(time.Minute)
	s.flap("p1-p2")
	s.expectOver(2)
}

func TestAFlappingLabelEntryOrAgentIsOneIncident(t *testing.T) {
	s := steady(t)
	for range 2 {
		s.lsps["pe1-pe3"].blackhole = true
		s.wait(2 * sec)
		s.lsps["pe1-pe3"].blackhole = false
		s.isolate("pe4", true)
		s.wait(5 * sec)
		s.isolate("pe4", false)
		s.wait(8 * sec)
	}
	s.expectOver(2)
	s.expectLeaves("/network", "incidents[id=A1]/flaps", "1", "incidents[id=A2]/flaps", "1")
}

func TestAnotherFaultThatLooksLikeARelapseGetsItsOwnIncident(t *testing.T) {
	s := steady(t)
	s.flap("pe2-p1")
	before := s.incidents["A1"]
	s.cut("p1-p3") // At first, pe2-p1 is a suspect again.
	s.wait(2 * sec)
	s.expect("A2 link [p1-p3 p3 p3-p2]: detour")
	if after := s.incidents["A1"]; describe(after) != describe(before) || after.Closed != before.Closed || after.Flaps != 0 || !slices.Equal(after.Timeline, before.Timeline) {
		t.Errorf("A1 went from %+v to %+v", before, after)
	}
}

func (s *script) expectSilencedBy(id string, names ...string) {
	s.t.Helper()
	if got := s.values("/network/incidents[id=" + id + "]/silenced-by"); !slices.Equal(got, names) {
		s.fail("%s is silenced by %v, want %v", id, got, names)
	}
}

func TestMaintenanceSilencesOnlyWhatItExplainsAndHidesNoState(t *testing.T) {
	s := steady(t, "{name: p1-p2,", "{name: p1-p2, maintenance: {reason: new optics},")
	s.cut("p1-p2")
	s.wait(200 * ms)
	s.expect(coreCut)
	s.expectSilencedBy("A1", "p1-p2")
	s.expectLeaves("/network", "lsps[name=pe1-pe3]/state/status", "down")
	if first := s.records[0]; first.SilencedBy == nil {
		t.Error("it was not silenced from the start")
	}

	s.wait(5 * sec)
	s.cut("pe1-p1")
	s.wait(2 * sec)
	s.expectSilencedBy("A2")
	s.commit(" maintenance: {reason: new optics},", "")
	s.wait(step)
	s.expectSilencedBy("A1")
	s.expectTimeline("A1", "Opened.", "Silenced by maintenance on p1-p2.", "No maintenance explains it any more.")
}

func TestMaintenanceOnANodeCoversItsLinksAndAgentForItsWindow(t *testing.T) {
	s := steady(t)
	at := func(d time.Duration) string { return s.now.Add(d).UTC().Format(time.RFC3339) }
	s.commit("{name: pe4,", `{name: pe4, maintenance: {from: "`+at(5*sec)+`", until: "`+at(30*sec)+`"},`)
	s.cut("p2-pe4")
	s.wait(4 * sec)
	s.expectSilencedBy("A1")
	s.wait(2 * sec)
	s.expectSilencedBy("A1", "pe4")
	s.heal("p2-pe4")
	s.wait(10 * sec)
	s.isolate("pe4", true)
	s.wait(5 * sec)
	s.expectSilencedBy("A2", "pe4")
	s.wait(10 * sec)
	s.expectSilencedBy("A2")
}

func TestMaintenanceOnOneLinkDoesNotSilenceItsRiskGroup(t *testing.T) {
	s := steady(t, "{name: pe1-p1,", "{name: pe1-p1, maintenance: {},", "  profiles:", "  risk-groups: [{name: duct, links: [pe1-p1, p2-pe4]}]\n  profiles:")
	s.cut("pe1-p1")
	s.cut("p2-pe4")
	s.wait(2 * sec)
	s.expectSummary("A1", "risk group duct")
	s.expectSilencedBy("A1")
}
