package compile_test

import (
	"fmt"
	"maps"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// meshed adds a mesh on line 23 to some replacements.
func meshed(leaves string, replacements ...string) []string {
	return append(replacements, "  lsps:", "  meshes:\n    - {name: core, "+leaves+"}\n  lsps:")
}

func expectLeaves(t *testing.T, entry *yangtree.Node, pairs ...string) {
	t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		if got := entry.At(yangtree.MustPath(pairs[i])).Value(); got != pairs[i+1] || entry == nil {
			t.Errorf("%s is %q, want %q, in:\n%s", pairs[i], got, pairs[i+1], entry.YAML())
		}
	}
}

func TestLabelsMayBeLeftToTheKernel(t *testing.T) {
	const plain = `labels: "101", hops: [pe1-p1, p1-pe3]`
	for leaves, want := range map[string][]string{
		"table: 7":                              {"/table", "7", "/interface", "", "/next-hop", ""},
		"hops: [pe1-p1, p1-pe3]":                {"/interface", "eth1", "/next-hop", "198.51.100.1"},
		"monitored: false, table: 7":            {"/table", "7"},
		"multipath: {}, mpls-in-udp: false":     {"/next-hop", ""},
		"interface: eth9, fec: {sr-prefix: {}}": {"/interface", "eth9", "/fec/sr-prefix/prefix", "192.0.2.3/32"},
	} {
		l := compiled(plain, leaves).lsp("plain")
		expectLeaves(t, l.ingress, append(want, "/labels", "")...)
		// Whatever rides on it is told so, whether or not it is monitored.
		const wire = "  pseudowires: [{name: w, a: {node: pe1, label: 20, lsp: plain}, z: {node: pe3, label: 21}}]\n  lsps:"
		_, err := newCompiler().Plan(intent(plain, leaves, "  lsps:", wire).Root)
		if !strings.Contains(fmt.Sprint(err), "only the kernel of") || l.Spec != nil && !l.Kernel {
			t.Errorf("%s: it does not follow the kernel", leaves)
		}
	}
	// An IPv6 route has no IPv4 next hop.
	l := compiled("to: pe3, "+plain, `to: pe2, fec: {ldp: "2001:db8::2/128"}, hops: [pe1-p1, p1-pe2]`).lsp("plain")
	expectLeaves(t, l.ingress, "/interface", "eth1", "/next-hop", "")
}

func TestAMeshHasAnLSPForEachPairThatCanBeMonitored(t *testing.T) {
	c := compiled(meshed("nodes: [pe2, vendor, p1], fec: sr-prefix, table: 7, multipath: {}, profile: fast", "{name: p1}", "{name: p1, addresses: [192.0.2.8]}")...)
	if got := strings.Join(sortedKeys(c.specs), " "); got != "core:p1:pe2 core:pe2:p1 core:pe2:vendor core:vendor:pe2 inbound plain tunnel" {
		t.Errorf("got %s", got)
	}
	out := c.lsp("core:pe2:vendor")
	expectLeaves(t, out.ingress, "/fec/sr-prefix/prefix", "192.0.2.9/32", "/table", "7", "/labels", "", "/desired-min-tx-interval", "3300")
	expectLeaves(t, c.lsp("core:vendor:pe2").binding, "/fec/sr-prefix/prefix", "192.0.2.2/32", "/ingress-addr", "192.0.2.9")
	if err := yangtree.Validate(nil, c.Routers()["pe2"]); err != nil || !out.Multipath || out.Mesh != "core" {
		t.Errorf("%v: %+v", err, out.Path)
	}
	six := compiled(meshed("nodes: [pe1, pe2], family: ipv6, admin-down: true")...).lsp("core:pe1:pe2")
	expectLeaves(t, six.ingress, "/fec/ldp", "2001:db8::2/128", "/source-addr", "2001:db8::1", "/admin-down", "true")
}

