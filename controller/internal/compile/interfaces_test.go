package compile_test

import (
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestEngineersSpellingsGiveTheAgentsTheSameConfig(t *testing.T) {
	written := compiled(
		"[192.0.2.1, \"2001:db8::1\"]", "[192.0.2.1/32, \"2001:0DB8:0:0:0:0:0:1/128\"]",
		"[192.0.2.3]", `["::ffff:192.0.2.3"]`,
		"address: 198.51.100.1}", "address: 198.51.100.1/31, interface: GigabitEthernet0/0/0/1}",
		`"101",`, `"101", fec: {ldp: 192.0.2.3},`,
		"from: vendor,", "from: vendor, interface: Bundle-Ether1.100,",
		"3.3ms", "3.3 msec", "2m", "2 min",
	)
	for node, want := range compiled().Routers() {
		if got := written.Routers()[node]; !yangtree.Equal(got, want) {
			t.Errorf("%s gets:\n%s", node, got.YAML())
		}
	}
}

func TestALongInterfaceNameIsRefusedOnlyWhereAnAgentRuns(t *testing.T) {
	const long = "GigabitEthernet0/0/0/1"
	atP1 := []string{"a: {node: p1}", "a: {node: p1, interface: " + long + "}"}
	for _, c := range []struct {
		replacements []string
		want         string
	}{
		{[]string{"z: {node: pe3}", "z: {node: pe3, interface: " + long + "}"}, `link "p1-pe3": z: interface: "` + long + `" at node "pe3" has 22 characters`},
		{[]string{`"101",`, `"101", interface: ` + long + ","}, `lsp "plain": interface: "` + long + `" at node "pe1"`},
		{append([]string{"{name: p1}", `{name: p1, agent: "p1.example:9339"}`}, atP1...), `link "p1-pe3": a: interface: "` + long + `" at node "p1"`},
		{
			[]string{"  lsps:", "  pseudowires: [{name: w, a: {node: pe1, attachment-circuit: " + long + "}, z: {node: pe2}}]\n  lsps:"},
			`pseudowire "w": a: attachment-circuit: "` + long + `" at node "pe1"`,
		},
	} {
		for _, each := range []*compiler{newCompiler(), compiled(atP1...)} {
			if _, err := each.Plan(intent(c.replacements...).Root); err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want %q", err, c.want)
			}
		}
	}
}

func TestAnInterfaceIsEnoughToEnterATunnel(t *testing.T) {
	c := compiledTree(", address: 198.51.100.0}, z: {node: a, address: 198.51.100.1}", "}, z: {node: a, interface: gre1}")
	for want, entrance := range map[string][]*yangtree.Node{
		"eth1": {c.Routers()["h"].At(entryPath("multipoint-head", "tv")).Child("branch").Entry("h-a")},
		"gre1": {c.lsp("back").ingress, c.Routers()["a"].At(entryPath("multipoint-tail", "tv")).Child("return-path")},
	} {
		for _, e := range entrance {
			if e.Child("interface").Value() != want || e.Child("next-hop") != nil {
				t.Errorf("want only interface %s in:\n%s", want, e.YAML())
			}
		}
	}
}

func TestReverseLSPsOnTwoTunnelsAreNotAlike(t *testing.T) {
	const lsps = `  lsps:
    - {name: there, from: pe2, to: pe3, labels: 200, interface: gre1, reverse: back}
    - {name: back, from: pe3, to: pe2, labels: 201, interface: gre1, monitored: false}
    - {name: other, from: pe3, to: pe2, labels: 201, interface: gre1, monitored: false}`
	compiled("  lsps:", lsps)
	apart := strings.Replace(lsps, "interface: gre1, monitored", "interface: gre2, monitored", 1)
	if _, err := newCompiler().Plan(intent("  lsps:", apart).Root); err == nil || !strings.Contains(err.Error(), `"other"`) {
		t.Errorf("got %v", err)
	}
}
