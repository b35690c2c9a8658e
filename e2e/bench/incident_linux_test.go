//go:build bench

package bench

import (
	"bufio"
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/cmd/lab/control"
	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// sighting is a line of "pathpulse watch", and when it was read.
type sighting struct {
	Event    string
	Kind     string
	Suspects []string
	at       time.Time
}

func watch(b *testing.B, n *rig.Node) <-chan sighting {
	cmd := n.Command(rig.Binary(b), "watch", "-o", "json")
	out, err := cmd.StdoutPipe()
	rig.Check(b, err)
	n.Start(cmd)
	seen := make(chan sighting, 1<<16)
	go func() {
		for lines := bufio.NewScanner(out); lines.Scan(); {
			if s := (sighting{at: time.Now()}); json.Unmarshal(lines.Bytes(), &s) == nil {
				seen <- s
			}
		}
	}()
	return seen
}

func awaitSighting(b *testing.B, seen <-chan sighting, wanted func(sighting) bool) sighting {
	return awaitSightingFor(b, seen, rig.Patience, wanted)
}

func awaitSightingFor(b *testing.B, seen <-chan sighting, patience time.Duration, wanted func(sighting) bool) sighting {
	for timeout := time.After(patience); ; {
		select {
		case s := <-seen:
			if wanted(s) {
				return s
			}
		case <-timeout:
			b.Fatal("the incident did not come")
		}
	}
}

// BenchmarkCutToIncident cuts each link of the demo lab in turn. The time runs from
// the request to the lab until a client has read an incident that names the link.
func BenchmarkCutToIncident(b *testing.B) {
	const (
		cuts, detection = 27, 900 * time.Millisecond
		// rest lets a link's turn come only once a cut no longer counts as a flap.
		rest = 7 * time.Second
	)
	n := rig.NewNode(b, "host")
	run := func(args ...string) {
		_, err := n.Run(n.Command(rig.Binary(b), args...))
		rig.Check(b, err)
	}
	run("lab", "up", "--detach")
	b.Cleanup(func() { run("lab", "down") })
	lab, seen := control.Client{Dir: filepath.Join(n.Dir, "home", "lab")}, watch(b, n)
	status, err := lab.Status(b.Context())
	rig.Check(b, err)

	var named, alone []time.Duration
	for i := range cuts {
		time.Sleep(rest)
		link, started := status.Links[i%len(status.Links)].Name, time.Now()
		_, err := lab.Do(b.Context(), control.Request{Op: control.OpCut, Link: link})
		rig.Check(b, err)
		s := awaitSighting(b, seen, func(s sighting) bool { return slices.Contains(s.Suspects, link) })
		if named = append(named, s.at.Sub(started)); len(s.Suspects) > 1 {
			s = awaitSighting(b, seen, func(s sighting) bool { return slices.Equal(s.Suspects, []string{link}) })
		}
		alone = append(alone, s.at.Sub(started))
		_, err = lab.Do(b.Context(), control.Request{Op: control.OpHeal})
		rig.Check(b, err)
		awaitSighting(b, seen, func(s sighting) bool { return s.Event == "incident-closed" })
	}
	for what, samples := range map[string][]time.Duration{"named": named, "the only suspect": alone} {
		fmt.Printf("%s: median %v, 95th percentile %v\n", what, percentile(samples, 50), percentile(samples, 95))
	}
	report(b, milliseconds(percentile(named, 95)), "named-p95-ms", milliseconds(detection+100*time.Millisecond))
	b.ReportMetric(0, "ns/op")
}
