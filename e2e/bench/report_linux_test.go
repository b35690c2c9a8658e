//go:build bench

package bench

import (
	"encoding/json"
	"flag"
	"fmt"
	"math"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

const ratiosFile = "testdata/ratios.json"

var record = flag.Bool("record", false, "write the ratios of this run to "+ratiosFile)

// report prints a figure beside its target. A miss fails nothing, since a figure depends on the machine.
func report(b *testing.B, value float64, unit string, target float64) {
	verdict := "met"
	if value > target {
		verdict = "MISSED"
	}
	b.ReportMetric(value, unit)
	fmt.Printf("%s: %s: %.3f; the target is at most %v: %s\n", b.Name(), unit, value, target, verdict)
}

// compare fails if a figure, as a ratio to a baseline of the same run, is worse than the recorded one.
func compare(b *testing.B, what string, figure, baseline time.Duration) {
	ratios := map[string]float64{}
	text, err := os.ReadFile(ratiosFile)
	rig.Check(b, err)
	rig.Check(b, json.Unmarshal(text, &ratios))
	ratio := float64(figure) / float64(baseline)
	recorded, known := ratios[what]
	fmt.Printf("%s: %s: %v / %v = %.3f; recorded: %v\n", b.Name(), what, figure, baseline, ratio, recorded)
	switch {
	case *record:
		ratios[what] = math.Round(ratio*1000) / 1000
		text, err := json.MarshalIndent(ratios, "", "  ")
		rig.Check(b, err)
		rig.Check(b, os.WriteFile(ratiosFile, append(text, '\n'), 0o644))
	case !known:
		b.Errorf("%s has no ratio for %q; run with -record", ratiosFile, what)
	case regressed(ratio, recorded):
		b.Errorf("%s is %.3f, and was %v", what, ratio, recorded)
	}
}

// jsonBaseline is the baseline for work on config: the least time of several that the
// standard library takes to read and write 10,000 entries.
func jsonBaseline(b *testing.B) time.Duration {
	entries := make([]string, 10_000)
	for i := range entries {
		entries[i] = rsvpEntry(i, `"fec": {"rsvp": {`)
	}
	text := []byte("[" + strings.Join(entries, ",") + "]")
	least := time.Duration(math.MaxInt64)
	for range 20 {
		began := time.Now()
		var decoded any
		rig.Check(b, json.Unmarshal(text, &decoded))
		_, err := json.Marshal(decoded)
		rig.Check(b, err)
		least = min(least, time.Since(began))
	}
	return least
}
