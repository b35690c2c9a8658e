package compile_test

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// intent returns testdata/network.yaml, with pairs of old and new text replaced.
func intent(replacements ...string) *yangtree.Document {
	text := strings.NewReplacer(replacements...).Replace(string(must(os.ReadFile("testdata/network.yaml"))))
	return must(schema.Network().ParseFile("network.yaml", []byte(text)))
}

func compiled(replacements ...string) *compiler {
	c := newCompiler()
	c.Adopt(must(c.Plan(intent(replacements...).Root)))
	return c
}

func TestBothEndsAreDerived(t *testing.T) {
	c := compiled()
	want := must(schema.Router().ParseFile("pe1.yaml", must(os.ReadFile("testdata/pe1.yaml")))).Root
	if got := c.Routers()["pe1"]; !yangtree.Equal(got, want) {
		t.Errorf("pe1 gets:\n%s", got.YAML())
	}
	if got := sortedKeys(c.Routers()); !slices.Equal(got, []string{"pe1", "pe2", "pe3"}) {
		t.Errorf("routers %v", got)
	}
	for name, config := range c.Routers() {
		if err := yangtree.Validate(nil, config); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
	if c.Routers()["pe3"].Child("key-chains") != nil {
		t.Error("pe3 gets keys that it does not use")
	}
	hops := []network.Hop{{Link: "p1-pe2", From: "pe2", To: "p1"}, {Link: "pe1-p1", From: "p1", To: "pe1"}}
	if got := c.lsp("tunnel").Hops; !slices.Equal(got, hops) {
		t.Errorf("hops %v", got)
	}
}

func TestAdminDownGoesToAManagedIngress(t *testing.T) {
	l := compiled(`"101",`, `"101", admin-down: true,`).lsp("plain")
	if l.ingress.Child("admin-down").Value() != "true" || l.binding.Child("admin-down") != nil {
		t.Errorf("ingress:\n%s\nbinding:\n%s", l.ingress.YAML(), l.binding.YAML())
	}
}

// changes are sound, alone and together.
var changes = []struct{ old, new, paths, routers string }{
	{`labels: "101"`, `labels: "111"`, "plain", "pe1 pe3"},
	{"name: plain,", "name: plain, description: text,", "", ""},
	{"198.51.100.1", "198.51.100.3", "plain", "pe1 pe3"},
	{"interval: 3.3ms", "interval: 1s", "tunnel", "pe1 pe2"},
	{"  profiles:", "  profiles:\n    - {name: default, authentication: {key-chain: core}}", "inbound plain", "pe1 pe3"},
	{"secret: first", "secret: other", "", "pe1 pe2"},
	{"profile: fast,", "", "tunnel", "pe1 pe2"},
	{"192.0.2.3]", "192.0.2.33]", "plain", "pe1 pe3"},
	{`, agent: "pe2.example:9339"`, "", "tunnel", "pe1"},
	{"pe3.example", "elsewhere.example", "", "pe3"},
	{"{name: pe1,", "{name: pe1, vrf: core,", "", "pe1"},
	{"    - {name: inbound", "    #", "inbound", "pe1"},
	{"  lsps:", "  lsps:\n    - {name: back, from: pe3, to: pe1, labels: 103, next-hop: 198.51.100.7, monitored: false}", "back", "pe1 pe3"},
}

func TestOnlyWhatAChangeTouchesIsCompiled(t *testing.T) {
	for _, c := range changes {
		change := must(compiled().Plan(intent(c.old, c.new).Root))
		paths, routers := strings.Join(sortedKeys(changedLSPs(change)), " "), strings.Join(sortedKeys(change.Routers), " ")
		if paths != c.paths || routers != c.routers {
			t.Errorf("%q to %q changes paths %q and routers %q", c.old, c.new, paths, routers)
		}
	}
}

func TestCompilingStepByStepEqualsCompilingAfresh(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		c := newCompiler()
		for range 4 {
			var replacements []string
			for _, change := range changes {
				if rapid.Bool().Draw(t, change.old) {
					replacements = append(replacements, change.old, change.new)
				}
			}
			c.Adopt(must(c.Plan(intent(replacements...).Root)))
			if !maps.EqualFunc(c.Routers(), compiled(replacements...).Routers(), yangtree.Equal) {
				t.Fatal("the routers' configs differ")
			}
		}
	})
}

