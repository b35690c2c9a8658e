package coverage_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/network/coverage"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// A square a-b-c-d, with e hanging from c and f from a.
const network = `{
	"links": [
		{"name": "ab", "a": {"node": "a"}, "z": {"node": "b"}}, {"name": "bc", "a": {"node": "b"}, "z": {"node": "c"}},
		{"name": "cd", "a": {"node": "c"}, "z": {"node": "d"}}, {"name": "da", "a": {"node": "d"}, "z": {"node": "a"}},
		{"name": "ce", "a": {"node": "c"}, "z": {"node": "e"}}, {"name": "af", "a": {"node": "a"}, "z": {"node": "f"}}],
	"nodes": [{"name": "a"}, {"name": "b"}, {"name": "c"}, {"name": "d"}, {"name": "e"}, {"name": "f"}],
	"risk-groups": [{"name": "duct", "links": ["ab", "da"]}],
	"lsps": [
		{"name": "north", "from": "a", "to": "c", "hops": ["ab", "bc"], "state": {"reverse": {"lsp": "south", "status": "in-use"}}},
		{"name": "south", "from": "c", "to": "a", "hops": ["cd", "da"], "monitored": false},
		{"name": "spread", "from": "a", "to": "c", "paths": [{"name": "1", "hops": ["ab", "bc"]}, {"name": "2", "hops": ["da", "cd"]}]},
		{"name": "learned", "from": "b", "to": "a", "state": {"learned-hops": ["ab"]}},
		{"name": "idle", "from": "a", "to": "f", "hops": ["af"], "admin-down": true},
		{"name": "vague", "from": "b", "to": "e"}],
	"trees": [{"name": "tv", "head": "b", "links": ["ce", "bc"], "tails": [{"node": "c"}, {"node": "e"}]}],
	"pseudowires": [{"name": "blue", "a": {"node": "a", "lsp": "north"}, "z": {"node": "c", "lsp": "south"}}]}`

func read(t *testing.T) *coverage.Network {
	root, err := schema.Network().ParseJSON(yangtree.MustPath("/network"), []byte(network))
	if err != nil {
		t.Fatal(err)
	}
	return coverage.Read(root)
}

func TestReport(t *testing.T) {
	const want = "{Links:6 Unmonitored:[af] OnlyBranches:[] Lapses:[] Blind:[{Link:bc From:c To:b} {Link:ce From:e To:c}] Groups:[[cd da]] UnknownHops:[vague]}"
	if got := fmt.Sprintf("%+v", read(t).Report()); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

// pathsHit leaves out what an impact says of routers.
func pathsHit(i coverage.Impact) string {
	return fmt.Sprintf("{%v %v %v %v %v %v %v %v}", i.Links, i.LSPs, i.Degraded, i.ReturnLost, i.Pseudowires, i.Trees, i.Noticed, i.UnknownHops)
}

func TestWhatIf(t *testing.T) {
	for names, want := range map[string]string{
		"bc":    "{[bc] [north] [spread] [] [blue] [{tv [c e]}] true [vague]}",
		"cd":    "{[cd] [south] [spread] [north] [blue] [] true [vague]}",
		"af":    "{[af] [idle] [] [] [] [] false [vague]}",
		"duct":  "{[ab da] [learned north south spread] [] [] [blue] [] true [vague]}",
		"e":     "{[ce] [vague] [] [] [] [{tv [e]}] true []}",
		"ce af": "{[af ce] [idle] [] [] [] [{tv [e]}] true [vague]}",
	} {
		if impact, err := read(t).WhatIf(strings.Fields(names)...); pathsHit(impact) != want || err != nil {
			t.Errorf("%s: got %v, %v; want %s", names, pathsHit(impact), err, want)
		}
	}
	if _, err := read(t).WhatIf("north"); !strings.Contains(fmt.Sprint(err), `no link, node or risk group named "north"`) {
		t.Errorf("got %v", err)
	}
}

func TestAPseudowireOverL2TPCountsForItsOwnHops(t *testing.T) {
	root, err := schema.Network().ParseJSON(yangtree.MustPath("/network"), []byte(strings.Replace(network, `"pseudowires": [`,
		`"pseudowires": [{"name": "green", "transport": "l2tp-ip", "a": {"node": "f"}, "z": {"node": "a"}, "hops": ["af"]}, `, 1)))
	if err != nil {
		t.Fatal(err)
	}
	n := coverage.Read(root)
	if impact, err := n.WhatIf("af"); fmt.Sprint(impact.Pseudowires) != "[green]" || !impact.Noticed || err != nil {
		t.Errorf("got %+v, %v", impact, err)
	}
	if r := n.Report(); len(r.Unmonitored) > 0 || strings.Contains(fmt.Sprint(r.Blind), "af") {
		t.Errorf("got %+v, want both directions of af monitored", r)
	}
}

// live has the same links. Only ce has a session of its own.
func live(t *testing.T) *coverage.Network {
	links, _, _ := strings.Cut(network, `"lsps"`)
	links = strings.Replace(links, `"name": "ce",`, `"name": "ce", "state": {"watched-by": "bfd"},`, 1)
	root, err := schema.Network().ParseJSON(yangtree.MustPath("/network"), []byte(links+`"lsps": [
		{"name": "forked", "from": "f", "to": "c", "state": {"route": {"hops": ["af", "ab", "bc"], "branches": ["ab", "bc", "cd", "da"]}}},
		{"name": "gapped", "from": "e", "to": "f", "state": {"route": {"hops": ["ce", "af"]}}}]}`))
	if err != nil {
		t.Fatal(err)
	}
	return coverage.Read(root)
}

func TestOnlySessionsThatAreSureToCrossALinkCoverIt(t *testing.T) {
	const want = "{Links:6 Unmonitored:[ab bc cd da] OnlyBranches:[ab bc cd da] Lapses:[] Blind:[] Groups:[] UnknownHops:[gapped]}"
	if got := fmt.Sprintf("%+v", live(t).Report()); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestWhatIfWithBranchesAndGaps(t *testing.T) {
	for names, want := range map[string]string{
		"ab":    "{[ab] [] [forked] [] [] [] false [gapped]}",
		"ab bc": "{[ab bc] [] [forked] [] [] [] false [gapped]}",
		"ab cd": "{[ab cd] [forked] [] [] [] [] true [gapped]}",
		"af":    "{[af] [forked gapped] [] [] [] [] true []}",
	} {
		if impact, err := live(t).WhatIf(strings.Fields(names)...); pathsHit(impact) != want || err != nil {
			t.Errorf("%s: got %v, %v; want %s", names, pathsHit(impact), err, want)
		}
	}
}
