package plan

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/network"
)

// grid is a square of side n, which is full of paths of equal length.
func grid(n int) []byte {
	var nodes, edges []string
	for i := range n * n {
		nodes = append(nodes, fmt.Sprintf(`{"id": %d}`, i))
		if i%n > 0 {
			edges = append(edges, fmt.Sprintf(`{"source": %d, "target": %d}`, i-1, i))
		}
		if i >= n {
			edges = append(edges, fmt.Sprintf(`{"source": %d, "target": %d}`, i-n, i))
		}
	}
	return fmt.Appendf(nil, `{"nodes": [%s], "edges": [%s]}`, strings.Join(nodes, ","), strings.Join(edges, ","))
}

func TestPathsAreSymmetricAndAgreeHopByHop(t *testing.T) {
	p, err := parseGraph("grid", grid(5))
	if err != nil {
		t.Fatal(err)
	}
	paths := map[string]map[string][]network.Hop{}
	for _, node := range p.Topology.Nodes {
		paths[node.Name] = p.Topology.Graph().ShortestPaths(node.Name)
	}
	if corners := paths["0"]["24"]; len(corners) != 8 {
		t.Errorf("from corner to corner: %v", network.LinkNames(corners))
	}
	for from := range paths {
		for to, hops := range paths[from] {
			back := network.LinkNames(paths[to][from])
			slices.Reverse(back)
			if !slices.Equal(network.LinkNames(hops), back) || !slices.Equal(network.LinkNames(hops[1:]), network.LinkNames(paths[hops[0].To][to])) {
				t.Errorf("%s to %s takes %v, which the way back or the next router does not", from, to, network.LinkNames(hops))
			}
		}
	}
}

func TestGraphBecomesAMesh(t *testing.T) {
	p, err := parseGraph("g", []byte(`{
		"nodes": [{"id": 0, "name": "x"}, {"id": "1", "name": "y"}, {"id": "z"}, {"id": 3, "name": "x"}],
		"links": [{"source": 0, "target": 1}, {"source": 0, "target": 1}, {"source": "1", "target": "z"}, {"source": "z", "target": 3}]}`))
	if err != nil {
		t.Fatal(err)
	}
	intent := intentOf(t, p)
	got := fmt.Sprint(slices.Sorted(maps.Keys(intent.Links)), slices.Sorted(maps.Keys(intent.Lsps)), intent.Lsps["x-x-2"].Hops)
	if want := "[x-y x-y-2 y-z z-x-2] [x-2-x x-x-2] [x-y y-z z-x-2]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestGraphHasATreeFromTheFirstEdgeRouter(t *testing.T) {
	p, err := parseGraph("grid", grid(5))
	if err != nil {
		t.Fatal(err)
	}
	intent := intentOf(t, p)
	tree := intent.Trees["multicast"]
	got := fmt.Sprint(tree.GetHead(), " ", slices.Sorted(maps.Keys(tree.Tails)), " ", tree.GetLabels())
	if want := "0 [12 15 18 21 24 3 6 9] 30001"; got != want {
		t.Fatalf("got %s, want %s", got, want)
	}
	routers, links := map[string]bool{}, map[string]bool{}
	for tail := range tree.Tails {
		for _, name := range intent.Lsps["0-"+tail].Hops {
			link := intent.Links[name]
			links[name], routers[link.A.GetNode()], routers[link.Z.GetNode()] = true, true, true
		}
	}
	if want := slices.Sorted(maps.Keys(links)); !slices.Equal(tree.Links, want) {
		t.Errorf("it takes %v, and the head's LSPs %v", tree.Links, want)
	}
	if len(links) != len(routers)-1 {
		t.Errorf("%d links among %d routers are no tree", len(links), len(routers))
	}
}

func TestTheSmallestGraphHasATree(t *testing.T) {
	p, err := parseGraph("g", []byte(`{"nodes": [{"id": "a"}, {"id": "z"}], "edges": [{"source": "a", "target": "z"}, {"source": "z", "target": "a"}]}`))
	if err != nil {
		t.Fatal(err)
	}
	if tree := intentOf(t, p).Trees["multicast"]; tree.Tails["z"] == nil || !slices.Equal(tree.Links, []string{"a-z"}) {
		t.Errorf("got %s", p.Text)
	}
}

func TestGraphRefusals(t *testing.T) {
	const two = `{"nodes": [{"id": 0}, {"id": 1}], "edges": `
	for text, want := range map[string]string{
		"network:":                              "not node-link JSON",
		"{}":                                    "at least two",
		two + `[{"source": 0, "target": 7}]}`:   `edge 1: no node has the id "7"`,
		two + `[{"source": 0, "target": 0}]}`:   "two different nodes",
		two + `[{"source": [0], "target": 1}]}`: "a string or a number",
		`{"nodes": [{"id": 0}, {"id": 0}], "edges": [{}]}`:                                    "another node has the id",
		`{"nodes": [{"id": 0}, {"id": 1}, {"id": 2}], "edges": [{"source": 0, "target": 1}]}`: "no links lead",
		string(grid(11)): "at most 100 nodes",
	} {
		if _, err := parseGraph("g", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80s: got %v, want %q", text, err, want)
		}
	}
}
