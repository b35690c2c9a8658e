package monitor_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// ringOf returns a network in which the one shortest way between two routers has the fewest hops.
func ringOf(t *testing.T, routers int) *moving {
	g := graph{name: "ring", routers: routers}
	for i := range routers {
		g.edges = append(g.edges, edge{a: i, z: (i + 1) % routers})
	}
	m := newMoving(t, g.intent(agentsEverywhere), rand.New(rand.NewPCG(1, 1)))
	if err := m.start(); err != nil {
		t.Fatal(err)
	}
	m.wait(10 * sec)
	return m
}

// wholeRoutes returns the links of each LSP, and fails unless the tables have given them all.
func wholeRoutes(t *testing.T, m *moving) map[string][]string {
	t.Helper()
	at, all := yangtree.MustPath("/network/lsps"), map[string][]string{}
	for lsp := range m.s.monitor.State(at).At(at).Entries() {
		state := lsp.Child("state")
		if state.Child("learned-hops") == nil || state.Child("route").Child("source").Value() != "tables" || state.Child("route").Child("traced") != nil {
			t.Fatalf("got %s", lsp.JSON(false))
		}
		all[lsp.Child("name").Value()] = state.Child("learned-hops").Values()
	}
	return all
}

func TestAMeshHasAllItsHopsWithoutATrace(t *testing.T) {
	t.Parallel()
	m := ringOf(t, 21)
	routes := wholeRoutes(t, m)
	if got := routes["m:r3:r0"]; len(routes) != 7*6 || !slices.Equal(got, []string{"r2-r3", "r1-r2", "r0-r1"}) || len(m.s.traces) > 0 {
		t.Errorf("there are %d routes after %d traces, and that from r3 to r0 is %v", len(routes), len(m.s.traces), got)
	}
}

func TestAReconvergenceMovesItsPathsAndOpensNoIncident(t *testing.T) {
	t.Parallel()
	m := ringOf(t, 21)
	before := wholeRoutes(t, m)
	m.Link("r1-r2").SetMetric(1000)
	m.wait(time.Minute)
	moved := 0
	for name, links := range wholeRoutes(t, m) {
		crossed := slices.Contains(before[name], "r1-r2")
		if crossed {
			moved++
		}
		if slices.Contains(links, "r1-r2") || crossed == slices.Equal(links, before[name]) {
			t.Errorf("%s took %v, and takes %v", name, before[name], links)
		}
	}
	if moved < len(before)/5 || len(m.s.incidents) > 0 {
		t.Errorf("%d of %d moved, and the incidents are %v", moved, len(before), m.s.incidents)
	}
}
