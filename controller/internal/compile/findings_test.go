package compile_test

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// shortIntent has three nodes with only their agents, and further lines.
func shortIntent(lines ...string) *yangtree.Node {
	text := `network:
  nodes: [{name: a, agent: "a:1"}, {name: b, agent: "b:1"}, {name: c, agent: "c:1"}]
  ` + strings.Join(lines, "\n  ")
	return must(schema.Network().ParseFile("short.yaml", []byte(text))).Root
}

const shortMesh = "meshes: [{name: m, nodes: [a, b, c]}]"

// findings has a loopback for each of some nodes, and the link a-b if both are among them.
func findings(nodes ...string) *intended.Findings {
	found := &intended.Findings{Nodes: map[string]intended.FoundNode{}, Links: map[string]network.Link{}}
	for _, name := range nodes {
		found.Nodes[name] = intended.FoundNode{
			Features:  []bus.Feature{bus.LinkSessions, bus.ReportedRoutes},
			Loopbacks: []netip.Addr{netip.AddrFrom4([4]byte{192, 0, 2, name[0]})},
		}
	}
	if slices.Contains(nodes, "a") && slices.Contains(nodes, "b") {
		found.Links["a-b"] = network.Link{
			Name: "a-b",
			A:    network.End{Node: "a", Interface: "eth1", Address: netip.MustParseAddr("198.51.100.0")},
			Z:    network.End{Node: "b", Interface: "eth2", Address: netip.MustParseAddr("198.51.100.1")},
		}
	}
	return found
}

func (c *compiler) find(intent *yangtree.Node, found *intended.Findings) *compile.Change {
	change := must(c.PlanWith(intent, found))
	c.Adopt(change)
	return change
}

func TestAMeshStartsAsItsLoopbacksAreFound(t *testing.T) {
	c, intent := newCompiler(), shortIntent(shortMesh)
	c.Adopt(must(c.Plan(intent)))
	if len(c.specs) != 0 {
		t.Fatalf("without findings it has %v", sortedKeys(c.specs))
	}
	c.find(intent, findings("a", "b"))
	if got := sortedKeys(c.specs); !slices.Equal(got, []string{"m:a:b", "m:b:a"}) {
		t.Errorf("with two nodes it has %v", got)
	}
	if got := sortedKeys(changedLSPs(c.find(intent, findings("a", "b", "c")))); !slices.Equal(got, []string{"m:a:c", "m:b:c", "m:c:a", "m:c:b"}) {
		t.Errorf("the third node changes %v", got)
	}
	whole := must(newCompiler().PlanWith(intent, findings("a", "b", "c")))
	if !maps.EqualFunc(c.Routers(), whole.Routers, yangtree.Equal) {
		t.Error("the routers' configs depend on the order of the findings")
	}
	if change := c.find(intent, findings("a", "b", "c")); len(change.Routers)+len(change.Entries) > 0 {
		t.Errorf("the same findings change %v", sortedKeys(change.Routers))
	}
}

func TestAgentsShareOneListOfRoutesToReport(t *testing.T) {
	c, found := newCompiler(), findings("a", "b", "c")
	found.Nodes["c"] = intended.FoundNode{Loopbacks: found.Nodes["c"].Loopbacks}
	list := func(node string) *yangtree.Node {
		return c.Routers()[node].At(compile.BFDPath()).Child("reported-routes")
	}
	c.find(shortIntent(`lsps: [{name: l, from: a, to: b, table: 7, fec: {ldp: 203.0.113.0/24}}]`), found)
	main := list("a").Entry("254")
	if got := main.Child("prefixes").Values(); !slices.Equal(got, []string{"192.0.2.97/32", "192.0.2.98/32", "192.0.2.99/32", "203.0.113.0/24"}) {
		t.Errorf("a is asked for %v", got)
	}
	if list("b").Entry("254") != main || list("a").Entry("7") == nil || list("c") != nil {
		t.Errorf("a has %s, b has %s and c, which is too old, has %v", list("a").JSON(false), list("b").JSON(false), list("c"))
	}
	c.Adopt(must(c.Plan(shortIntent())))
	if list("b").Len() != 1 || list("b").Entry("254").Child("prefixes").Len() != 3 {
		t.Errorf("without the LSP, b has %s", list("b").JSON(false))
	}
	if change := must(c.Plan(shortIntent(`lsps: [{name: l, from: a, to: c}]`))); change.Routers["b"] != nil {
		t.Error("an LSP to a known loopback changes a router that it does not end at")
	}
}