func TestMeshesCompileStepByStepAsAfresh(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c := newCompiler()
		for range 3 {
			nodes := rapid.SliceOfNDistinct(rapid.SampledFrom([]string{"pe1", "pe2", "pe3"}), 2, 3, rapid.ID).Draw(t, "nodes")
			mesh := "nodes: [" + strings.Join(nodes, ", ") + "]" + rapid.SampledFrom([]string{"", ", table: 7", ", fec: sr-prefix"}).Draw(t, "leaves")
			replacements := rapid.SampledFrom([][]string{
				meshed(mesh),
				meshed(mesh, "192.0.2.3]", "192.0.2.33]"),
				meshed(mesh, `, agent: "pe2.example:9339"`, ""),
				meshed(mesh, "  profiles:", "  profiles:\n    - {name: default, authentication: {key-chain: core}}"),
				{"name: plain", `name: "core:pe1:pe2"`},
			}).Draw(t, "intent")
			c.Adopt(must(c.Plan(intent(replacements...).Root)))
			if fresh := compiled(replacements...); !maps.EqualFunc(c.Routers(), fresh.Routers(), yangtree.Equal) || !reflect.DeepEqual(c.specs, fresh.specs) {
				t.Fatal("they differ")
			}
		}
	})
}

func TestKernelAndMeshRefusals(t *testing.T) {
	const labels, back = `labels: "101", `, "  lsps:\n    - {name: back, from: pe3, to: pe1}"
	long := strings.Repeat("x", 120)
	for want, replacements := range map[string][]string{
		"only for an ldp, bgp, generic or sr-prefix FEC":                      {"labels: 102/explicit-null, ", ""},
		`"plain": table: it says where to find`:                               {labels, labels + "table: 7, "},
		"mpls-in-udp: it does not go with labels from":                        {labels, "mpls-in-udp: true, "},
		"entropy-label: it does not go with":                                  {labels, "entropy-label: 99, "},
		"outer-fecs: it does not go with":                                     {labels, "outer-fecs: [{position: 1, fec: {ldp: 192.0.2.7/32}}], "},
		`reverse-as: only the kernel of "pe3" knows the labels of lsp "back"`: {"  lsps:", back, labels, labels + "reverse: [back], reverse-as: labels, "},
		`could not tell lsp "back" from "other"`:                              {"  lsps:", back + "\n    - {name: other, from: pe3, to: pe1, table: 7}", labels, labels + "reverse: [back], "},
		"and a pseudowire needs them":                                         {"  lsps:", "  pseudowires: [{name: w, a: {node: pe1, label: 20, lsp: plain}, z: {node: pe3, label: 21, lsp: back}}]\n" + back},
		"and a tail needs them": {"  lsps:", "  trees: [{name: t, head: pe1, links: [pe1-p1, p1-pe3], labels: 30, tails: [{node: pe3, notify-via: back}],\n" +
			"    fec: {rsvp: {p2mp-id: 1, tunnel-id: 1, lsp-id: 1}}}]\n" + back},

		`mesh "core": nodes: node "p1" has no address to make a FEC from (network.yaml:23)`: meshed("nodes: [pe1, p1]"),
		`node "pe3" has no IPv6 address`:               meshed("nodes: [pe1, pe3], family: ipv6"),
		"none of them has an agent":                    meshed("nodes: [vendor, pe2]", `, agent: "pe2.example:9339"`, ""),
		`named "core:pe1:pe2", as an entry of lsps is`: meshed("nodes: [pe1, pe2]", "name: plain", `name: "core:pe1:pe2"`, "192.0.2.2,", "192.0.2.22,"),
		"has more than 128 characters":                 meshed("nodes: [pe1, "+long+"]", "{name: p1}", "{name: p1}\n    - {name: "+long+", addresses: [192.0.2.8]}"),
		`as one of mesh "core" is`: meshed("nodes: [pe2, \"x:pe1\"]}\n    - {name: \"core:x\", nodes: [pe1, pe2]",
			"{name: p1}", "{name: p1}\n    - {name: \"x:pe1\", addresses: [192.0.2.8]}"),
		`mesh "core": lsp "core:pe1:pe3": egress "pe3" cannot tell it from lsp "plain"`: meshed("nodes: [pe1, pe3], profile: fast"),
	} {
		document := intent(replacements...)
		if _, err := compiled(meshed("nodes: [pe1, pe2]")...).Plan(document.Root); !strings.Contains(fmt.Sprint(document.Locate(err)), want) {
			t.Errorf("got %v, want %q", document.Locate(err), want)
		}
	}
	_, err := compiled(meshed("nodes: [pe1, pe2]")...).Plan(intent(meshed("nodes: [pe1, pe2]", "name: plain", `name: "core:pe1:pe2"`)...).Root)
	if want := `lsp "core:pe1:pe2": an LSP of mesh "core" has the same name`; !strings.Contains(fmt.Sprint(err), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}
