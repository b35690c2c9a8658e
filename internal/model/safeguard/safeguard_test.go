package safeguard

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func parse(t *testing.T, text string) *yangtree.Document {
	t.Helper()
	s := schema.Network()
	if strings.HasPrefix(text, "routing") {
		s = schema.Router()
	}
	doc, err := s.ParseFile("f", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return doc
}

// entries fills a pattern in with each number from first to last.
func entries(pattern string, first, last int) string {
	var all []string
	for i := first; i <= last; i++ {
		all = append(all, strings.ReplaceAll(pattern, "#", fmt.Sprint(i)))
	}
	return "[" + strings.Join(all, ", ") + "]"
}

func instance(name, bfd string) string {
	return "{type: bfdv1, name: " + name + ", bfd: {" + bfd + "}}"
}

func router(instances ...string) string {
	return "routing: {control-plane-protocols: {control-plane-protocol: [" + strings.Join(instances, ", ") + "]}}"
}

func TestMassRemoval(t *testing.T) {
	const lsp = "{name: l#, from: a, to: b, labels: 10#}"
	lsps := func(n int) string { return "network: {lsps: " + entries(lsp, 1, n) + "}" }
	mesh := func(name string, n int) string {
		return "network: {nodes: " + entries("{name: n#, agent: 'n#:1'}", 1, 4) + ", meshes: [{name: " + name + ", nodes: " + entries("n#", 1, n) + "}]}"
	}
	sessions := func(n int) string {
		return "ip-sh: {sessions: {session: " + entries("{interface: eth#, dest-addr: 192.0.2.1}", 1, n) + "}}"
	}
	disabled := func(config string) string { return strings.ReplaceAll(config, "to: b", "to: b, admin-down: true") }
	const egress = "mpls: {egress: {enabled: true}}"
	for name, c := range map[string]struct{ before, after, want string }{
		"the only one":          {lsps(1), "network:", `the only monitored path: lsp "l1"`},
		"all":                   {lsps(2), "network: {nodes: [{name: a}]}", `all 2 monitored paths: lsp "l1", lsp "l2"`},
		"most of nine":          {lsps(9), lsps(1), ""},
		"half of ten":           {lsps(10), lsps(5), ""},
		"over half of ten":      {lsps(10), lsps(4), "6 of 10 monitored paths"},
		"many":                  {lsps(20), lsps(1), `lsp "l17" and 11 more`},
		"nothing was":           {"network: {nodes: [{name: a}]}", "{}", ""},
		"renamed":               {lsps(10), strings.ReplaceAll(lsps(10), "name: l", "name: m"), ""},
		"swapped for others":    {lsps(10), "network: {lsps: " + entries(lsp, 11, 20) + "}", "all 10"},
		"no longer monitored":   {lsps(2), strings.ReplaceAll(lsps(2), "to: b", "to: b, monitored: false"), "all 2"},
		"all disabled":          {lsps(4), disabled(lsps(4)), `all 4 monitored paths, counting 4 set admin-down: lsp "l1"`},
		"the rest disabled":     {lsps(4), disabled(lsps(1)), "all 4 monitored paths, counting 1 set admin-down"},
		"renamed and disabled":  {lsps(2), strings.ReplaceAll(disabled(lsps(2)), "name: l", "name: m"), "all 2"},
		"one disabled":          {lsps(2), strings.Replace(lsps(2), "to: b", "to: b, admin-down: true", 1), ""},
		"the last enabled one":  {strings.Replace(lsps(2), "to: b", "to: b, admin-down: true", 1), disabled(lsps(1)), `the only monitored path: lsp "l2"`},
		"enabled again":         {disabled(lsps(2)), lsps(2), ""},
		"still disabled":        {disabled(lsps(2)), disabled(lsps(2)), ""},
		"disabled, then wiped":  {disabled(lsps(2)), "{}", "all 2"},
		"a mesh is disabled":    {mesh("core", 4), mesh("core, admin-down: true", 4), "all 12"},
		"a tree is disabled":    {"network: {trees: [{name: tv, tails: [{node: a}]}]}", "network: {trees: [{name: tv, tails: [{node: a}], admin-down: true}]}", `tree "tv"`},
		"sessions are disabled": {router(instance("main", sessions(2))), router(instance("main", strings.ReplaceAll(sessions(2), "dest-addr", "admin-down: true, dest-addr"))), "all 2"},
		"a mesh loses half":     {mesh("core", 4), mesh("core", 3), ""},
		"a mesh loses most":     {mesh("core", 4), mesh("core", 2), `10 of 12 monitored paths: lsp "core:n1:n3"`},
		"a mesh is renamed":     {mesh("core", 4), mesh("backbone", 4), ""},
		"trees and wires":       {"network: {trees: [{name: tv, tails: [{node: a}]}], pseudowires: [{name: red}]}", "{}", `tree "tv", pseudowire "red"`},
		"a router's own":        {router(instance("main", sessions(2)), instance("controller", sessions(9))), router(instance("controller", sessions(9))), "all 2"},
		"another instance":      {router(instance("main", sessions(2))), router(instance("other", sessions(2))), ""},
		"an open egress":        {router(instance("main", egress)), router(), `egress "main"`},
		"all but an open one":   {router(instance("main", egress+", "+sessions(1))), router(instance("main", egress)), `single-hop session "eth1 192.0.2.1"`},
		"a controller's alone":  {router(instance("controller", sessions(9))), router(), ""},
	} {
		r := MassRemoval(parse(t, c.before).Root, parse(t, c.after).Root)
		if (r == nil) != (c.want == "") || r != nil && !strings.Contains(r.String(), c.want) {
			t.Errorf("%s: got %v, want %q", name, r, c.want)
		}
	}
}

func TestWarnings(t *testing.T) {
	now := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	got := Warnings(parse(t, `network:
  profiles:
    - {name: a, interval: 50m}
    - {name: b, interval: 50s}
    - {name: c, interval: 1ms}
    - {name: d, multiplier: 255}
    - {name: e, multiplier: 1, verify-interval: 60m}
    - {name: usual, interval: 3.3ms}
    - {name: slow, interval: 10s, multiplier: 5, verify-interval: 0s}
  links:
    - {name: l, maintenance: {reason: optics}}
  nodes:
    - {name: n, maintenance: {until: "2031-01-01T00:00:00Z"}}
    - {name: planned, maintenance: {from: "2031-01-01T00:00:00Z", until: "2031-01-02T00:00:00Z"}}
    - {name: past, maintenance: {until: "2029-01-01T00:00:00Z"}}
    - {name: far, maintenance: {until: "9999-01-01T00:00:00Z"}}
  key-chains:
    - {name: old, keys: [{id: 1, send: {until: "2029-01-01T00:00:00Z"}}, {id: 2, send: {from: "2031-01-01T00:00:00Z"}}]}
    - {name: rolled, keys: [{id: 1, send: {until: "2029-01-01T00:00:00Z"}}, {id: 2}]}
`), now)
	got = append(got, Warnings(parse(t, router(instance("main",
		"mpls: {egress: {enabled: true}, ingress-session: [{name: a, min-interval: 50m}, {name: b, desired-min-tx-interval: 1000, required-min-rx-interval: 1000}, {name: usual}]}"))), now)...)
	want := []string{
		`profile "a": interval: 50m is in minutes, so a fault would go unseen for 150 minutes; did you mean 50ms? (f:3)`,
		`profile "b": interval: at 50 seconds, a fault would go unseen for 2 minutes; check the unit (f:4)`,
		`profile "c": interval: at 1ms, a delay of 3ms takes a healthy session down; check the unit (f:5)`,
		`profile "d": multiplier: with 255, a fault would go unseen for 76 seconds (f:6)`,
		`profile "e": multiplier: with 1, a single lost packet takes a session down (f:7)`,
		`profile "e": verify-interval: a path to the wrong router would go unseen for 60 minutes; check the unit (f:7)`,
		`link "l": maintenance: it has no end, so it silences incidents until it is removed; give it an until (f:11)`,
		`node "far": maintenance: until: it silences incidents until the year 9999; check the date (f:16)`,
		`node "n": maintenance: until: it silences incidents for 365 days; check the date (f:13)`,
		`node "past": maintenance: until: it has passed, so nothing is silenced; check the date, or remove the maintenance (f:15)`,
		`key-chain "old": none of its keys may be sent now, so sessions that use it are down; check the dates (f:18)`,
		`control-plane-protocol "main": ingress-session "a": min-interval: 50m is in minutes, so a fault would go unseen for 150 minutes; did you mean 50ms? (f:1)`,
		`control-plane-protocol "main": ingress-session "b": desired-min-tx-interval: at 1ms, a delay of 3ms takes a healthy session down; check the unit (f:1)`,
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got)\n%s", diff)
	}
}