func TestEntriesWaitForWhatIsNotFoundYet(t *testing.T) {
	for name, lines := range map[string][]string{
		"a loopback":          {`lsps: [{name: l, from: a, to: b}]`},
		"a link's ends":       {`links: [{name: w, a: {node: a}, z: {node: b}}]`, `lsps: [{name: l, from: a, to: b, hops: [w], labels: 16}]`},
		"a link by its name":  {`links: [{name: a-b}]`, `lsps: [{name: l, from: a, to: b, hops: [a-b], labels: 16}]`},
		"the LSP that it has": {`links: [{name: a-b}]`, `lsps: [{name: l, from: a, to: b, hops: [a-b], labels: 16}, {name: r, from: b, to: a, hops: [a-b], labels: 17}]`, `pseudowires: [{name: w, a: {node: a, lsp: l, label: 100}, z: {node: b, lsp: r, label: 101}}]`},
	} {
		c, intent := newCompiler(), shortIntent(lines...)
		change, err := c.Plan(intent)
		if err != nil || c.Screen(nil, intent) != nil {
			t.Errorf("%s: %v, %v", name, err, c.Screen(nil, intent))
			continue
		}
		if c.Adopt(change); len(c.Holds()) == 0 || len(c.specs) > 0 {
			t.Errorf("%s: nothing waits", name)
		}
		if c.find(intent, findings("a", "b")); len(c.Holds()) > 0 || c.specs["l"] == nil {
			t.Errorf("%s: still on hold: %v", name, c.Holds())
		}
	}
	if _, err := newCompiler().Plan(shortIntent(`lsps: [{name: l, from: a, to: b, labels: 2000000}]`)); err == nil {
		t.Error("an LSP that waits is taken with a label that cannot be")
	}
}

func TestAnEntryThatDoesNotFitAFindingIsHeldAndANewOneRefused(t *testing.T) {
	const astray = `lsps: [{name: l, from: a, to: c, hops: [a-b]}]`
	c := newCompiler()
	c.find(shortIntent(shortMesh, `links: [{name: a-b}]`, astray), findings("a", "b", "c"))
	if holds := c.Holds(); len(holds) != 1 || holds[0].Waits || len(c.specs) != 6 {
		t.Fatalf("it holds %v, and monitors %v", holds, sortedKeys(c.specs))
	}
	if _, err := c.Plan(shortIntent(`links: [{name: a-b}]`, astray)); err != nil {
		t.Errorf("a commit that leaves it alone: %v", err)
	}
	if _, err := c.Plan(shortIntent(`links: [{name: a-b}]`, strings.Replace(astray, "name: l", "name: new", 1))); err == nil {
		t.Error("a new one is taken")
	}
}

