//go:build bench

package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/cmd/lab/control"
	"github.com/pathpulse/pathpulse/cmd/lab/impair"
	"github.com/pathpulse/pathpulse/cmd/lab/plan"
	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// BenchmarkImpairmentToIncident impairs one direction of each core link of the demo lab in turn, at
// 3 x 50 ms. The time runs from the request to the lab until a client has read an incident
// of the right kind whose only suspect is the link.
func BenchmarkImpairmentToIncident(b *testing.B) {
	for _, c := range []struct {
		kind       string
		impairment impair.Impairment
		target     time.Duration
	}{
		{"loss", impair.Impairment{LossPercent: 1}, 60 * time.Second},
		{"delay", impair.Impairment{DelayMicroseconds: 20_000}, 30 * time.Second},
	} {
		b.Run(c.kind, func(b *testing.B) {
			times := timeImpairments(b, c.kind, c.impairment)
			report(b, slices.Max(times).Seconds(), "slowest-s", c.target.Seconds())
			b.ReportMetric(0, "ns/op")
		})
	}
}

func timeImpairments(b *testing.B, kind string, impairment impair.Impairment) (times []time.Duration) {
	// settle gives the agents their baselines of delay.
	const settle = 20 * time.Second
	demo, err := plan.Load(plan.Demo)
	rig.Check(b, err)
	n := rig.NewNode(b, "host")
	intent := filepath.Join(n.Dir, "fast.yaml")
	rig.Check(b, os.WriteFile(intent, []byte(strings.ReplaceAll(string(demo.Text), "interval: 300ms", "interval: 50ms")), 0o600))
	run := func(args ...string) {
		_, err := n.Run(n.Command(rig.Binary(b), args...))
		rig.Check(b, err)
	}
	run("lab", "up", "--detach", intent)
	b.Cleanup(func() { run("lab", "down") })
	lab, seen := control.Client{Dir: filepath.Join(n.Dir, "home", "lab")}, watch(b, n)
	time.Sleep(settle)

	for _, way := range []struct{ link, from string }{{"p1-p2", "p1"}, {"p2-p3", "p2"}, {"p1-p3", "p3"}} {
		started := time.Now()
		_, err := lab.Do(b.Context(), control.Request{Op: control.OpImpair, Link: way.link, Node: way.from, Impairment: impairment})
		rig.Check(b, err)
		named := awaitSlowSighting(b, seen, func(s sighting) bool { return s.Kind == kind && slices.Equal(s.Suspects, []string{way.link}) })
		times = append(times, named.at.Sub(started))

		healed := time.Now()
		_, err = lab.Do(b.Context(), control.Request{Op: control.OpHeal})
		rig.Check(b, err)
		closed := awaitSlowSighting(b, seen, func(s sighting) bool { return s.Event == "incident-closed" && s.Kind == kind })
		fmt.Printf("%s on %s: named after %v, and closed %v after the repair\n", impairment, way.link, named.at.Sub(started), closed.at.Sub(healed))
	}
	return times
}

// awaitSlowSighting waits well beyond the targets, so that a miss is a figure and no failure.
func awaitSlowSighting(b *testing.B, seen <-chan sighting, wanted func(sighting) bool) sighting {
	return awaitSightingFor(b, seen, 10*time.Minute, wanted)
}
