package translate_test

import (
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind/tree"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

const (
	someTree = "name: x, fec: {root: 192.0.2.1, mldp: {lsp-id: 7}}"
	someHead = someTree + ", branch: [{name: b, labels: 500, next-hop: 198.18.0.1}]"
	someTail = someTree + ", labels: 500"
)

func TestHeadsAndTails(t *testing.T) {
	c := translated(t, file(oneKey, `mpls: {
	  multipoint-head: [{`+someHead+`, encapsulation: gach, entropy-label: 4711, active-tails: true, tail: [{address: 192.0.2.2, return-label: 700}]}],
	  multipoint-tail: [{name: y, fec: {root: "2001:db8::1", sr: {tree-id: 1, instance-id: 2}}, labels: 500/600, bootstrap: static, active: true,
	    head: [{address: "2001:db8::1", discriminator: 9}], return-path: {labels: 700, next-hop: 198.18.0.1}}],
	  bgp: {as: 65001, router-id: 192.0.2.1, neighbors: [{address: 192.0.2.9}]}}`))
	push := func(label, entropy mpls.Label) spec.Path {
		return spec.Path{Push: frame.Push{Labels: mpls.Stack{label}, TrafficClass: 6, Entropy: entropy}, Labels: label.String(), NextHop: addr("198.18.0.1")}
	}
	want(t, c.Heads["x"], &tree.Head{
		Spec: tree.Spec{
			Params: spec.Params{Instance: "a", DesiredMinTx: time.Second, Multiplier: 3}, Notify: true,
			FEC: lspping.MLDP{Root: addr("192.0.2.1"), Opaque: "\x01\x00\x04\x00\x00\x00\x07"},
		},
		Branches: []spec.Path{push(500, 4711)}, Bare: true, BootstrapInterval: 5 * time.Second, VerifyInterval: time.Minute, VerifyJitter: time.Second,
		Tails: []netip.Addr{addr("192.0.2.2")}, Returns: map[mpls.Label]netip.Addr{700: addr("192.0.2.2")},
	})
	want(t, c.Tails["y"], &tree.Tail{
		Spec: tree.Spec{
			Params: spec.Params{Instance: "a", Multiplier: 3}, Notify: true, Bootstrap: tree.ByConfig,
			FEC: lspping.SRTree{Root: addr("2001:db8::1"), TreeID: 1, InstanceID: 2},
		},
		Name: "y", Labels: mpls.Stack{500, 600}, Heads: map[netip.Addr]bfd.Discriminator{addr("2001:db8::1"): 9}, Return: new(push(700, 0)),
	})
	want(t, c.BGP, &tree.BGP{AS: 65001, RouterID: addr("192.0.2.1"), Neighbors: []tree.BGPNeighbor{{Address: addr("192.0.2.9"), AS: 65001, Port: 179}}})
}

func TestTreeRefusals(t *testing.T) {
	head := func(fields string) string { return "multipoint-head: [{" + fields + "}]" }
	tail := func(fields string) string { return "multipoint-tail: [{" + fields + "}]" }
	another := strings.NewReplacer("name: x", "name: w")
	for text, cause := range map[string]string{
		head(strings.Replace(someHead, "root: 192.0.2.1, ", "", 1)):                                           "it needs a root",
		head(strings.Replace(someHead, "500", "implicit-null", 1)):                                            "needs an ordinary label",
		head(someHead + ", bootstrap: static"):                                                                "needs a discriminator",
		head(someHead + ", bootstrap: bgp"):                                                                   "each need the other",
		head(someHead + ", bootstrap: bgp, bgp-prefix: 192.0.2.1/32"):                                         "no bgp is configured",
		head(someHead + ", desired-min-tx-interval: 50"):                                                      "too short",
		head(someHead + `, tail: [{address: "2001:db8::2"}]`):                                                 "of the head's family",
		head(someHead + ", tail: [{address: 192.0.2.2, other-addresses: [127.0.0.1]}]"):                       "not a routable address",
		head(someHead + ", tail: [{address: 192.0.2.2, other-addresses: [192.0.2.3]}, {address: 192.0.2.3}]"): "of tail 192.0.2.3 too",
		tail(someTree + ", labels: explicit-null"):                                                            "needs an ordinary label",
		tail(someTail + ", bootstrap: static"):                                                                "needs a head",
		tail(someTail + ", head: [{address: 192.0.2.1, discriminator: 1}]"):                                   "each need the other",
		tail(someTail + ", return-path: {labels: 700}"):                                                       "not active",
		tail(someTail + "}, {" + another.Replace(someTail)):                                                   "label 500 is also given",
		head(someHead + ", discriminator: 1}, {discriminator: 1, " + another.Replace(someHead)):               "discriminator 1 is also given",
	} {
		_, err := new(translator).Config(parse(t, file(oneKey, "mpls: {"+text+"}")))
		if err == nil || !strings.Contains(err.Error(), cause) || !strings.Contains(err.Error(), `"x"`) {
			t.Errorf("%s\ngot %v\nwant %q", text, err, cause)
		}
	}
}
