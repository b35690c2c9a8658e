//go:build bench

package bench

import (
	"flag"
	"fmt"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/cmd/lab/control"
	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

var loopCuts = flag.Int("loop-cuts", 0, "cut only that many links in BenchmarkCutToIncidentByLoops")

// BenchmarkCutToIncidentByLoops cuts each link of germany50 in turn. Its routers have no agent, and
// one server watches them by planned loops at 3 x 300 ms. The time runs from the request to the lab
// until a client has read an incident that names the link, and no other link.
func BenchmarkCutToIncidentByLoops(b *testing.B) {
	// rest lets the last loops come up again.
	const target, rest = 2 * time.Second, 2 * time.Second
	n := rig.NewNode(b, "host")
	run := func(args ...string) {
		_, err := n.Run(n.Command(rig.Binary(b), args...))
		rig.Check(b, err)
	}
	run("lab", "up", "--detach", "--loops", "--graph", filepath.Join(rig.Shared(b), "topologies", "germany50.json"))
	b.Cleanup(func() { run("lab", "down") })
	lab, seen := control.Client{Dir: filepath.Join(n.Dir, "home", "lab")}, watch(b, n)
	status, err := lab.Status(b.Context())
	rig.Check(b, err)
	links := status.Links
	if *loopCuts > 0 {
		links = links[:min(*loopCuts, len(links))]
	}

	var times []time.Duration
	alone := 0
	for _, link := range links {
		time.Sleep(rest)
		isOther := func(l control.Link) bool { return l.Name != link.Name }
		namesOnlyIt := func(s sighting) bool {
			return slices.Contains(s.Suspects, link.Name) &&
				!slices.ContainsFunc(status.Links, func(l control.Link) bool { return isOther(l) && slices.Contains(s.Suspects, l.Name) })
		}
		started := time.Now()
		_, err := lab.Do(b.Context(), control.Request{Op: control.OpCut, Link: link.Name})
		rig.Check(b, err)
		s := awaitSighting(b, seen, namesOnlyIt)
		times = append(times, s.at.Sub(started))
		if len(s.Suspects) == 1 {
			alone++
		}
		_, err = lab.Do(b.Context(), control.Request{Op: control.OpHeal, Link: link.Name})
		rig.Check(b, err)
		awaitSighting(b, seen, func(s sighting) bool { return s.Event == "incident-closed" })
	}
	fmt.Printf("%d cuts, of which %d had no router as a suspect too: median %v\n", len(links), alone, percentile(times, 50))
	report(b, milliseconds(slices.Max(times)), "slowest-ms", milliseconds(target))
	b.ReportMetric(0, "ns/op")
}
