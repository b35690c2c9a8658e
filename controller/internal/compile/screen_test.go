package compile_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestScreenRefusesSlips(t *testing.T) {
	intent := func(text string) *yangtree.Node {
		return must(schema.Network().ParseFile("f", []byte("network: {"+text+"}"))).Root
	}
	links := func(names ...string) string {
		return "links: [{name: " + strings.Join(names, ", a: {node: a}, z: {node: b}}, {name: ") + ", maintenance: {}}]"
	}
	const emptyToken = `webhooks: [{name: noc, url: "https://a.example", token: ""}]`
	for _, c := range []struct{ before, after, want string }{
		{"", "nodes: [{name: bb, maintenance: {reason: x}, vrf: default}]", `node "bb": it does not exist`},
		{"", "nodes: [{name: bb, maintenance: {reason: x}, addresses: [192.0.2.1]}]", "<nil>"},
		{"", links("ab", "ba"), `did you mean "ab"?`},
		{"", links("aa", "ab", "bc", "ba"), `did you mean "ab"?`},
		{"", links("p1-p2", "p2-p3", "p2-p1"), `did you mean "p1-p2"?`},
		{"", emptyToken, `webhook "noc": token: it is empty`},
		{emptyToken, strings.Replace(emptyToken, "a.example", "b.example", 1), "<nil>"},
	} {
		if got := fmt.Sprint(newCompiler().Screen(intent(c.before), intent(c.after))); !strings.Contains(got, c.want) {
			t.Errorf("%s: got %s, want %q", c.after, got, c.want)
		}
	}
}
