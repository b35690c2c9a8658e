package plan

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// chain is the intent a - b - c - d, with the given lines under lsps from line 8.
func chain(lsps ...string) string {
	text := `network:
  nodes: [{name: a}, {name: b}, {name: c}, {name: d}, {name: island}]
  links:
    - {name: ab, a: {node: a}, z: {node: b}}
    - {name: bc, a: {node: b}, z: {node: c}}
    - {name: cd, a: {node: c}, z: {node: d}}
  lsps:
`
	for _, lsp := range lsps {
		text += "    - {" + lsp + "}\n"
	}
	return text
}

func parse(t *testing.T, text string) (*Plan, *Network) {
	t.Helper()
	p, err := Parse("lab.yaml", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return p, intentOf(t, p)
}

func intentOf(t *testing.T, p *Plan) *Network {
	t.Helper()
	intent := new(Network)
	if err := yangtree.Decode(p.Intent, intent); err != nil {
		t.Fatal(err)
	}
	return intent
}

func TestCompletesAroundWhatIsGiven(t *testing.T) {
	p, intent := parse(t, `network:
  nodes:
    - {name: a, agent: "router.example:9339"}
    - {name: b, addresses: [192.0.2.1]}
    - {name: c}
  links:
    - {name: ab, a: {node: a}, z: {node: b}}
    - {name: bc, a: {node: b, interface: eth0, address: 198.18.0.2}, z: {node: c, address: "fe80::1"}}
  lsps:
    - {name: near, from: a, to: b}
    - {name: far, from: a, to: c}
    - {name: given, from: c, to: a, labels: 16001}
`)
	for _, c := range [][2]string{
		{intent.Nodes["a"].GetAgent(), "198.19.1.1:9339"},
		{fmt.Sprint(intent.Nodes["a"].Addresses), "[192.0.2.2 2001:db8::1]"},
		{fmt.Sprint(intent.Nodes["b"].Addresses), "[192.0.2.1]"},
		{intent.Links["ab"].A.GetAddress(), "198.18.0.3"},
		{intent.Links["ab"].Z.GetInterface(), "eth1"},
		{intent.Links["bc"].Z.GetAddress(), "fe80::1"},
		{intent.Lsps["near"].GetLabels(), "implicit-null"},
		{intent.Lsps["far"].GetLabels(), "16002"},
		{fmt.Sprint(intent.Lsps["given"].Hops), "[bc ab]"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %s, want %s", c[0], c[1])
		}
	}
	if again, _ := parse(t, string(p.Text)); !yangtree.Equal(again.Intent, p.Intent) {
		t.Errorf("the completed intent does not read back:\n%s", p.Text)
	}
}

func TestRefusals(t *testing.T) {
	link := func(a, z string) string {
		return fmt.Sprintf("network:\n  nodes: [{name: a}, {name: b}]\n  links:\n    - {name: l, a: {%s}, z: {%s}}\n", a, z)
	}
	for _, c := range []struct{ intent, want, line string }{
		{"network: {}", "has no nodes", ""},
		{"network:\n  nodes:\n    - name: controller", "for the controller", ":3"},
		{"network:\n  nodes:\n    - {name: a, addresses: [198.19.0.9]}", "management network", ":3"},
		{"network:\n  nodes:\n    - {name: a, addresses: [127.0.0.2]}", "routable", ":3"},
		{link("node: a", "node: a"), "two different nodes", ":4"},
		{link("node: a", "node: x"), "not defined", ":4"},
		{link("node: a, interface: mgmt", "node: b"), "reserved", ":4"},
		{"network:\n  nodes: [{name: a}, {name: b}]\n  pseudowires: [{name: w, a: {node: a, attachment-circuit: a/b}, z: {node: b}}]", "Linux interface", ":3"},
		{link("node: a, address: 198.18.0.9", "node: b, address: 198.18.0.9"), "used twice", ":4"},
		{chain("name: x, from: a, to: island"), `no links lead from "a" to "island"`, ":8"},
		{chain("name: x, from: a, to: c, hops: [bc, ab]"), `"bc" does not touch "a"`, ":8"},
		{chain("name: x, from: a, to: c, hops: [ab]"), `end at "b"`, ":8"},
		{chain("name: x, from: a, to: c, next-hop: 198.18.0.3"), "give it hops", ":8"},
		{chain("name: x, from: a, to: c, labels: implicit-null"), "needs an ordinary label", ":8"},
		{chain("name: x, from: a, to: c, labels: 7"), "reserved", ":8"},
		{chain("name: x, from: a, to: b, labels: 100"), "with one hop", ":8"},
		{chain("name: x, from: a, to: c, labels: 100/200"), "more labels than", ":8"},
		{chain("name: x, from: a, to: c, labels: 100", "name: y, from: a, to: d, labels: 100"), `already takes "x"`, ":9"},
		{chain("name: x, from: a, to: c, labels: 100", "name: y, from: d, to: b, egress-labels: 100"), `already takes "x"`, ":9"},
	} {
		_, err := Parse("lab.yaml", []byte(c.intent))
		if err == nil || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), c.line) {
			t.Errorf("got %v, want %q at %q, for:\n%s", err, c.want, c.line, c.intent)
		}
	}
}

func TestUnknownLabListsTheKnown(t *testing.T) {
	if _, err := Load("dmeo"); err == nil || !strings.Contains(err.Error(), "(demo, ") {
		t.Errorf("got %v", err)
	}
}

func loadDemo(t *testing.T) (*Plan, *Network) {
	t.Helper()
	p, err := Load(Demo)
	if err != nil {
		t.Fatal(err)
	}
	return p, intentOf(t, p)
}

func TestDemoIsCompleteAsWritten(t *testing.T) {
	if p, _ := loadDemo(t); !bytes.HasPrefix(p.Text, []byte("# The demo lab")) {
		t.Errorf("it had to be completed to:\n%s", p.Text)
	}
}

func TestDemoTellsEveryLinkApart(t *testing.T) {
	p, intent := loadDemo(t)
	for _, link := range p.Topology.Links {
		for _, from := range []string{link.A.Node, link.Z.Node} {
			crossing, shared := 0, map[string]int{}
			for _, lsp := range intent.Lsps {
				hops := p.Topology.Graph().ShortestPaths(lsp.GetFrom())[lsp.GetTo()]
				if !slices.Equal(network.LinkNames(hops), lsp.Hops) {
					t.Fatalf("IP does not follow LSP %s", lsp.GetName())
				}
				if slices.ContainsFunc(hops, func(h network.Hop) bool { return h.Link == link.Name && h.From == from }) {
					crossing++
					for _, name := range lsp.Hops {
						shared[name]++
					}
				}
			}
			maps.DeleteFunc(shared, func(_ string, n int) bool { return n < crossing })
			if len(shared) != 1 {
				t.Errorf("the %d LSPs that %s sends on %s have %v in common", crossing, from, link.Name, shared)
			}
		}
	}
}
