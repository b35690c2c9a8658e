//go:build bench

package monitor_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/network"
)

// backbone is a real topology with an agent on every router, and an LSP from each
// third router to each other such one, along the shortest way.
type backbone struct {
	intent  string
	metrics map[string]float64
	// nodes and links are those that some LSP touches.
	nodes, links []string
	groups       map[string][]string
	// crossedBy lists each link's LSPs. No path tells links with one list apart.
	crossedBy map[string][]string
}

// readBackbone routes by the links' lengths, or else by the fewest hops.
func readBackbone(b *testing.B, file string, byLength bool) *backbone {
	var graph struct {
		Nodes []struct{ ID any }
		Edges []struct {
			Source, Target any
			Dist           float64
		}
	}
	if err := json.Unmarshal(must(os.ReadFile(file)), &graph); err != nil {
		b.Fatal(err)
	}
	var text strings.Builder
	w := world{metrics: map[string]float64{}}
	var edge []string
	text.WriteString("network:\n  profiles: [{name: default, interval: 50ms}]\n  nodes:\n")
	for i, n := range graph.Nodes {
		name := fmt.Sprint("r", n.ID)
		if fmt.Fprintf(&text, "    - {name: %s, addresses: [192.0.2.%d], agent: \"%[1]s.example:9339\"}\n", name, i+1); i%3 == 0 {
			edge = append(edge, name)
		}
	}
	text.WriteString("  links:\n")
	for i, e := range graph.Edges {
		a, z := fmt.Sprint("r", e.Source), fmt.Sprint("r", e.Target)
		fmt.Fprintf(&text, "    - {name: %s-%s, a: {node: %[1]s, address: 198.18.%[3]d.1}, z: {node: %[2]s, address: 198.18.%[3]d.2}}\n", a, z, i)
		w.hops = append(w.hops, network.Hop{Link: a + "-" + z, From: a, To: z}, network.Hop{Link: a + "-" + z, From: z, To: a})
		if byLength {
			w.metrics[a+"-"+z] = e.Dist
		}
	}
	net := &backbone{metrics: w.metrics, crossedBy: map[string][]string{}}
	text.WriteString("  lsps:\n")
	for i, from := range edge {
		for j, to := range edge {
			var links []string
			for _, hop := range w.route(from, to) {
				links, net.nodes = append(links, hop.Link), append(net.nodes, hop.To)
				net.crossedBy[hop.Link] = append(net.crossedBy[hop.Link], from+"."+to)
			}
			if from != to {
				fmt.Fprintf(&text, "    - {name: %s.%s, from: %[1]s, to: %[2]s, labels: \"%d\", hops: [%s]}\n", from, to, 1000+100*i+j, strings.Join(links, ", "))
			}
		}
	}
	net.nodes, net.links = slices.Compact(slices.Sorted(slices.Values(net.nodes))), slices.Sorted(maps.Keys(net.crossedBy))
	net.intent = text.String()
	net.drawGroups(w.hops)
	return net
}

// drawGroups makes 20 risk groups: a link that is in use, and one or two of any others.
func (net *backbone) drawGroups(hops []network.Hop) {
	random := rand.New(rand.NewPCG(5880, 0))
	net.groups = map[string][]string{}
	for i := range 20 {
		links := net.draw(random, 1)
		for len(links) < 2+i%2 {
			if link := hops[random.IntN(len(hops))].Link; !slices.Contains(links, link) {
				links = append(links, link)
			}
		}
		net.groups[fmt.Sprint("duct", i)] = links
	}
}

func (net *backbone) withGroups() string {
	text := net.intent + "  risk-groups:\n"
	for name, links := range net.groups {
		text += fmt.Sprintf("    - {name: %s, links: [%s]}\n", name, strings.Join(links, ", "))
	}
	return text
}

func (net *backbone) draw(random *rand.Rand, n int) (links []string) {
	for _, i := range random.Perm(len(net.links))[:n] {
		links = append(links, net.links[i])
	}
	return links
}

// groupsOf returns the groups, of links that no path tells apart, that some names are in.
func (net *backbone) groupsOf(names []string) map[string]bool {
	groups := map[string]bool{}
	for _, name := range names {
		if lsps := net.crossedBy[name]; lsps != nil {
			groups[strings.Join(lsps, " ")] = true
		}
	}
	return groups
}

// greedy is plain set cover, given perfect knowledge of which LSPs the cuts fail:
// of the links that no working LSP crosses, it takes the one that explains most.
func (net *backbone) greedy(cuts []string) (chosen []string) {
	failed := map[string]bool{}
	for _, link := range cuts {
		for _, lsp := range net.crossedBy[link] {
			failed[lsp] = true
		}
	}
	candidates := slices.DeleteFunc(slices.Clone(net.links), func(link string) bool {
		return slices.ContainsFunc(net.crossedBy[link], func(lsp string) bool { return !failed[lsp] })
	})
	explains := func(link string) int {
		return len(slices.DeleteFunc(slices.Clone(net.crossedBy[link]), func(lsp string) bool { return !failed[lsp] }))
	}
	for len(failed) > 0 {
		best := slices.MaxFunc(candidates, func(a, b string) int { return explains(a) - explains(b) })
		chosen = append(chosen, best)
		for _, lsp := range net.crossedBy[best] {
			delete(failed, lsp)
		}
	}
	return chosen
}
