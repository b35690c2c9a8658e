package translate_test

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestReversePathsAndOuterFECsAreInTheOrderOfTheirNumbers(t *testing.T) {
	c := translated(t, file(oneKey, "mpls: {ingress-session: [{"+someLSP+`,
	  reverse-path: [{preference: 10, labels: 16/17}, {preference: 9, fec: {bgp: 192.0.2.1/32}}],
	  outer-fecs: [{position: 10, fec: {nil: 0}}, {position: 9, fec: {generic: 192.0.2.9/32}}]}],
	  egress-limits: {allow-from: [192.0.2.0/24]}, reverse-paths: {allow-explicit: true, segment-list-type: 31743}}`))
	want(t, c.Ingress["x"].Reverse, []lspping.Path{{FECs: []lspping.FEC{lspping.BGP{Prefix: netip.MustParsePrefix("192.0.2.1/32")}}}, {Labels: mpls.Stack{16, 17}}})
	want(t, c.Ingress["x"].Outer, []lspping.FEC{lspping.Generic{Prefix: netip.MustParsePrefix("192.0.2.9/32")}, lspping.Nil{}})
	want(t, c.AllowFrom, []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")})
	want(t, c.Reverse, spec.ReverseSettings{Policy: spec.ReversePolicy{AllowExplicit: true}, MaxSubTLVs: 128, Codes: lspping.CodePoints{Labels: 31740, Segments: 31743}})
}

func TestRefusalsOfPaths(t *testing.T) {
	with := func(fields string) string { return "ingress-session: [{" + someLSP + ", " + fields + "}]" }
	back := func(fields string) string { return with("reverse-path: [{preference: 1, " + fields + "}]") }
	for content, cause := range map[string]string{
		back(""): "just one of fec, labels and segments",
		back("labels: 16, fec: {ldp: 192.0.2.1/32}"):                          "just one of",
		back(`segments: "2001:db8::9"`):                                       "need a session over IPv6",
		back("fec: {ldp: 192.0.2.1/32}, any-lsp: true"):                       "only rsvp and static",
		with("reply-mode: none, reverse-path: [{preference: 1, labels: 16}]"): "one must be asked for",
		with("multipath: {}, destination: 127.0.0.2"):                         "chooses the destination itself",
		"reverse-paths: {label-stack-type: 3}":                                "neither may be that of a FEC",
		"transit: [{label: 16, downstream: [{name: a, labels: 17}]}]":         "no next-hop",
	} {
		if _, err := new(translator).Config(parse(t, file(oneKey, "mpls: {"+content+"}"))); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s: got %v, want %q", content, err, cause)
		}
	}

	segments := ""
	for _, c := range "123456789abcdefg" {
		segments += `"2001:db8::` + strings.Replace(string(c), "g", "10", 1) + `", `
	}
	doc, err := schema.Router().ParseFile("f", []byte(file(oneKey, "mpls: {"+back("segments: ["+segments+`"2001:db8::11"]`)+"}")))
	if err == nil {
		err = yangtree.Validate(nil, doc.Root)
	}
	if err == nil || !strings.Contains(err.Error(), "at most 16 entries under segments") {
		t.Errorf("17 segments: got %v", err)
	}
}

func TestRFC9612_3_1_NoTreeCanBeAskedForAsAReversePath(t *testing.T) {
	text := file(oneKey, "mpls: {ingress-session: [{"+someLSP+", reverse-path: [{preference: 1, fec: {mldp: {lsp-id: 7}}}]}]}")
	if _, err := schema.Router().ParseFile("f", []byte(text)); err == nil || !strings.Contains(err.Error(), "mldp") {
		t.Errorf("got %v", err)
	}
}
