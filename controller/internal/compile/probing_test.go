package compile_test

import (
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// probers has some nodes announce that they probe. The others have only link sessions.
func probers(nodes ...string) *intended.Findings {
	found := upgraded()
	for _, name := range nodes {
		found.Nodes[name] = intended.FoundNode{Features: []bus.Feature{bus.LinkSessions, bus.STAMP, bus.SizeTrials}}
	}
	return found
}

// probing sums up the link x at a and at b, and then the LSP from a to b.
func (c *compiler) probing(t *testing.T) string {
	t.Helper()
	a, b, link := c.Routers()["a"], c.Routers()["b"], compile.BFDPath().Child("link", "name", "x")
	if err := yangtree.Validate(nil, a); err != nil {
		t.Fatal(err)
	}
	var all []string
	for _, entry := range []*yangtree.Node{a.At(link), b.At(link), a.At(entryPath("ingress-session", "x"))} {
		var words []string
		for _, what := range [][3]string{{"delay", "measure-delay", "delay-interval"}, {"size", "try-size", "size-interval"}} {
			if entry.Child(what[1]) != nil {
				words = append(words, what[0]+entry.Child(what[2]).Value())
			}
		}
		all = append(all, strings.Join(words, " "))
	}
	return strings.Join(all, "|")
}

func TestPathsAreProbedOnlyWhereTheFarEndAnswers(t *testing.T) {
	const always = "delay: {measure: always}, size: {measure: always}"
	both := []string{"a", "b"}
	for name, c := range map[string]struct {
		profile, b string
		probers    []string
		want       string
	}{
		"by default":       {"", bHasAnAgent, both, "delay size|delay size|delay size"},
		"never":            {"delay: {measure: never}, size: {measure: never}", bHasAnAgent, both, "||"},
		"other intervals":  {"delay: {interval: 0.25s}, size: {interval: 5m}", bHasAnAgent, both, "delay250 size300|delay250 size300|delay250 size300"},
		"an older egress":  {always, bHasAnAgent, []string{"a"}, "||size"},
		"an older ingress": {always, bHasAnAgent, []string{"b"}, "||"},
		"another's router": {"", "", both, "||size"},
		"asked for":        {always, "", both, "delay||delay size"},
	} {
		compiler := newCompiler()
		compiler.find(countedIntent(c.profile, c.b), probers(c.probers...))
		if got := compiler.probing(t); got != c.want {
			t.Errorf("%s: the routers get %q, want %q", name, got, c.want)
		}
	}
}

func TestProbingFollowsAnAgentsUpgradeAndItsReplacement(t *testing.T) {
	c, intent := newCompiler(), countedIntent("", bHasAnAgent)
	for _, nodes := range [][]string{{"a"}, {"a", "b"}, {"a"}} {
		c.find(intent, probers(nodes...))
		if got, want := c.probing(t), map[int]int{1: 0, 2: 3}[len(nodes)]; strings.Count(got, "delay") != want {
			t.Errorf("with %v they get %q", nodes, got)
		}
	}
}

func TestRefusalsOfProbingIntervals(t *testing.T) {
	for _, profile := range []string{
		"delay: {interval: 99ms}", "delay: {interval: 61s}", "delay: {interval: 100.5ms}",
		"size: {interval: 0s}", "size: {interval: 25h}", "size: {interval: 1.5s}",
	} {
		if _, err := newCompiler().Plan(countedIntent(profile, bHasAnAgent)); err == nil || !strings.Contains(err.Error(), "is not a whole number of") {
			t.Errorf("%s: got %v", profile, err)
		}
	}
}
