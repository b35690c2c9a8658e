package coverage_test

import (
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/network/coverage"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestOnlyWhatIsWatchedNowCoversALink(t *testing.T) {
	lsp := func(status string) string {
		return `"lsps": [{"name": "x", "from": "a", "to": "b", "hops": ["ab"], "state": {"status": "` + status + `"}}]`
	}
	tree := func(status string) string {
		return `"trees": [{"name": "x", "head": "a", "links": ["ab"], "tails": [{"node": "b", "state": {"status": "` + status + `"}}]}]`
	}
	pseudowire := func(status string) string {
		return `"pseudowires": [{"name": "x", "a": {"node": "a"}, "z": {"node": "b"}, "hops": ["ab"], "state": {"status": "` + status + `"}}]`
	}
	multipath := func(overAB, overOther string) string {
		return `"lsps": [{"name": "x", "from": "a", "to": "b", "state": {"status": "degraded"}, "paths": [
			{"name": "1", "hops": ["ab"], "status": "` + overAB + `"}, {"name": "2", "hops": ["other"], "status": "` + overOther + `"}]}]`
	}
	reverse := func(status string) string {
		return `"lsps": [{"name": "back", "from": "b", "to": "a", "hops": ["ab"], "monitored": false}, {"name": "x", "from": "a", "to": "b",
			"hops": ["other"], "state": {"status": "` + status + `", "reverse": {"lsp": "back", "status": "in-use"}}}]`
	}
	for _, c := range []struct {
		session, paths string
		watched        bool
	}{
		{"up", lsp("stale"), true},
		{"down", lsp("stale"), true},
		{"stale", lsp("up"), true},
		{"stale", lsp("stale"), false},
		{"admin-down", lsp("admin-down"), false},
		{"stale", tree("up"), true},
		{"stale", tree("stale"), false},
		{"stale", tree("unreported"), false},
		{"stale", pseudowire("up"), true},
		{"stale", pseudowire("admin-down"), false},
		{"stale", multipath("up", "stale"), true},
		{"stale", multipath("stale", "up"), false},
		{"stale", reverse("up"), true},
		{"stale", reverse("stale"), false},
	} {
		root, err := schema.Network().ParseJSON(yangtree.MustPath("/network"), []byte(`{"nodes": [{"name": "a"}, {"name": "b"}], "links": [
			{"name": "ab", "a": {"node": "a"}, "z": {"node": "b"}, "state": {"watched-by": "bfd", "status": "`+c.session+`"}},
			{"name": "other", "a": {"node": "a"}, "z": {"node": "b"}, "state": {"watched-by": "bfd", "status": "up"}}], `+c.paths+`}`))
		if err != nil {
			t.Fatal(err)
		}
		n := coverage.Read(root)
		if r := n.Report(); (len(r.Unmonitored) == 0) != c.watched {
			t.Errorf("%+v: the unmonitored links are %v", c, r.Unmonitored)
		}
		if impact, err := n.WhatIf("ab"); err != nil || impact.Noticed != c.watched {
			t.Errorf("%+v: noticed is %v, with the error %v", c, impact.Noticed, err)
		}
	}
}
