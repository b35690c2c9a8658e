package compile_test

import (
	"maps"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// pinned gives "plain" a reverse path, and adds the LSPs from pe3 to pe1 that are listed.
func pinned(reverse string, back ...string) []string {
	lsps := "  lsps:"
	for _, fields := range back {
		lsps += "\n    - {from: pe3, to: pe1, next-hop: 198.51.100.7, monitored: false, " + fields + "}"
	}
	return []string{"name: plain,", "name: plain, " + reverse + ",", "  lsps:", lsps}
}

const (
	coRoutedBack = "name: back, labels: 201, hops: [p1-pe3, pe1-p1], fec: {rsvp: {tunnel-id: 1, lsp-id: 1}}"
	spareBack    = "name: spare, labels: 202, hops: [p1-pe3, spare]"
)

func wantJSON(t *testing.T, n *yangtree.Node, want string) {
	t.Helper()
	if got := strings.ReplaceAll(string(n.JSON(false)), `"`, ""); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestReversePathsAreDerived(t *testing.T) {
	const rsvp = "fec:{rsvp:{endpoint:192.0.2.1,extended-tunnel-id:192.0.2.3,lsp-id:1,sender:192.0.2.3,tunnel-id:1}}"
	for reverse, want := range map[string]string{
		"reverse: co-routed":                 "[{preference:1," + rsvp + "}]",
		"reverse: [spare, co-routed]":        "[{preference:1,fec:{ldp:192.0.2.1/32}},{preference:2," + rsvp + "}]",
		"reverse: back, reverse-as: tunnel":  "[{preference:1,any-lsp:true," + rsvp + "}]",
		"reverse: spare, reverse-as: labels": "[{preference:1,labels:202}]",
	} {
		c := compiled(pinned(reverse, coRoutedBack, spareBack)...)
		l := c.lsp("plain")
		wantJSON(t, l.ingress.Child("reverse-path"), want)
		if explicit := l.binding.Child("allow-explicit") != nil; explicit != strings.Contains(reverse, "labels") {
			t.Errorf("%s: the binding is\n%s", reverse, l.binding.YAML())
		}
		if c.Routers()["pe3"].At(entryPath("return-path", "back")) == nil || c.Routers()["pe3"].At(entryPath("ingress-session", "back")) != nil {
			t.Errorf("pe3 gets:\n%s", c.Routers()["pe3"].YAML())
		}
	}
}

func TestAForwardLSPFollowsItsReverse(t *testing.T) {
	c := compiled(pinned("reverse: co-routed", coRoutedBack)...)
	for _, back := range [][]string{
		{strings.Replace(coRoutedBack, "lsp-id: 1", "lsp-id: 2", 1)},
		{coRoutedBack, "name: aback, labels: 203, hops: [p1-pe3, pe1-p1]"},
	} {
		replacements := pinned("reverse: co-routed", back...)
		change := must(c.Plan(intent(replacements...).Root))
		if c.Adopt(change); changedLSPs(change)["plain"] == nil || !maps.EqualFunc(c.Routers(), compiled(replacements...).Routers(), yangtree.Equal) {
			t.Errorf("with %q, pe1 gets:\n%s", back, c.Routers()["pe1"].YAML())
		}
	}
}

func TestReversePathsThatAreRefused(t *testing.T) {
	for want, replacements := range map[string][]string{
		`no LSP from "pe3" to "pe1" has its hops reversed`:       pinned("reverse: co-routed", spareBack),
		`lsp "back" is not defined`:                              pinned("reverse: back"),
		`"tunnel" leads from "pe2" to "pe1", and not from the`:   pinned("reverse: tunnel"),
		`"plain" leads from "pe1" to "pe3", and not from the`:    pinned("reverse: plain"),
		`could not tell lsp "spare" from "twin"`:                 pinned("reverse: spare", spareBack, "name: twin, labels: 203"),
		`lsp "spare" has no tunnel`:                              pinned("reverse: spare, reverse-as: tunnel", spareBack),
		"they need a session over IPv6":                          pinned(`reverse-segments: "2001:db8::9"`),
		"give either these or reverse":                           pinned(`reverse: spare, reverse-segments: "2001:db8::9"`, spareBack),
		"mean nothing without a reverse path":                    pinned("routed-fallback: true"),
		"so one must be asked for":                               pinned("reverse: spare, reply-mode: none", spareBack),
		"it is not monitored":                                    pinned("reverse: spare, monitored: false", spareBack),
		"with multipath they are learned":                        pinned("multipath: {}"),
		"it chooses the destination itself":                      append(pinned("multipath: {}, destination: 127.0.0.9"), "[pe1-p1, p1-pe3]", "[pe1-p1]"),
		"mpls-in-udp needs a label":                              append(pinned("mpls-in-udp: true"), `"101"`, "implicit-null"),
		`fec: vpn: it is not a route distinguisher`:              pinned("fec: {vpn: {rd: blue, prefix: 10.0.0.0/8}}"),
		"it needs local and remote of one family":                pinned("fec: {sr-adjacency: {local: 198.51.100.1}}"),
		"are router IDs with ospf, system IDs with isis, and le": pinned("fec: {sr-adjacency: {kind: parallel, igp: isis, advertising-node: 192.0.2.1, receiving-node: 192.0.2.3}}"),
	} {
		for _, each := range []*compiler{newCompiler(), compiled(pinned("reverse: co-routed", coRoutedBack)...), compiled(pinned("reverse: spare", spareBack)...)} {
			if _, err := each.Plan(intent(replacements...).Root); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
	}
}

func TestFECsTakeTheirDefaultsFromTheEnds(t *testing.T) {
	for given, want := range map[string]string{
		"pwid: {id: 4000000000}": "{pwid:{id:4000000000,remote:192.0.2.3,sender:192.0.2.1}}",
		"generalized-pwid: {}":   "{generalized-pwid:{remote:192.0.2.3,sender:192.0.2.1}}",
		"static: {lsp-id: 1}":    "{static:{destination:{node-id:192.0.2.3},lsp-id:1,source:{node-id:192.0.2.1}}}",
		"sr-prefix: {igp: isis}": "{sr-prefix:{igp:isis,prefix:192.0.2.3/32}}",
	} {
		l := compiled(pinned("fec: {" + given + "}, outer-fecs: [{position: 1}]")...).lsp("plain")
		for _, entry := range []*yangtree.Node{l.ingress, l.binding} {
			wantJSON(t, entry.Child("fec"), want)
			wantJSON(t, entry.Child("outer-fecs"), "[{position:1,fec:{ldp:192.0.2.3/32}}]")
		}
	}
}
