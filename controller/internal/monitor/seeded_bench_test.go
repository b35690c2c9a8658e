//go:build bench

package monitor_test

import (
	"encoding/json"
	"flag"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"testing"
)

var faultCount = flag.Int("faults", 1000, "how many faults the seeded simulation has")

// BenchmarkMovingNetwork runs faults in virtual time, on real backbones whose routes move.
func BenchmarkMovingNetwork(b *testing.B) {
	var graphs []graph
	for _, name := range []string{"geant", "AttMpls", "germany50"} {
		graphs = append(graphs, readGraph(b, name))
	}
	for _, d := range []deployment{agentsEverywhere, agentsAtTheEdge, silentCore} {
		b.Run(d.name, func(b *testing.B) {
			result := simulateFaults(b, graphs, d, *faultCount)
			result.print(os.Stdout)
			if d != silentCore { // It has no target.
				result.checkTargets(b)
			}
		})
	}
}

// readGraph takes the links' lengths, in kilometres, as their metrics.
func readGraph(b *testing.B, name string) graph {
	var file struct {
		Nodes []struct{ ID any }
		Edges []struct {
			Source, Target any
			Dist           float64
		}
	}
	text, err := os.ReadFile(filepath.Join(os.Getenv("PATHPULSE_SHARED"), "topologies", name+".json"))
	if err == nil {
		err = json.Unmarshal(text, &file)
	}
	if err != nil {
		b.Fatal(err)
	}
	index := map[string]int{}
	for i, node := range file.Nodes {
		index[fmt.Sprint(node.ID)] = i
	}
	g := graph{name: name, routers: len(file.Nodes)}
	for _, e := range file.Edges {
		g.edges = append(g.edges, edge{index[fmt.Sprint(e.Source)], index[fmt.Sprint(e.Target)], max(1, int(math.Round(e.Dist)))})
	}
	return g
}
