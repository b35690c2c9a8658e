//go:build bench

package monitor_test

import (
	"flag"
	"fmt"
	"testing"
	"time"
)

var lossTrials = flag.Int("trials", 100, "how many lossy links each backbone has at each rate")

func readBackbones(b *testing.B) (graphs []graph) {
	for _, name := range []string{"geant", "AttMpls", "germany50"} {
		graphs = append(graphs, readGraph(b, name))
	}
	return graphs
}

// BenchmarkLossyLinks makes links of real backbones lose packets in virtual time, one and two at a time.
func BenchmarkLossyLinks(b *testing.B) {
	graphs := readBackbones(b)
	stream := uint64(0)
	for _, linkSessions := range []bool{true, false} {
		for _, losses := range [][]float64{{0.001}, {0.01}, {0.1}, {0.01, 0.01}, {0.001, 0.01}, {0.01, 0.1}} {
			stream += uint64(len(graphs))
			b.Run(fmt.Sprintf("link-sessions=%v/loss=%v", linkSessions, losses), func(b *testing.B) {
				var all lossScore
				for i, g := range graphs {
					r := newLossRun(b, g, linkSessions, stream+uint64(i))
					for range *lossTrials / len(losses) {
						all.add(r.trial(losses...))
					}
				}
				fmt.Printf("%s: %v\n", b.Name(), all)
				switch {
				case len(losses) == 1 && all.recall() < 0.99:
					b.Error("the target is to name 99%")
				case len(losses) == 2 && min(all.recall(), all.precision()) < 0.95:
					b.Error("the target is a recall and a precision of 0.95")
				}
			})
		}
	}
}

// BenchmarkQuietDay has each backbone reroute for a day of virtual time, with only the background loss.
func BenchmarkQuietDay(b *testing.B) {
	for i, g := range readBackbones(b) {
		b.Run(g.name, func(b *testing.B) {
			r := newLossRun(b, g, true, uint64(100+i))
			changes, lost := r.drift(24*time.Hour), 0
			for _, l := range r.Links {
				lost += l.Lost
			}
			grey, others := r.countIncidents()
			fmt.Printf("%s: %d changes of metric, %d packets lost at random: %d loss incidents, and %d for sessions that fell\n", g.name, changes, lost, grey, others)
			if grey > 0 {
				b.Error("the target is no loss incident")
			}
		})
	}
}
