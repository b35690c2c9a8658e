package discovery

import (
	"fmt"
	"strings"
	"testing"
)

func TestLoopbacksAndLinksOfARouterAreLimited(t *testing.T) {
	w := newWorld(t)
	var lines []string
	for i := range MaxLinks + 1 {
		subnet := fmt.Sprintf("10.%d.%d", i/256, i%256)
		lines = append(lines, fmt.Sprintf("a e%d %s.1/30", i, subnet), fmt.Sprintf("b e%d %s.2/30", i, subnet), fmt.Sprintf("a lo%d %s.9/32", i, subnet))
	}
	w.report(lines...)
	if a := w.record["a"]; len(a.Links) != MaxLinks || len(a.Loopbacks) != MaxLoopbacks {
		t.Errorf("a has %d links and %d loopbacks", len(a.Links), len(a.Loopbacks))
	}
}

func TestOnACrowdedSubnetOnlyNeighboursAreLinked(t *testing.T) {
	for routers, want := range map[int]int{MaxSharers: MaxSharers * (MaxSharers - 1) / 2, MaxSharers + 1: 1} {
		w := newWorld(t)
		var nodes, lines []string
		for i := range routers {
			nodes = append(nodes, fmt.Sprintf(`{name: r%d, agent: "r%d:1"}`, i, i))
			lines = append(lines, fmt.Sprintf("r%d e1 10.0.0.%d/24 mpls", i, i+1))
		}
		lines[0] += " sees=10.0.0.2,r1/e1"
		w.declare(strings.Join(nodes, ", "), "")
		w.report(lines...)
		if got := len(w.topology().Links); got != want {
			t.Errorf("%d routers have %d links, want %d", routers, got, want)
		}
	}
}

func TestRevealedRoutersAreLimited(t *testing.T) {
	w := newWorld(t)
	var hops []string
	for i := range MaxRevealed + 1 {
		hops = append(hops, fmt.Sprintf("10.0.%d.%d", i/200, i%200+1))
	}
	w.trace("a", hops...)
	if got := len(w.topology().Revealed); got != MaxRevealed {
		t.Errorf("%d are revealed", got)
	}
}
