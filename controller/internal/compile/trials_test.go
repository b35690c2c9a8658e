package compile_test

import (
	"testing"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// triers has some nodes announce all that trials need. The others are of the first release.
func triers(nodes ...string) *intended.Findings {
	found := upgraded()
	for _, name := range nodes {
		found.Nodes[name] = intended.FoundNode{Features: []bus.Feature{bus.SizeTrials, bus.PseudowireTrials, bus.TreeTrials, bus.TailPolling}}
	}
	return found
}

func TestPseudowiresAndTreesAreTriedOnlyBetweenAgentsThatCan(t *testing.T) {
	all := []string{"a", "b", "c"}
	for name, c := range map[string]struct {
		profile, b string
		triers     []string
		// wire and tree are the leaves' values.
		wire, tree string
	}{
		"by default":       {"", bHasAnAgent, all, "true", "true"},
		"never":            {"size: {measure: never}", bHasAnAgent, all, "", ""},
		"another interval": {"size: {interval: 5m}", bHasAnAgent, all, "true300", "true300"},
		"an older end":     {"", bHasAnAgent, []string{"a", "c"}, "", ""},
		"an older head":    {"size: {measure: always}", bHasAnAgent, []string{"b", "c"}, "", ""},
		"another's router": {"", "", []string{"a", "c"}, "", ""},
		"asked for":        {"size: {measure: always}", "", []string{"a", "c"}, "", "true"},
	} {
		compiler := newCompiler()
		compiler.find(countedIntent(c.profile, c.b), triers(c.triers...))
		leaves := func(node string, at yangtree.Path) string {
			entry := compiler.Routers()[node].At(at)
			return entry.Child("try-size").Value() + entry.Child("size-interval").Value()
		}
		wire := compile.BFDPath().Child("vccv").Child("pseudowire", "name", "x")
		if a, z, tree := leaves("a", wire), leaves("b", wire), leaves("a", entryPath("multipoint-head", "x")); a != c.wire || z != c.wire || tree != c.tree {
			t.Errorf("%s: the pseudowire's ends get %q and %q, and the head %q", name, a, z, tree)
		}
	}
}

func TestTreesShareTheirTrialsOnlyIfTheyGoAlike(t *testing.T) {
	intent := must(schema.Network().ParseFile("trees.yaml", []byte(`network:
  nodes:
    - {name: a, addresses: [192.0.2.1], agent: "a:1"}
    - {name: b, addresses: [192.0.2.2], agent: "b:1"}
    - {name: c}
  links:
    - {name: x, a: {node: a, interface: eth1}, z: {node: c, address: 198.51.100.1}}
    - {name: red, a: {node: c}, z: {node: b}}
    - {name: blue, a: {node: c}, z: {node: b}}
  trees:
    - {name: red1, head: a, fec: {mldp: {lsp-id: 1}}, labels: 501, links: [x, red], tails: [{node: b}]}
    - {name: red2, head: a, fec: {mldp: {lsp-id: 2}}, labels: 502, links: [red, x], tails: [{node: b}]}
    - {name: blue, head: a, fec: {mldp: {lsp-id: 3}}, labels: 503, links: [x, blue], tails: [{node: b}]}
    - {name: routed1, head: a, fec: {mldp: {lsp-id: 4}}, labels: 504, tails: [{node: b}]}
    - {name: routed2, head: a, fec: {mldp: {lsp-id: 5}}, labels: 505, tails: [{node: b}]}
    - {name: engineered, head: a, fec: {rsvp: {p2mp-id: 1, tunnel-id: 1, lsp-id: 1}}, labels: 506, tails: [{node: b}]}
`))).Root
	compiler := newCompiler()
	compiler.find(intent, triers("a", "b"))
	group := func(tree string) string {
		return compiler.Routers()["a"].At(entryPath("multipoint-head", tree)).Child("size-group").Value()
	}
	red, blue, routed := group("red1"), group("blue"), group("routed1")
	if red == "" || routed == "" || red != group("red2") || routed != group("routed2") || red == blue || red == routed || group("engineered") != "" {
		t.Errorf("the heads are %v", compiler.Routers()["a"].At(compile.MPLSPath()))
	}
}
