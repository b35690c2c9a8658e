package monitor_test

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/testkit/limittest"
)

const coreCut = "A1 link [p1-p2]: pe1-pe3 pe2-pe4 pe3-pe1; return lost: detour"

func TestAStandbyDecidesNothingAndCarriesOnWithWhatItMirrored(t *testing.T) {
	s := steady(t)
	s.cut("p1-p2")
	s.wait(200 * ms)
	s.expect(coreCut)
	s.monitor.StandBy()
	s.monitor.Incidents().Mirror([]correlate.Incident{{ID: "B1", Kind: correlate.AgentFault}}, false)
	s.expectLeaves("/network", "incidents[id=A1]/status", "open", "incidents[id=B1]/status", "open")
	s.heal("p1-p2")
	s.expectUnchanged(30 * sec)
	s.expectLeaves("/network", "lsps[name=pe1-pe3]/state/status", "up")

	s.monitor.Lead("C", slices.Collect(maps.Values(s.incidents)), s.now)
	s.expectLeaves("/network", "incidents[id=B1]/status", "") // It was never stored.
	s.wait(correlate.Recovery + sec)
	s.expectOver(1)
}

func TestClosedIncidentsAreBounded(t *testing.T) {
	for _, stored := range []int{1001, 10_000} {
		t.Run(fmt.Sprint(stored), func(t *testing.T) {
			if stored == 10_000 {
				limittest.SkipUnderRace(t)
			}
			s := steady(t)
			for i := range stored {
				past := correlate.Incident{ID: fmt.Sprint("Z", i), Kind: correlate.LinkFault, Closed: s.now.Add(time.Duration(i))}
				s.incidents[past.ID] = past
			}
			limittest.Within(t, 192*limittest.MiB, func() { s.restartController() })
			s.wait(10 * sec)
			s.cut("p1-p3")
			s.wait(200 * ms)
			s.heal("p1-p3")
			s.wait(2 * step)
			s.expectOver(1000)
			status := func(i int) string { return fmt.Sprintf("incidents[id=Z%d]/status", i) }
			s.expectLeaves("/network", status(stored-1000), "", status(stored-999), "closed", "incidents[id=B1]/status", "closed")
		})
	}
}
