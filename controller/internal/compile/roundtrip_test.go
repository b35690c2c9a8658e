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

// farEnds has agents on a, b and c, and none on v and w.
const farEnds = `network:
  nodes:
    - {name: a, addresses: [192.0.2.1], agent: "a.example:9339"}
    - {name: b, addresses: [192.0.2.2], agent: "b.example:9339"}
    - {name: c, addresses: [192.0.2.3], agent: "c.example:9339"}
    - {name: v, addresses: [192.0.2.9], node-sid: 9}
    - {name: w, addresses: ["2001:db8::9"], node-sid: 10}
  links:
    - {name: a-v, a: {node: a, address: 198.51.100.1}, z: {node: v, address: 198.51.100.2}}
    - {name: v-w, a: {node: v, adjacency-sid: 15001}, z: {node: w, adjacency-sid: 15001}}
  key-chains: [{name: k, keys: [{id: 1, secret: secret}]}]
  profiles: [{name: keyed, authentication: {key-chain: k}}, {name: fast, interval: 5ms}]
`

// farEndsWith lays some YAML, in flow style, over its /network.
func farEndsWith(more string) *yangtree.Node {
	parse := func(text string) *yangtree.Node { return must(schema.Network().ParseFile("intent", []byte(text))).Root }
	return yangtree.Merge(parse(farEnds), parse("network: {"+more+"}"))
}

func (c *compiler) commitFarEnds(t *testing.T, more string) {
	t.Helper()
	found := &intended.Findings{Nodes: map[string]intended.FoundNode{}}
	for _, name := range []string{"a", "b", "c"} {
		found.Nodes[name] = intended.FoundNode{Features: []bus.Feature{bus.SBFD, bus.Loops}}
	}
	c.Adopt(must(c.PlanWith(farEndsWith(more), found)))
	if holds := c.Holds(); len(holds) > 0 {
		t.Fatal(holds)
	}
}

func TestTheDiscriminatorIsTheEgresssAddressUnlessItsNodeGivesOne(t *testing.T) {
	const lsp = "lsps: [{name: x, from: a, to: v, probe: s-bfd}]"
	c := newCompiler()
	for _, step := range [][2]string{{lsp, "3221225993"}, {lsp + ", nodes: [{name: v, s-bfd-discriminator: 524288}]", "524288"}} {
		c.commitFarEnds(t, step[0])
		if got := c.Routers()["a"].At(entryPath("sbfd-session", "x")).Child("remote-discriminator").Value(); got != step[1] {
			t.Errorf("it is %s, want %s", got, step[1])
		}
	}
}

func TestAnAgentReflectsOnlyForItsIngresses(t *testing.T) {
	const (
		fromA = "{name: x, from: a, to: c, probe: s-bfd}"
		fromB = "{name: y, from: b, to: c, probe: s-bfd, egress-labels: 300, profile: fast}"
	)
	c := newCompiler()
	for _, step := range [][2]string{
		{fromA, "3221225987 | 192.0.2.1/32 |  | "},
		{fromA + ", " + fromB, "3221225987 | 192.0.2.1/32 192.0.2.2/32 | 300 | 5000"},
		{fromB, "3221225987 | 192.0.2.2/32 | 300 | 5000"},
		{"{name: y, from: b, to: c, probe: loop}", " |  |  | "},
	} {
		c.commitFarEnds(t, "lsps: ["+step[0]+"]")
		config := c.Routers()["c"]
		reflector := config.At(compile.BFDPath()).Child("reflector")
		var got []string
		for _, list := range []string{"discriminators", "allow-from", "labels"} {
			got = append(got, strings.Join(reflector.Child(list).Values(), " "))
		}
		if got := strings.Join(append(got, reflector.Child("required-min-rx-interval").Value()), " | "); got != step[1] {
			t.Errorf("with %s, the reflector is %q, want %q", step[0], got, step[1])
		}
		if config.At(compile.MPLSPath()) != nil {
			t.Errorf("the egress has an end of its own: %s", config.JSON(false))
		}
	}
}

func TestAMeshOfProbesStartsOnlyAtAgents(t *testing.T) {
	for probe, list := range map[string]string{"s-bfd": "sbfd-session", "loop": "loop-session"} {
		c := newCompiler()
		c.commitFarEnds(t, "meshes: [{name: m, nodes: [a, b, v], probe: "+probe+"}]")
		if got := strings.Join(sortedKeys(c.specs), " "); got != "m:a:b m:a:v m:b:a m:b:v" || c.Routers()["a"].At(entryPath(list, "m:a:v")) == nil {
			t.Errorf("with %s, the LSPs are %s, and a has %s", probe, got, c.Routers()["a"].JSON(false))
		}
	}
}

