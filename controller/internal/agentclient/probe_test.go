package agentclient

import (
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestAProbeIsToldIfNoRouterThatItAsksHasAnAgent(t *testing.T) {
	doc, err := schema.Network().ParseFile("net.yaml", []byte(`network:
  nodes: [{name: a, agent: "a:1"}, {name: b, agent: "b:1"}, {name: p}, {name: v}]
  links:
    - {name: a-p, a: {node: a}, z: {node: p}}
    - {name: p-v, a: {node: p}, z: {node: v}}
    - {name: a-b, a: {node: a}, z: {node: b}}
    - {name: b-v, a: {node: b}, z: {node: v}}
  lsps: [{name: by-p, from: a, to: v, hops: [a-p, p-v]}, {name: by-b, from: a, to: v, hops: [a-b, b-v]}]
  trees: [{name: tv, head: a, links: [a-p, p-v], tails: [{node: v}]}]`))
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		name  string
		trace bool
		want  string
	}{{"by-p", true, "p v"}, {"by-p", false, "v"}, {"by-b", true, ""}, {"by-b", false, "v"}, {"tv", true, "p v"}, {"", true, ""}} {
		asked := askedWithoutAgents(doc.Root.Child("network"), func(yangtree.Path) *yangtree.Node { return nil }, &probe.Request{Name: c.name, From: "a", Trace: c.trace})
		if got := strings.Join(asked, " "); got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}
