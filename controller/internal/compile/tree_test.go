package compile_test

import (
	"os"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func treeIntent(replacements ...string) *yangtree.Document {
	text := strings.NewReplacer(replacements...).Replace(string(must(os.ReadFile("testdata/tree.yaml"))))
	return must(schema.Network().ParseFile("tree.yaml", []byte(text)))
}

func compiledTree(replacements ...string) *compiler {
	c := newCompiler()
	c.Adopt(must(c.Plan(treeIntent(replacements...).Root)))
	return c
}

func (c *compiler) wantEntry(t *testing.T, node string, at yangtree.Path, text string) {
	t.Helper()
	if got, want := c.Routers()[node].At(at), must(schema.Router().ParseJSON(at, []byte(text))); !yangtree.Equal(got, want) {
		t.Errorf("%s gets %s\nwant %s", node, got.JSON(false), want.JSON(false))
	}
}

func TestTheHeadAndEachTailAreDerived(t *testing.T) {
	const common = `"fec": {"root": "192.0.2.1", "mldp": {"lsp-id": 1}}, "bootstrap": "static",
		"authentication": {"key-chain": "controller:k", "meticulous": false}, `
	const head = `"head": [{"address": "192.0.2.1", "discriminator": 77}], `
	c := compiledTree()
	c.wantEntry(t, "h", entryPath("multipoint-head", "tv"), `{`+common+`"source-addr": "192.0.2.1", "discriminator": 77, "encapsulation": "gach",
		"active-tails": true, "desired-min-tx-interval": 50000, "local-multiplier": 3, "verify-interval": 60,
		"branch": [{"name": "h-a", "labels": "500", "interface": "eth1", "next-hop": "198.51.100.1"}, {"name": "h-b", "labels": "501", "next-hop": "198.51.100.3"}],
		"tail": [{"address": "192.0.2.2", "return-label": 700}, {"address": "192.0.2.3"}, {"address": "192.0.2.4"}]}`)
	c.wantEntry(t, "a", entryPath("multipoint-tail", "tv"), `{`+common+head+`"source-addr": "192.0.2.2", "labels": "500", "active": true,
		"return-path": {"labels": "700", "next-hop": "198.51.100.0", "traffic-class": 6}}`)
	c.wantEntry(t, "b", entryPath("multipoint-tail", "tv"), `{`+common+head+`"source-addr": "192.0.2.3", "labels": "501"}`)
	if c.Routers()["b"].Child("key-chains") == nil {
		t.Error("a tail lacks the keys")
	}
}

func TestChangesToATreeReachOnlyWhomTheyConcern(t *testing.T) {
	for _, c := range [][3]string{
		{"        - {node: b, labels: 501, mode: silent}\n", "", "b h"},
		{"        - {node: vendor}\n", "", "h"},
		{"labels: 700, egress-labels: 700", "labels: 701, egress-labels: 701", "a h"},
		{"interval: 50ms", "interval: 1s", "a h"},
	} {
		each := compiledTree()
		change := must(each.Plan(treeIntent(c[0], c[1]).Root))
		var differing []string
		for _, node := range sortedKeys(change.Routers) {
			if !yangtree.Equal(change.Routers[node], each.Routers()[node]) {
				differing = append(differing, node)
			}
			if afresh := compiledTree(c[0], c[1]).Routers()[node]; !yangtree.Equal(change.Routers[node], afresh) {
				t.Errorf("%q: step by step, %s gets %s", c[0], node, change.Routers[node].JSON(false))
			}
		}
		if got := strings.Join(differing, " "); got != c[2] {
			t.Errorf("%q changes %q, want %q", c[0], got, c[2])
		}
	}
}

func TestNodesOfABGPTreeGetASpeaker(t *testing.T) {
	c := compiledTree("static", "bgp\n      bgp-prefix: 192.0.2.1/32", `:9339"}`, `:9339", bgp: {as: 65001, neighbors: [{address: 192.0.2.9}]}}`)
	c.wantEntry(t, "b", compile.BFDPath().Child("mpls").Child("bgp"), `{"as": 65001, "router-id": "192.0.2.3", "neighbors": [{"address": "192.0.2.9"}]}`)
	if got := c.Routers()["b"].At(entryPath("multipoint-tail", "tv")).Child("bgp-prefix").Value(); got != "192.0.2.1/32" {
		t.Errorf("the tail looks for %q", got)
	}
}

func TestTreeRefusals(t *testing.T) {
	second := func(fields string) string {
		return "  trees:\n    - {name: radio, head: h, links: [h-a], tails: [{node: a}], " + fields + "}"
	}
	for _, c := range [][3]string{
		{"[h-a, h-b,", "[h-a, h-b, a-b,", `tree "tv": links: link "a-b" reaches "b" a second time, which makes a loop (tree.yaml:24)`},
		{", b-vendor]", "]", `tree "tv": tail "vendor": the tree's links do not lead to it from the head "h" (tree.yaml:29)`},
		{"{node: vendor}\n", "{node: h}\n", "it is the head"},
		{"      labels: 500\n", "", `tail "a": it needs labels`},
		{"h-b, labels: 501", "h-b, labels: explicit-null", "a tree needs an ordinary label"},
		{"link: h-b,", "link: b-vendor,", "not one of the tree's links at the head"},
		{"vendor, addresses: [192.0.2.4]", "vendor", "no IPv4 address for the head to know it by"},
		{"{mldp: {lsp-id: 1}}", `{root: "2001:db8::1", mldp: {lsp-id: 1}}`, `its FEC is IPv6, and node "h" has no such address`},
		{"static", "bgp", "each need the other"},
		{"static", "bgp\n      bgp-prefix: 192.0.2.1/32", `node "h" has no bgp`},
		{"mode: silent", "notify-via: back", `does not lead from "b" to the head`},
		{"labels: 700, egress-labels: 700", "labels: implicit-null", "needs an ordinary label in its egress-labels"},
		{"  trees:", second("labels: 500, fec: {mldp: {lsp-id: 2}}"), `at node "a", tree label 500 is taken`},
		{"  trees:", second("labels: 600, fec: {mldp: {lsp-id: 1}}"), `at node "a", FEC mldp 192.0.2.1 lsp 1 is taken`},
		{"  trees:", second("labels: 600, fec: {mldp: {lsp-id: 2}}, discriminator: 77"), `at node "h", discriminator 77 is taken`},
	} {
		for _, each := range []*compiler{newCompiler(), compiledTree()} {
			document := treeIntent(c[0], c[1])
			if _, err := each.Plan(document.Root); err == nil || !strings.Contains(document.Locate(err).Error(), c[2]) {
				t.Errorf("%q to %q: got %v, want %q", c[0], c[1], document.Locate(err), c[2])
			}
		}
	}
}

func TestOnlyAHeadThatCanIsToldToKeepAskingItsTails(t *testing.T) {
	const intent = `network:
  nodes:
    - {name: h, addresses: [192.0.2.1], agent: "h.example:9339"}
    - {name: v, addresses: [192.0.2.2, 192.0.2.12, 192.0.2.99, "2001:db8::2"]}
    - {name: w, addresses: [192.0.2.3]}
  links:
    - {name: h-v, a: {node: h}, z: {node: v, address: 198.51.100.1}}
    - {name: v-w, a: {node: v}, z: {node: w, address: 192.0.2.99}}
  trees:
    - {name: tv, head: h, fec: {mldp: {lsp-id: 1}}, labels: 500, links: [h-v, v-w], tails: [{node: v}, {node: w}], `
	for _, c := range []struct {
		field           string
		features        []bus.Feature
		timeout, others string
	}{
		{"tail-mode: silent", []bus.Feature{bus.TailPolling}, "5", "192.0.2.12 198.51.100.1"},
		{"tail-timeout: 0", []bus.Feature{bus.TailPolling}, "", ""},
		{"tail-timeout: 9", nil, "", ""},
	} {
		compiled := newCompiler()
		root := must(schema.Network().ParseFile("tree.yaml", []byte(intent+c.field+"}\n"))).Root
		compiled.Adopt(must(compiled.PlanWith(root, &intended.Findings{Nodes: map[string]intended.FoundNode{"h": {Features: c.features}}})))
		head := compiled.Routers()["h"].At(entryPath("multipoint-head", "tv"))
		var others []string
		for tail := range head.Child("tail").Entries() {
			others = append(others, tail.Child("other-addresses").Values()...)
		}
		if timeout := head.Child("tail-timeout").Value(); timeout != c.timeout || strings.Join(others, " ") != c.others {
			t.Errorf("with %s and the features %v, the head gets %s", c.field, c.features, head.JSON(false))
		}
	}
}
