package compile_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// countedIntent has a path of each kind from a to b, and the tree also to c. More is added to
// the default profile, and bAgent to the node b.
func countedIntent(more, bAgent string) *yangtree.Node {
	return must(schema.Network().ParseFile("counted.yaml", fmt.Appendf(nil, `network:
  key-chains: [{name: k, keys: [{id: 1, algorithm: sha-1, secret: s}]}]
  profiles: [{name: default, %s}]
  nodes:
    - {name: a, addresses: [192.0.2.1], agent: "a:1"}
    - {name: b, addresses: [192.0.2.2], %s}
    - {name: c, addresses: [192.0.2.3], agent: "c:1"}
  links:
    - {name: x, a: {node: a, interface: eth1, address: 198.51.100.0}, z: {node: b, interface: eth1, address: 198.51.100.1}}
    - {name: y, a: {node: a, interface: eth2, address: 198.51.100.2}, z: {node: c, interface: eth1, address: 198.51.100.3}}
  lsps: [{name: x, from: a, to: b, labels: 100, hops: [x]}]
  pseudowires: [{name: x, transport: l2tp-ip, a: {node: a, session-id: 1}, z: {node: b, session-id: 2}}]
  trees: [{name: x, head: a, fec: {mldp: {lsp-id: 1}}, labels: 500, links: [x, y], tails: [{node: b}, {node: c}]}]
`, more, bAgent))).Root
}

const bHasAnAgent = `agent: "b:1"`

// upgraded has some nodes announce that they count and pad. The others have only link sessions.
func upgraded(nodes ...string) *intended.Findings {
	found := &intended.Findings{Nodes: map[string]intended.FoundNode{}}
	for _, name := range []string{"a", "b", "c"} {
		found.Nodes[name] = intended.FoundNode{Features: []bus.Feature{bus.LinkSessions}}
	}
	for _, name := range nodes {
		found.Nodes[name] = intended.FoundNode{Features: []bus.Feature{bus.LinkSessions, bus.LossCounting, bus.Padding}}
	}
	return found
}

// counting sums up what a router's entries named x say about loss and size.
func (c *compiler) counting(t *testing.T, node string) string {
	t.Helper()
	config := c.Routers()[node]
	if err := yangtree.Validate(nil, config); err != nil {
		t.Fatalf("%s: %v", node, err)
	}
	var all []string
	for _, at := range []yangtree.Path{
		compile.BFDPath().Child("link", "name", "x"), entryPath("ingress-session", "x"), entryPath("egress-binding", "x"),
		compile.BFDPath().Child("vccv").Child("pseudowire", "name", "x"), entryPath("multipoint-head", "x"), entryPath("multipoint-tail", "x"),
	} {
		entry := config.At(at)
		if entry == nil {
			continue
		}
		var words []string
		for _, leaf := range []string{"count-loss", "stability", "pdu-size"} {
			if entry.Child(leaf) != nil {
				words = append(words, leaf)
			}
		}
		if name := entry.Child("authentication").Child("key-chain"); name != nil {
			for key := range config.Child("key-chains").Child("key-chain").Entry(name.Value()).Child("key").Entries() {
				algorithm := key.Child("crypto-algorithm").Value()
				words = append(words, algorithm[strings.Index(algorithm, ":")+1:])
			}
		}
		all = append(all, strings.Join(words, " "))
	}
	return strings.Join(all, "|")
}

func TestLossIsCountedOnlyWhereEveryEndCan(t *testing.T) {
	const keyed, meticulous = "authentication: {key-chain: k}", "authentication: {key-chain: k, meticulous: true}"
	const always, none = "loss: {measure: always}, ", "|||"
	each := func(words string) string { return strings.Repeat(words+"|", 3) + words }
	all := []string{"a", "b", "c"}
	for name, c := range map[string]struct {
		profile, b string
		upgraded   []string
		// The link, the LSP, the pseudowire and the tree at a and b, and the tree at c.
		atA, atB, atC string
	}{
		"by default":           {"", bHasAnAgent, all, each("count-loss"), each("count-loss"), "count-loss"},
		"with keys":            {keyed, bHasAnAgent, all, each("count-loss sha-1"), each("count-loss sha-1"), "count-loss sha-1"},
		"never":                {"loss: {measure: never}", bHasAnAgent, all, none, none, ""},
		"an older agent":       {always, bHasAnAgent, []string{"a", "c"}, none, none, ""},
		"an older tail":        {"", bHasAnAgent, []string{"a", "b"}, "count-loss|count-loss|count-loss|", "count-loss|count-loss|count-loss|", ""},
		"another's router":     {"", "", all, none, "", ""},
		"asked for":            {always, "", all, "|stability null-auth|stability null-auth|stability null-auth", "", "stability null-auth"},
		"asked for, keyed":     {always + keyed, "", all, "|sha-1|sha-1|count-loss sha-1", "", "count-loss sha-1"},
		"asked for, with both": {always + meticulous, "", all, "|stability sha-1|stability sha-1|stability sha-1", "", "stability sha-1"},
		"padded":               {"pdu-size: 1400", bHasAnAgent, []string{"a"}, each("pdu-size"), none, ""},
	} {
		t.Run(name, func(t *testing.T) {
			compiler := newCompiler()
			compiler.find(countedIntent(c.profile, c.b), upgraded(c.upgraded...))
			for node, want := range map[string]string{"a": c.atA, "b": c.atB, "c": c.atC} {
				if compiler.Routers()[node] == nil {
					continue
				}
				if got := compiler.counting(t, node); got != want {
					t.Errorf("%s gets %q, want %q", node, got, want)
				}
			}
		})
	}
}

func TestCountingFollowsAnAgentsUpgradeAndItsReplacement(t *testing.T) {
	c, intent := newCompiler(), countedIntent("", bHasAnAgent)
	for _, nodes := range [][]string{{"a", "c"}, {"a", "b", "c"}, {"a", "c"}} {
		c.find(intent, upgraded(nodes...))
		want := map[int]int{2: 0, 3: 8}[len(nodes)]
		if got := c.counting(t, "a") + c.counting(t, "b"); strings.Count(got, "count-loss") != want {
			t.Errorf("with %v they get %q", nodes, got)
		}
	}
}

func TestRefusalsOfLossAndPadding(t *testing.T) {
	alwaysAtForeign := append(withForeign(), "{name: fast, ", "{name: fast, loss: {measure: always}, ", ", authentication: {key-chain: core, meticulous: true}", "")
	if _, err := newCompiler().Plan(intent(alwaysAtForeign...).Root); err == nil || !strings.Contains(err.Error(), "the NULL type") {
		t.Errorf("counting at a foreign router gives %v", err)
	}
	_, err := schema.Network().ParseFile("padded.yaml", []byte("network: {profiles: [{name: p, pdu-size: 9401}]}"))
	if err == nil || !strings.Contains(err.Error(), "24 to 9400") {
		t.Errorf("too much padding gives %v", err)
	}
}
