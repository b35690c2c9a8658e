package compile_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/kind/tree"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// channelsText has some channels, of one line each, to some sites behind one core router. The
// node "spare" has a link, and receives nothing.
func channelsText(channels, sites int) string {
	var nodes, links, names, tails, trees strings.Builder
	for i := range sites {
		fmt.Fprintf(&nodes, "    - {name: s%d, addresses: [198.18.%d.%d], agent: \"s%[1]d:1\"}\n", i, i/250, i%250+1)
		fmt.Fprintf(&links, "    - {name: core-s%d, a: {node: core}, z: {node: s%[1]d}}\n", i)
		fmt.Fprintf(&names, ", core-s%d", i)
		fmt.Fprintf(&tails, ", {node: s%d}", i)
	}
	for i := range channels {
		fmt.Fprintf(&trees, "    - {name: ch%d, head: h, fec: {mldp: {lsp-id: %[1]d}}, labels: %d, receivers: sites}\n", i, 30000+i)
	}
	return `network:
  key-chains: [{name: k, keys: [{id: 1, secret: s}]}]
  profiles: [{name: default, interval: 50ms, authentication: {key-chain: k}}]
  nodes:
    - {name: h, addresses: [192.0.2.1], agent: "h:1"}
    - {name: spare, addresses: [192.0.2.2], agent: "spare:1"}
    - {name: core}
` + nodes.String() + `  links:
    - {name: h-core, a: {node: h}, z: {node: core, address: 198.51.100.1}}
    - {name: core-spare, a: {node: core}, z: {node: spare}}
` + links.String() + `  receiver-groups:
    - name: sites
      links: [h-core` + names.String() + `]
      tails: [` + strings.TrimPrefix(tails.String(), ", ") + `]
  trees:
` + trees.String()
}

func channelsIntent(channels, sites int, replacements ...string) *yangtree.Document {
	text := strings.NewReplacer(replacements...).Replace(channelsText(channels, sites))
	doc := must(schema.Network().ParseFile("tv.yaml", []byte(text)))
	return must(doc, yangtree.Validate(nil, doc.Root))
}

func compiledChannels(channels, sites int, replacements ...string) (*compiler, map[string]*tree.Spec) {
	c := newCompiler()
	change := must(c.Plan(channelsIntent(channels, sites, replacements...).Root))
	c.Adopt(change)
	return c, changed[*tree.Spec](change, network.Tree)
}

var (
	addSpare     = []string{"links: [h-core", "links: [h-core, core-spare", "tails: [{", "tails: [{node: spare}, {"}
	withoutLinks = []string{"      links: [h-core, core-s0, core-s1, core-s2]\n", ""}
)

func TestTwoHundredChannelsTakeTwoHundredLines(t *testing.T) {
	if lines := strings.Count(channelsText(200, 25), "\n") - strings.Count(channelsText(0, 25), "\n"); lines != 200 {
		t.Fatalf("they take %d lines", lines)
	}
	c, specs := compiledChannels(200, 25)
	if len(specs) != 200 || len(specs["ch199"].Tails) != 25 {
		t.Errorf("%d trees are monitored, the last with %d tails", len(specs), len(specs["ch199"].Tails))
	}
	for node, list := range map[string]string{"h": "multipoint-head", "s0": "multipoint-tail", "s24": "multipoint-tail"} {
		if n := c.Routers()[node].At(compile.MPLSPath().Child(list)).Len(); n != 200 {
			t.Errorf("%s has %d of %s", node, n, list)
		}
	}
}

func TestSharedReceiversComeToTheSameAsATreesOwn(t *testing.T) {
	shared, _ := compiledChannels(2, 2, "{node: s1}]", "{node: s1, mode: silent}, {node: h}]")
	own, _ := compiledChannels(2, 2, "receivers: sites", "links: [h-core, core-s0, core-s1], tails: [{node: s0}, {node: s1, mode: silent}]")
	if !maps.EqualFunc(shared.Routers(), own.Routers(), yangtree.Equal) {
		t.Errorf("s1 gets %s\nand not %s", shared.Routers()["s1"].JSON(false), own.Routers()["s1"].JSON(false))
	}
}

