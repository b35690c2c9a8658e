package incident

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/testkit/limittest"
)

func TestEveryListOfAnIncidentIsCutToFit(t *testing.T) {
	long := strings.Repeat("x", 1000)
	many := slices.Repeat([]string{long}, 1100)
	paths := slices.Repeat([]network.PathID{network.LSPID(long)}, 1100)
	for i, in := range []correlate.Incident{
		{Paths: paths}, {ReturnLost: paths}, {Suspects: many}, {SilencedBy: many}, {Evidence: many},
		{Rerouted: paths}, {Unprotected: many},
		{Traces: slices.Repeat([]bus.Trace{{Result: long}}, 1100)}, {Timeline: slices.Repeat([]bus.Step{{Event: long}}, 1100)},
	} {
		in.Suspects = append(in.Suspects, "a", "b")
		got := Record{Incident: in}.fitted(recordSize)
		if n := jsonSize(got.Message()); n > recordSize || n < recordSize/2 || !got.Message().Truncated || len(got.Suspects) < 2 {
			t.Errorf("incident %d has %d octets and %d suspects", i, n, len(got.Suspects))
		}
	}
	if small := (Record{Incident: correlate.Incident{Paths: paths[:100]}}); small.fitted(recordSize).Truncated {
		t.Error("a small incident is truncated")
	}
}

func TestHugeIncidentIsCutToFitAMessage(t *testing.T) {
	const inJSON = 128 // A name, its quotes and a comma.
	for name, paths := range map[string]int{"just over": recordSize / inJSON, "tenfold": 10 * recordSize / inJSON} {
		t.Run(name, func(t *testing.T) {
			if name == "tenfold" {
				limittest.SkipUnderRace(t)
			}
			var huge correlate.Incident
			for i := range paths {
				huge.Paths = append(huge.Paths, network.LSPID(fmt.Sprintf("%0*d", inJSON-3, i)))
			}
			limittest.Within(t, 256*limittest.MiB, func() {
				got := Record{Incident: huge}.fitted(recordSize)
				if size := len(must(json.Marshal(got.Incident))); !got.Truncated || size > recordSize || size < recordSize/2 {
					t.Errorf("%d octets; truncated: %t", size, got.Truncated)
				}
			})
		})
	}
}
