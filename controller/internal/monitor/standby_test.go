package monitor_test

import (
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
)

func TestAStandbyDecidesNothingAndCarriesOnWithWhatItMirrored(t *testing.T) {
	s := steady(t)
	s.cut("p1-p2")
	s.wait(200 * ms)
	s.expect(coreCut)
	s.monitor.StandBy()
	s.monitor.Mirror([]correlate.Incident{{ID: "B1", Kind: correlate.AgentFault}}, false)
	s.expectLeaves("/network", "incidents[id=A1]/status", "open", "incidents[id=B1]/status", "open")
	s.heal("p1-p2")
	s.expectUnchanged(30 * sec)
	s.expectLeaves("/network", "lsps[name=pe1-pe3]/state/status", "up")

	s.monitor.Lead("C", slices.Collect(maps.Values(s.incidents)), s.now)
	s.expectLeaves("/network", "incidents[id=B1]/status", "") // It was never stored.
	s.wait(correlate.Recovery + sec)
	s.expectOver(1)
}

func TestAgentsWhoseClocksJumpChangeNoVerdict(t *testing.T) {
	outage := func(skew func() time.Duration) (verdicts []string) {
		s := steady(t)
		deliver := s.deliver
		s.deliver = func(e bus.Event, current bool) {
			if e.Time = s.now.Add(skew()); e.Session != nil {
				e.Session.LastChange = e.Time
			}
			deliver(e, current)
		}
		began, seen := s.now, len(s.records)
		s.cut("p1-p2")
		s.wait(10 * sec)
		s.expect(coreCut)
		s.heal("p1-p2")
		s.wait(time.Minute)
		for _, in := range s.records[seen:] {
			verdicts = append(verdicts, describe(in), in.Opened.Sub(began).String(), in.Duration().String())
		}
		return verdicts
	}
	const year = 365 * 24 * time.Hour
	random := rand.New(rand.NewPCG(5880, 0))
	want, got := outage(func() time.Duration { return 0 }), outage(func() time.Duration { return time.Duration(random.Int64N(int64(2*year))) - year })
	if !slices.Equal(got, want) {
		t.Errorf("got %q, and with true clocks %q", got, want)
	}
}
