package compile_test

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const hostKey = "ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAABAgMEBQYHCAkKCwwNDg8QERITFBUWFxgZGhscHR4f"

// withForeign makes "vendor" a foreign router with an LSP each way, and then
// replaces pairs of old and new text in what it added.
func withForeign(replacements ...string) []string {
	replace := strings.NewReplacer(replacements...).Replace
	return []string{
		"[192.0.2.9]}", replace(`[192.0.2.9], netconf: {address: Vendor.example, user: ops, password: hush, host-key: "` + hostKey + `"}}`),
		"admin-down: true}", replace("admin-down: true}\n    - {name: outbound, from: pe1, to: vendor, labels: 109, next-hop: 198.51.100.1, profile: fast}"),
		"  lsps:", replace("  lsps:"),
	}
}

func TestAForeignRouterGetsItsEnds(t *testing.T) {
	c := compiled(withForeign()...)
	if got := c.Foreign("vendor"); got.Address != "vendor.example:830" || got.Login.Password != "hush" {
		t.Errorf("reached at %s", got.Address)
	}
	config := c.Routers()["vendor"]
	in, out := config.At(entryPath("ingress-session", "inbound")), config.At(entryPath("egress-binding", "outbound"))
	if in.Child("fec").Child("ldp").Value() != "192.0.2.1/32" || in.Child("admin-down").Value() != "true" ||
		out.Child("local-multiplier").Value() != "5" || config.At(chainPath("core")) == nil {
		t.Errorf("it gets:\n%s", config.YAML())
	}
	if binding := c.lsp("inbound").binding; binding == nil || binding.Child("admin-down") != nil {
		t.Error("the egress holds the session down too")
	}
}

func TestANodeBecomesForeignAndUnmanagedAgain(t *testing.T) {
	c := compiled()
	for _, replacements := range [][]string{withForeign(), withForeign("hush", "other"), nil} {
		change := must(c.Plan(intent(replacements...).Root))
		if c.Adopt(change); change.Nodes["vendor"] == nil || !maps.EqualFunc(c.Routers(), compiled(replacements...).Routers(), yangtree.Equal) {
			t.Errorf("with %q the routers' configs differ", replacements)
		}
	}
}

func TestWhatAForeignRouterCannotExpressIsRefused(t *testing.T) {
	const (
		in, out = "admin-down: true", "labels: 109"
		cannot  = `node "vendor" is a foreign router, and RFC 9314 cannot express `
	)
	for _, c := range []struct{ old, new, want string }{
		{in, "labels: 100", "labels: " + cannot + "this at an ingress"},
		{in, "next-hop: 198.51.100.1", "next-hop: " + cannot},
		{in, "entropy-label: 5000", "entropy-label: " + cannot},
		{in, "multipath: {}", "multipath: " + cannot},
		{in, "reverse: [outbound]", "reverse: " + cannot},
		{in, "fec: {rsvp: {tunnel-id: 1, lsp-id: 1}}", cannot + "a FEC of kind rsvp"},
		{in, "profile: fast", cannot + `the verify-interval of profile "fast"`},
		{out, out + ", egress-labels: 100", "egress-labels: " + cannot + "this at an egress"},
		{out, out + ", reverse: [inbound]", "reverse: " + cannot},
		{"next-hop: 198.51.100.1", "mpls-in-udp: true", cannot + "the end of a tunnel"},
		{"from: pe1", "from: p1", cannot + "the state of an egress"},
		{"  lsps:", "  lsps:\n    - {name: again, from: vendor, to: pe1}", "the session group of 192.0.2.1/32 is taken"},
		{"  lsps:", "  lsps:\n    - {name: slow, from: pe3, to: vendor, labels: 100, next-hop: 198.51.100.1}", cannot + "timers or keys for each LSP"},
		{"  lsps:", "  pseudowires: [{" + overL2TP + "}]\n  lsps:", cannot + "a pseudowire"},
		{"  lsps:", "  trees: [{name: t, head: vendor, fec: {mldp: {lsp-id: 1}}}]\n  lsps:", cannot + "a tree"},
		{"  lsps:", "  trees: [{name: t, head: pe1, fec: {mldp: {lsp-id: 1}}, labels: 500, links: [pe1-p1], tails: [{node: vendor}]}]\n  lsps:", cannot + "a tree"},
		{"netconf:", "bgp: {as: 64500}, netconf:", cannot + "a BGP speaker"},
		{"netconf:", `agent: "vendor.example:9339", netconf:`, "has an agent too"},
		{"Vendor.example", "0.0.0.0", "not the address of one host"},
		{hostKey, "SHA256:abc", "host-key is not one SSH public key"},
		{"password: hush, ", "", "it needs one of private-key, password"},
		{"password:", "private-key:", "private-key is not the text of an SSH private key"},
	} {
		for _, each := range []*compiler{newCompiler(), compiled(withForeign()...)} {
			_, err := each.Plan(intent(withForeign(c.old, c.new)...).Root)
			if err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "hush") {
				t.Errorf("%q to %q: got %v, want %q", c.old, c.new, err, c.want)
			}
		}
	}
}

func TestAForeignRouterIsOneNode(t *testing.T) {
	twin := []string{"{name: p1}", `{name: p1, netconf: {address: "vendor.example:830", user: u, password: p, host-key: "` + hostKey + `"}}`}
	if _, err := compiled().Plan(intent(slices.Concat(withForeign(), twin)...).Root); err == nil || !strings.Contains(err.Error(), "830 too") {
		t.Errorf("got %v", err)
	}
}
