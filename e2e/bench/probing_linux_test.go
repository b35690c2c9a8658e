//go:build bench

package bench

import (
	"flag"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

var probedLSPs = flag.Int("probed", 10_000, "how many LSPs BenchmarkProbing has")

// BenchmarkProbing measures what STAMP and the trials at full size cost the agents at both ends of many
// LSPs together. The sessions are slow, so that little else runs.
func BenchmarkProbing(b *testing.B) {
	b.ReportMetric(0, "ns/op")
	w := work{*probedLSPs, time.Second, kernel}
	near, far := pair(b)
	ends := lsps(b, near, far, w)
	ingress := ends[0].agent
	awaitUp(b, ingress, w.sessions)
	share := func() float64 {
		time.Sleep(3 * time.Second)
		used := func() time.Duration { return processTime(b, ingress.PID()) + processTime(b, ends[1].agent.PID()) }
		before := used()
		time.Sleep(*holdFor)
		return 100 * float64(used()-before) / float64(*holdFor)
	}
	without := share()

	entries, _ := lspEntries(0, w)
	entries = strings.ReplaceAll(entries, "min-interval:", "measure-delay: true, try-size: true, min-interval:")
	rig.Check(b, ingress.Apply(mpls(echoRate(w)+"ingress-session: ["+entries+"]")))
	with := share()

	timed, tried := 0, 0
	for _, s := range ingress.Sessions() {
		if s.Delay.RoundTrip != nil {
			timed++
		}
		if s.Size.Largest > 0 {
			tried++
		}
	}
	fmt.Printf("%s: %v: %.1f%% of a core without probes and %.1f%% with; %d LSPs have a delay and %d a size; %d flaps\n",
		b.Name(), w, without, with, timed, tried, loggedFalls(ingress)+loggedFalls(ends[1].agent))
	report(b, with-without, "%-of-a-core", 10)
}