func TestATreeOverridesAndAddsToItsGroups(t *testing.T) {
	c, _ := compiledChannels(2, 2, "{node: s1}]", "{node: s1, mode: silent}]",
		"30001,", "30001, links: [core-spare, h-core], tails: [{node: s1, mode: active, labels: 99}, {node: spare}],")
	for _, want := range [][4]string{{"s1", "ch0", "30000", ""}, {"s1", "ch1", "99", "true"}, {"spare", "ch0", "", ""}, {"spare", "ch1", "30001", "true"}} {
		entry := c.Routers()[want[0]].At(entryPath("multipoint-tail", want[1]))
		if got := [4]string{want[0], want[1], entry.Child("labels").Value(), entry.Child("active").Value()}; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestAChangeToSharedReceiversTouchesOnlyWhomItConcerns(t *testing.T) {
	for name, c := range map[string]struct {
		edits   []string
		routers string
		trees   int
	}{
		"a receiver is added":   {addSpare, "h spare", 3},
		"a receiver is removed": {[]string{", {node: s1}", ""}, "h s1", 3},
		"one becomes silent":    {[]string{"{node: s1}, ", "{node: s1, mode: silent}, "}, "h s1", 3},
		"a note is added":       {[]string{"name: sites", "name: sites\n      description: all"}, "", 0},
		"one channel changes":   {[]string{"30001", "40001"}, "h s0 s1 s2", 1},
		"one tail is relabeled": {[]string{"30001,", "30001, tails: [{node: s2, labels: 99}],"}, "h s2", 1},
		"the interval changes":  {[]string{"50ms", "1s"}, "h s0 s1 s2", 3},
		"the key changes":       {[]string{"secret: s", "secret: t"}, "h s0 s1 s2", 0},
		"the head moves":        {[]string{"192.0.2.1]", "192.0.2.9]"}, "h s0 s1 s2", 3},
		"a site moves":          {[]string{"198.18.0.2]", "198.18.0.9]"}, "h s1", 3},
		"all receivers leave":   {[]string{"      tails: [{node: s0}, {node: s1}, {node: s2}]\n", ""}, "h s0 s1 s2", 3},
	} {
		t.Run(name, func(t *testing.T) {
			each, _ := compiledChannels(3, 3)
			change := must(each.Plan(channelsIntent(3, 3, c.edits...).Root))
			if got := strings.Join(sortedKeys(change.Routers), " "); got != c.routers {
				t.Errorf("it touches the routers %q, want %q", got, c.routers)
			}
			if got := len(changed[*tree.Spec](change, network.Tree)); got != c.trees {
				t.Errorf("%d trees are derived again, want %d", got, c.trees)
			}
			each.Adopt(change)
			if afresh, _ := compiledChannels(3, 3, c.edits...); !maps.EqualFunc(each.Routers(), afresh.Routers(), yangtree.Equal) {
				t.Error("step by step, the routers get other configs")
			}
			each.Adopt(must(each.Plan(channelsIntent(3, 3).Root)))
			if afresh, _ := compiledChannels(3, 3); !maps.EqualFunc(each.Routers(), afresh.Routers(), yangtree.Equal) {
				t.Error("after it is undone, the routers get other configs")
			}
		})
	}
}

func TestATreeWithoutTailsSendsNothing(t *testing.T) {
	c, specs := compiledChannels(1, 1, ", receivers: sites", "")
	if specs["ch0"] == nil || len(specs["ch0"].Tails) > 0 {
		t.Errorf("the monitor gets %+v", specs["ch0"])
	}
	if entry := c.Routers()["h"].At(entryPath("multipoint-head", "ch0")); entry != nil {
		t.Errorf("the head gets %s", entry.JSON(false))
	}
}

func TestASiteThatIsNotFoundYetHoldsUpNoChannel(t *testing.T) {
	c, specs := compiledChannels(2, 2, slices.Concat(addSpare, []string{
		"addresses: [192.0.2.2], ", "", ", a: {node: core}, z: {node: spare}", "",
	})...)
	if holds := c.Holds(); len(holds) > 0 {
		t.Fatalf("on hold: %v", holds)
	}
	if spare := specs["ch1"].Tails[2]; spare.Egress != "spare" || spare.Active || len(spare.Hops) > 0 {
		t.Errorf("the new site is %+v", spare)
	}
}

func TestATreeWithoutLinksStartsOnItsHeadsLinks(t *testing.T) {
	second := []string{"core-spare, a: {node: core}, z: {node: spare}", "h-spare, a: {node: h, interface: eth2}, z: {node: spare}"}
	for want, edits := range map[string][]string{
		"h-core":  withoutLinks,
		"h-spare": slices.Concat(withoutLinks, second, []string{"receivers:", "branches: [{link: h-spare}], receivers:"}),
	} {
		c, specs := compiledChannels(1, 3, edits...)
		if spec := specs["ch0"]; !spec.Traced || !slices.Equal(network.LinkNames(spec.Branches), []string{want}) || len(spec.Tails) != 3 {
			t.Errorf("the monitor gets %+v", spec)
		}
		if got := c.Routers()["h"].At(entryPath("multipoint-head", "ch0")).Child("branch").Entry(want).Child("labels").Value(); got != "30000" {
			t.Errorf("the head pushes %q onto %s", got, want)
		}
	}

	c, _ := compiledChannels(1, 3, withoutLinks...)
	_, err := c.Plan(channelsIntent(1, 3, slices.Concat(withoutLinks, second)...).Root)
	if want := `its head "h" could send on h-core or h-spare; name those that the tree takes`; err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("a second link at the head gives %v", err)
	}
}

func TestAMistakeInAReceiverGroupIsRefusedOnceAndThere(t *testing.T) {
	c, _ := compiledChannels(6, 2)
	for want, edit := range map[string][]string{
		`tail "s1": the tree's links do not lead to it from the head "h"`: {", core-s1]", "]"},
		`links: link "core-s0" is not connected to the head "h"`:          {"[h-core, ", "[", "tails: [{node: s0}, {node: s1}]", "tails: []"},
	} {
		_, err := c.Plan(channelsIntent(6, 2, edit...).Root)
		if want = `receiver-group "sites": ` + want + "; this concerns trees ch0, ch1, ch2 and 3 more"; err == nil || err.Error() != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

// BenchmarkSharedReceivers plans 200 channels to 25 sites: all of them, one more site, and one more channel.
func BenchmarkSharedReceivers(b *testing.B) {
	loaded, _ := compiledChannels(200, 25)
	for _, c := range []struct {
		name   string
		from   *compiler
		intent *yangtree.Document
	}{
		{"all", newCompiler(), channelsIntent(200, 25)},
		{"site", loaded, channelsIntent(200, 25, addSpare...)},
		{"channel", loaded, channelsIntent(201, 25)},
	} {
		b.Run(c.name, func(b *testing.B) {
			for b.Loop() {
				must(c.from.Plan(c.intent.Root))
			}
		})
	}
}