func TestRefusals(t *testing.T) {
	const twin = "  lsps:\n    - {name: twin, "
	for _, c := range []struct{ old, new, want string }{
		{"[pe1-p1, p1-pe3]", "[pe1-p1, p1-p9]", `lsp "plain": hop 2: link "p1-p9" is not defined (network.yaml:23)`},
		{"[pe1-p1, p1-pe3]", "[p1-pe3]", `hop 1: link "p1-pe3" joins "p1" and "pe3", but the path is at "pe1"`},
		{"[pe1-p1, p1-pe3]", "[pe1-p1, p1-pe2]", `they end at "pe2", and not at the egress "pe3"`},
		{"[pe1-p1, p1-pe3]", "[pe1-p1, spare]", `hop 2: link "spare" leads back to "pe1"`},
		{"from: pe1, to: pe3", "from: pe3, to: pe3", "it ends where it starts"},
		{"from: vendor, to: pe1", "from: vendor, to: p1", "nothing could monitor it"},
		{`"101"`, `"1048576"`, "labels go up to 1048575"},
		{`"101"`, `"101/13"`, "label 13 is reserved"},
		{"egress-labels: explicit-null", `egress-labels: "7"`, "egress-labels: label 7 is reserved"},
		{`"101",`, `"101", next-hop: 224.0.0.2,`, "not the unicast address of a neighbour"},
		{`"101",`, `"101", destination: 192.0.2.3,`, "could be forwarded"},
		{`"101",`, `"101", destination: "::1",`, "::1 is not IPv4"},
		{`"101",`, `"101", fec: {ldp: "2001:db8::3/128"},`, `its FEC is IPv6, and node "pe3" has no such address`},
		{", interface: eth2", "", "next hop fe80::1 is link-local"},
		{"tunnel-id: 7", "sender: 192.0.2.2, tunnel-id: 7", "must be of one address family"},
		{`, "2001:db8::2"`, "", `it has no sender, and node "pe2" has no IPv6 address`},

		{"3.3ms", "999us", "shorter than the least"},
		{"3.3ms", "4295s", "longer than BFD can carry"},
		{"3.3ms", "99999999999h", "longer than BFD can carry"},
		{"3.3ms", "1.0005ms", "whole number of microseconds"},
		{"2m", "1.5s", "whole number of seconds"},
		{"secret: first", "accept: {}", "it needs one of secret, secret-hex"},
		{"secret: first", `secret: ""`, "the secret has 0 octets"},
		{"secret: first", "secret: twenty-one-characters", "the secret has 21 octets, and sha-1 takes 1 to 20"},
		{"de:ad", strings.Repeat("00:", 16) + "00", "the secret has 17 octets, and md5 takes 1 to 16"},
		{"send: {", `send: {from: "2030-01-01T00:00:00Z", `, "the key is never sent"},
		{"algorithm: md5", "algorithm: cleartext", `"fast": authentication`},

		{"  lsps:", twin + `from: pe1, to: pe3, labels: "9999", next-hop: 198.51.100.9, profile: fast}`, "their profiles must agree"},
		{"  lsps:", twin + "from: vendor, to: pe1}", "cannot hold only one of them admin-down"},

		{"a: {node: pe1}, z: {node: p1}", "a: {node: p1}, z: {node: p1}", `both ends are at node "p1"`},
		{"198.51.100.1", "127.0.0.1", `link "pe1-p1": z: address: 127.0.0.1 is not`},
		{"pe3.example:9339", "pe3.example", "is not HOST:PORT"},
		{"pe3.example:9339", "pe3.example:0", "has no port"},
		{"pe3.example:9339", ":9339", "neither an IP address nor a host name"},
		{"pe3.example:9339", "192.0.2.300:9339", "neither an IP address nor a host name"},
		{"pe3.example:9339", "0.0.0.0:9339", "not the address of one host"},
		{"pe3.example:9339", "PE1.example:9339", `node "pe1" has pe1.example:9339 too`},
		{"[192.0.2.9]", "[192.0.2.1]", `node "pe1" has 192.0.2.1 too`},
		{"[192.0.2.9]", `["fe80::9"]`, "not a routable unicast address"},
		{`addresses: [192.0.2.3], agent`, `description`, `it has no fec, and node "pe3" has no address`},
		{"name: duct", "name: spare", "has the same name"},
		{"name: p1}", "name: p1}\n    - {name: duct}", "has the same name"},
	} {
		// What is refused from scratch must be refused as a change too.
		for _, each := range []*compiler{newCompiler(), compiled()} {
			document := intent(c.old, c.new)
			if _, err := each.Plan(document.Root); err == nil || !strings.Contains(document.Locate(err).Error(), c.want) {
				t.Errorf("%q to %q: got %v, want %q", c.old, c.new, document.Locate(err), c.want)
			}
		}
	}
}

func TestTwinsThatAgreeAndNodesThatSwapAddressesAreAccepted(t *testing.T) {
	for _, replacements := range [][]string{
		{"  lsps:", "  lsps:\n    - {name: twin, from: pe1, to: pe3, labels: \"9999\", next-hop: 198.51.100.9, admin-down: true}"},
		{"192.0.2.3]", "192.0.2.9]", "192.0.2.9]", "192.0.2.3]"},
	} {
		if _, err := compiled().Plan(intent(replacements...).Root); err != nil {
			t.Error(err)
		}
	}
}

func TestRefusalIsBounded(t *testing.T) {
	lsps := "  lsps:"
	for i := range compile.MaxErrors + 5 {
		lsps += fmt.Sprintf("\n    - {name: bad%d, from: pe1, to: pe1}", i)
	}
	_, err := compiled().Plan(intent("  lsps:", lsps).Root)
	if len(yangtree.Errors(err)) != compile.MaxErrors+1 || !strings.HasSuffix(err.Error(), "and 5 more errors") {
		t.Errorf("got %v", err)
	}
}