func TestTheIntentSetsALoopsMinHops(t *testing.T) {
	c := newCompiler()
	c.commitFarEnds(t, "lsps: [{name: x, from: a, to: v, probe: loop, min-hops: 4}], meshes: [{name: m, nodes: [a, b], probe: loop, min-hops: 0}]")
	for name, want := range map[string]string{"x": "4", "m:a:b": "0"} {
		if got := c.Routers()["a"].At(entryPath("loop-session", name)).Child("min-hops").Value(); got != want {
			t.Errorf("%s has min-hops %q, want %s", name, got, want)
		}
	}
}

func TestLoopsAreNotPlannedForTooManyLinks(t *testing.T) {
	for _, more := range []int{999, 10_000} {
		var links []string
		for i := range more {
			links = append(links, fmt.Sprintf("{name: l%d, a: {node: v}, z: {node: w}}", i))
		}
		_, err := newCompiler().Plan(farEndsWith("loop-plans: [{name: p, from: a}], links: [" + strings.Join(links, ", ") + "]"))
		if err == nil || !strings.Contains(err.Error(), "loops are planned for at most 1000") {
			t.Errorf("with %d more links: %v", more, err)
		}
	}
}

func TestWhatMakesNoSenseWithAProbeOrAPlanIsRefused(t *testing.T) {
	lsp := func(fields string) string { return "lsps: [{name: x, from: a, to: v, " + fields + "}]" }
	const plan = "loop-plans: [{name: p, from: a}]"
	for _, c := range [][2]string{
		{lsp("probe: s-bfd, reverse: [co-routed]"), "only a session at the egress can be asked for a reverse path"},
		{lsp("probe: loop, multipath: {}"), "with probe loop, no equal-cost paths are searched for"},
		{lsp("probe: s-bfd, reply-mode: udp"), "nothing is bootstrapped"},
		{lsp("probe: loop, destination: 127.0.0.9"), "a loop is addressed to its own ingress"},
		{lsp("probe: s-bfd, return-labels: 100"), "only a loop comes back by labels"},
		{lsp("probe: s-bfd, min-hops: 3"), "only a loop can come back too early"},
		{"meshes: [{name: m, nodes: [a, b], min-hops: 3}]", "only a loop can come back too early"},
		{lsp("probe: loop, monitored: false"), "nothing is sent"},
		{lsp("probe: s-bfd, profile: keyed"), "s-bfd is sent without authentication"},
		{lsp("probe: loop, hops: [a-v], labels: 100/200, return-labels: 300/400") + ", nodes: [{name: a, max-label-depth: 3}]",
			`its loop has 4 labels, and the max-label-depth of node "a" is 3`},
		{lsp("probe: loop, hops: [a-v], labels: 100, return-labels: " + strings.Repeat("200/", 15) + "200"), "its loop has 17 labels"},
		{"lsps: [{name: x, from: a, to: a, probe: loop}]", "name the router at which it turns"},
		{"lsps: [{name: x, from: v, to: a, probe: s-bfd}]", `node "v" has none`},
		{"lsps: [{name: x, from: a, to: w, probe: s-bfd, fec: {ldp: 192.0.2.10/32}}]", "give it an s-bfd-discriminator"},
		{"lsps: [{name: x, from: a, to: b, reverse: [y]}, {name: y, from: b, to: a, probe: loop}]", "so it cannot carry answers"},
		{"meshes: [{name: m, nodes: [a, b], probe: s-bfd, multipath: {}}]", "no equal-cost paths are searched for"},
		{"nodes: [{name: v, max-label-depth: 3}]", "give it to the node that sends them"},
		{"nodes: [{name: v, s-bfd-discriminator: 7}, {name: w, s-bfd-discriminator: 7}]", `node "v" has 7 too`},
		{"loop-plans: [{name: p, from: v}]", "has no agent to send the loops"},
		{"loop-plans: [{name: p, from: b}]", "has no monitored link"},
		{"loop-plans: [{name: p, from: a, srgb: 9000-100}]", "is no block of labels"},
		{plan + ", nodes: [{name: w, node-sid: 9}]", `node "v" has 9 too`},
		{plan + ", nodes: [{name: w, node-sid: 16010}]", "give the index, and not the label"},
		{plan + ", links: [{name: a-v, z: {adjacency-sid: 15001}}]", "each link needs its own"},
		{plan + ", links: [{name: v-w, z: {adjacency-sid: 16500}}]", "is in the SRGB"},
		{plan + ", lsps: [{name: 'p:v-w:pinned', from: a, to: v, probe: loop}]", "is taken by"},
	} {
		if _, err := newCompiler().Plan(farEndsWith(c[0])); err == nil || !strings.Contains(err.Error(), c[1]) {
			t.Errorf("%s: got %v, want %q", c[0], err, c[1])
		}
	}
}