func TestTheIntentNamesSetsAndRetiresAFoundLink(t *testing.T) {
	for entry, want := range map[string]string{
		`{name: a-b, monitored: false}`:                               "[{a-b {a eth1 198.51.100.0} {b eth2 198.51.100.1} true}]",
		`{name: w, a: {node: b}, z: {node: a}}`:                       "[{w {b eth2 198.51.100.1} {a eth1 198.51.100.0} false}]",
		`{name: w, a: {node: a}, z: {node: b, address: 203.0.113.1}}`: "[{w {a eth1 198.51.100.0} {b eth2 203.0.113.1} false}]",
		`{name: w, a: {node: a, interface: eth1}, z: {node: c}}`:      "[{w {a eth1 invalid IP} {c  invalid IP} false}]",
		`{name: a-b, a: {node: a, interface: eth9}, z: {node: b}}`:    "[{a-b {a eth9 invalid IP} {b  invalid IP} false} {a-b-eth1 {a eth1 198.51.100.0} {b eth2 198.51.100.1} false}]",
		`{name: a-b, retired: true}`:                                  "[]",
		`{name: w, a: {node: a}, z: {node: b}, retired: true}`:        "[]",
	} {
		c := newCompiler()
		c.find(shortIntent(), findings("a", "b", "c"))
		c.Adopt(must(c.Plan(shortIntent("links: [" + entry + "]"))))
		links := []network.Link{}
		for _, name := range c.Topology().LinkNames() {
			links = append(links, c.Topology().Links[name])
		}
		if got := fmt.Sprint(links); got != want {
			t.Errorf("%s:\n got %s\nwant %s", entry, got, want)
		}
		if sessions := c.Routers()["b"].At(compile.BFDPath()).Child("link"); want == "[]" && sessions != nil {
			t.Errorf("%s: b keeps %s", entry, sessions.JSON(false))
		}
	}
}

func TestALinksNameIsRefusedUnlessItMayYetBeFound(t *testing.T) {
	for _, c := range []struct {
		found      *intended.Findings
		line, want string
	}{
		{findings(), `risk-groups: [{name: duct, links: [a-b, b-c-eth2, a-192.0.2.9]}]`, "<nil>"},
		{findings(), `risk-groups: [{name: duct, links: [a-d]}]`, `link "a-d" is not defined`},
		{findings("a", "b"), `links: [{name: a-b, maintenance: {}}, {name: a-c, monitored: false}]`, "<nil>"},
		{findings("a", "b"), `links: [{name: b-a, retired: true}]`, `did you mean "a-b"?`},
		{findings("a", "b", "c"), `risk-groups: [{name: duct, links: [a-c]}]`, "has not been found"},
	} {
		each := newCompiler()
		each.find(shortIntent(), c.found)
		if got := fmt.Sprint(each.Screen(shortIntent(), shortIntent(c.line))); !strings.Contains(got, c.want) {
			t.Errorf("%s: got %s, want %s", c.line, got, c.want)
		}
	}
}

func TestAHoldSaysWhatIsMissing(t *testing.T) {
	for want, document := range map[string]*yangtree.Document{
		"it has no next hop":                           intent("[pe1-p1, p1-pe3]", "[spare, p1-pe3]"),
		`it has no fec, and node "pe3" has no address`: intent("addresses: [192.0.2.3], ", ""),
		`link "h-b" needs an address at "b"`:           treeIntent("{node: b, address: 198.51.100.3}", "{node: b}"),
	} {
		c := newCompiler()
		c.Adopt(must(c.Plan(document.Root)))
		if !slices.ContainsFunc(c.Holds(), func(h compile.Hold) bool { return h.Waits && strings.Contains(h.Reason, want) }) {
			t.Errorf("got %v, want %q", c.Holds(), want)
		}
	}
}

func TestALinkWithItsEndsSwappedIsSuggested(t *testing.T) {
	found := findings("a", "b", "c")
	// One letter more turns the typed name into this one.
	found.Links["b-ax"] = network.Link{Name: "b-ax", A: network.End{Node: "b", Interface: "eth3"}, Z: network.End{Node: "c", Interface: "eth1"}}
	for _, line := range []string{`links: [{name: b-a, maintenance: {}}]`, `risk-groups: [{name: duct, links: [b-a]}]`} {
		c := newCompiler()
		c.find(shortIntent(), found)
		if got := fmt.Sprint(c.Screen(shortIntent(), shortIntent(line))); !strings.Contains(got, `did you mean "a-b"?`) {
			t.Errorf("%s: got %s", line, got)
		}
	}
}
