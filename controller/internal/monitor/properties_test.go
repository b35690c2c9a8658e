package monitor_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

// Any cut, with any mix of timers and any order of recovery.
func TestEverySingleCutIsOneIncidentThatNamesIt(t *testing.T) {
	for seed := range uint64(60) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			intent := must(readTopology("core"))
			for _, name := range []string{"pe1-pe3", "pe2-pe4", "pe3-pe1", "pe1-pe2", "pe2-pe1", "pe4-pe3", "pe3-pe4", "detour"} {
				if random.IntN(4) == 0 {
					intent = must(withEntry(intent, "lsps", name, "profile: slow"))
				}
			}
			s := steadyWith(t, intent, nil)
			hop := s.hops[random.IntN(len(s.hops))]
			if random.IntN(2) == 0 || hop.From == "p3" || hop.To == "p3" {
				s.cut(hop.Link)
			} else {
				s.cut(hop.Link, hop.From)
			}
			s.wait(time.Duration(8+random.IntN(15)) * sec)
			if in := s.incidents["A1"]; !slices.Contains(in.Suspects, hop.Link) {
				s.fail("%+v is not named", hop)
			}
			for _, name := range slices.Sorted(maps.Keys(s.lsps)) {
				s.lsps[name].retry = time.Duration(random.IntN(5000)) * ms
			}
			s.heal(hop.Link)
			s.expectUnchanged(6 * sec)
			s.expectOver(1)
		})
	}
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
		began, seen := s.now, len(s.published)
		s.cut("p1-p2")
		s.wait(10 * sec)
		s.expect(coreCut)
		s.heal("p1-p2")
		s.wait(time.Minute)
		for _, in := range s.published[seen:] {
			verdicts = append(verdicts, describe(in.Incident), in.Opened.Sub(began).String(), in.Duration().String())
		}
		return verdicts
	}
	random := rand.New(rand.NewPCG(5880, 0))
	want, got := outage(func() time.Duration { return 0 }), outage(func() time.Duration { return time.Duration(random.Int64N(int64(2*year))) - year })
	if !slices.Equal(got, want) {
		t.Errorf("got %q, and with true clocks %q", got, want)
	}
}
