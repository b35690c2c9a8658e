package translate_test

import (
	"net/netip"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind/all"
	"github.com/pathpulse/pathpulse/agent/internal/kind/ip"
	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp"
	"github.com/pathpulse/pathpulse/agent/internal/kind/pseudowire"
	"github.com/pathpulse/pathpulse/agent/internal/kind/tree"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/translate"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

var addr = netip.MustParseAddr

// file wraps the content of BFD instances, named a, b and so on, and of one key chain.
func file(keys string, instances ...string) string {
	text := "routing: {control-plane-protocols: {control-plane-protocol: ["
	for i, content := range instances {
		text += "{type: bfdv1, name: " + string(rune('a'+i)) + ", bfd: {" + content + "}},"
	}
	return text + "]}}\nkey-chains: {key-chain: [{name: k, " + keys + "}]}"
}

func parse(t *testing.T, text string) *yangtree.Node {
	t.Helper()
	doc, err := schema.Router().ParseFile("test.yaml", []byte(text))
	if err == nil {
		err = yangtree.Validate(schema.Router().Empty(), doc.Root)
	}
	if err != nil {
		t.Fatalf("%s\n%v", text, err)
	}
	return doc.Root
}

// flat is a config with the sections of all kinds side by side.
type flat struct {
	spec.Config
	IP          map[string]*ip.Spec
	Ingress     map[string]*lsp.Ingress
	Bindings    map[string]*lsp.Binding
	Returns     map[string]*spec.LSP
	OwnPrefixes *spec.Params
	Heads       map[string]*tree.Head
	Tails       map[string]*tree.Tail
	TreeLimits  tree.Limits
	Pseudowires map[string]*pseudowire.Spec
	BGP         *tree.BGP
}

// translator is a Translator for all kinds, whose configs are flat.
type translator struct{ last *translate.Translator }

func (t *translator) Config(root *yangtree.Node) (*flat, error) {
	if t.last == nil {
		t.last = translate.New(all.Kinds())
	}
	c, err := t.last.Config(root)
	if err != nil {
		return nil, err
	}
	lsps, trees := spec.Section[lsp.Config](c), spec.Section[tree.Config](c)
	return &flat{
		Config: spec.Config{KeyChains: c.KeyChains, Limits: c.Limits, AllowFrom: c.AllowFrom, Reverse: c.Reverse, Transit: c.Transit, Reported: c.Reported},
		IP:     spec.Section[ip.Config](c).Sessions, Pseudowires: spec.Section[pseudowire.Config](c).Pseudowires,
		Ingress: lsps.Ingress, Bindings: lsps.Bindings, Returns: lsps.Returns, OwnPrefixes: lsps.OwnPrefixes,
		Heads: trees.Heads, Tails: trees.Tails, TreeLimits: trees.Limits, BGP: trees.BGP,
	}, nil
}

func translated(t *testing.T, text string) *flat {
	t.Helper()
	config, err := new(translator).Config(parse(t, text))
	if err != nil {
		t.Fatal(err)
	}
	return config
}

const (
	oneKey  = "key: [{key-id: 1, crypto-algorithm: md5, key-string: {keystring: hunter2}}]"
	someLSP = "name: x, fec: {ldp: 192.0.2.2/32}, labels: 100, next-hop: 198.18.0.1"
)

func want[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestDefaultsAreFilledIn(t *testing.T) {
	c := translated(t, file(oneKey, `
	  ip-sh: {sessions: {session: [{interface: eth0, dest-addr: "FE80::1%eth0"}]}, interfaces: [{interface: eth0, authentication: {key-chain: k}}]},
	  ip-mh: {session-groups: {session-group: [{source-addr: 192.0.2.1, dest-addr: 192.0.2.2, rx-ttl: 250, min-interval: 50000}]}},
	  mpls: {egress: {enabled: true}, ingress-session: [{`+someLSP+`}],
	    egress-binding: [{name: y, labels: explicit-null/200, fec: {rsvp: {endpoint: "2001:db8::1", sender: "2001:db8::2", tunnel-id: 7, lsp-id: 1}}}]}`))

	base := spec.Params{Instance: "a", DesiredMinTx: time.Second, RequiredMinRx: time.Second, Multiplier: 3}
	keyed, quick := base, base
	keyed.Auth = spec.Auth{On: true, Chain: "k"}
	quick.DesiredMinTx, quick.RequiredMinRx = 50*time.Millisecond, 50*time.Millisecond
	tunnel := lspping.RSVP{Endpoint: addr("2001:db8::1"), Sender: addr("2001:db8::2"), ExtendedID: addr("2001:db8::2"), TunnelID: 7, LSPID: 1}

	want(t, c.IP["fe80::1 on eth0"], &ip.Spec{Params: keyed, Interface: "eth0", Dest: addr("fe80::1"), TxTTL: 255, RxTTL: 255, Keys: [2]string{"eth0", "fe80::1%eth0"}})
	want(t, c.IP["192.0.2.2 from 192.0.2.1"], &ip.Spec{
		Params: quick, Source: addr("192.0.2.1"), Dest: addr("192.0.2.2"), TxTTL: 255, RxTTL: 250, Keys: [2]string{"192.0.2.1", "192.0.2.2"},
	})
	want(t, c.Ingress["x"], &lsp.Ingress{
		Params: base, VerifyInterval: time.Minute, LSP: spec.LSP{
			FEC:  lspping.LDP{Prefix: netip.MustParsePrefix("192.0.2.2/32")},
			Path: spec.Path{Push: frame.Push{Labels: mpls.Stack{100}, TrafficClass: 6}, Labels: "100", NextHop: addr("198.18.0.1")},
		},
	})
	want(t, c.Bindings["y"], &lsp.Binding{
		Params: base, Name: "y", Labels: mpls.Stack{2, 200}, Match: lsp.Match{FEC: tunnel, Labels: "200", ExplicitNull: true},
	})
	want(t, c.OwnPrefixes, &base)
	want(t, c.Limits, spec.Limits{IngressEchoRate: 1000, EgressEchoRate: 5000, MaxEgressSessions: 65536, EgressHoldTime: 15 * time.Second})
}

func TestKeyLifetimes(t *testing.T) {
	c := translated(t, file(`accept-tolerance: {duration: 60}, key: [
	  {key-id: 2, crypto-algorithm: sha-1, key-string: {hexadecimal-string: "00:ff"},
	   lifetime: {send-accept-lifetime: {start-date-time: "2030-01-01T01:00:00+01:00", duration: 3600}}},
	  {key-id: 1, crypto-algorithm: cleartext, key-string: {keystring: pw},
	   lifetime: {send-lifetime: {end-date-time: "2030-01-01T00:00:00Z"}, accept-lifetime: {always: [null]}}}]`))
	start := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	first, second := bfd.Key{ID: 1, Type: bfd.SimplePassword, Secret: "pw"}, bfd.Key{ID: 2, Type: bfd.KeyedSHA1, Secret: "\x00\xff"}
	for offset, c2 := range map[time.Duration]struct {
		send   *bfd.Key
		accept []bfd.Key
	}{
		-61 * time.Second:          {&first, []bfd.Key{first}},
		-time.Minute:               {&first, []bfd.Key{first, second}},
		0:                          {&second, []bfd.Key{first, second}},
		time.Hour:                  {nil, []bfd.Key{first, second}},
		time.Hour + 60*time.Second: {nil, []bfd.Key{first}},
	} {
		keys := c.KeyChains["k"].At(start.Add(offset), false)
		want(t, keys.Send, c2.send)
		want(t, keys.Accept, c2.accept)
	}
}

func TestRefusalsNameTheObjectAndTheCause(t *testing.T) {
	ingress := func(fields string) string { return file(oneKey, "mpls: {ingress-session: [{"+fields+"}]}") }
	keyed := func(keys, more string) string {
		return file(keys, "mpls: {ingress-session: [{"+someLSP+", authentication: {key-chain: k"+more+"}}]}")
	}
	key := func(fields string) string { return keyed("key: [{"+fields+"}]", "") }
	const ldp, ok = "name: x, fec: {ldp: 192.0.2.2/32}", "key-id: 1, crypto-algorithm: md5, key-string: {keystring: hunter2}"
	for text, cause := range map[string]string{
		ingress("name: x, labels: 100, next-hop: 198.18.0.1"):                      "no fec",
		ingress("name: x, fec: {nil: 16}, next-hop: 198.18.0.1"):                   "no labels",
		ingress(ldp + ", mpls-in-udp: true"):                                       "mpls-in-udp: it does not go with labels from the kernel",
		ingress(ldp + ", entropy-label: 99"):                                       "entropy-label: it does not go with labels from the kernel",
		ingress(ldp + ", labels: 100, next-hop: 198.18.0.1, table: 7"):             "table: it says where to find the labels",
		ingress(ldp + ", labels: 100"):                                             "no next-hop",
		ingress(ldp + `, labels: 100, next-hop: "fe80::1"`):                        "link-local, so it needs an interface",
		ingress(ldp + ", labels: 7, next-hop: 198.18.0.1"):                         "label 7 is reserved",
		ingress(ldp + ", labels: 100, next-hop: 224.0.0.1"):                        "not a unicast address",
		ingress(someLSP + ", destination: 192.0.2.2"):                              "not in 127.0.0.0/8",
		ingress(someLSP + `, destination: "::1", source-addr: 192.0.2.1`):          "not of the source address's family",
		ingress(someLSP + ", min-interval: 50"):                                    "intervals are in microseconds",
		ingress(someLSP + ", required-min-rx-interval: 0"):                         "required-min-rx-interval: 0 is too short",
		ingress(someLSP + ", authentication: {}"):                                  "names no key-chain",
		ingress("name: x, fec: {rsvp: {tunnel-id: 1, lsp-id: 1}}"):                 "needs endpoint and sender",
		keyed("description: empty", ""):                                            "has no keys",
		key("key-id: 256, crypto-algorithm: md5, key-string: {keystring: x}"):      "key IDs go up to 255",
		key("key-id: 1, crypto-algorithm: hmac-sha-256"):                           "cannot use hmac-sha-256",
		key("key-id: 1, crypto-algorithm: md5"):                                    "has 0 octets",
		key(strings.Replace(ok, "hunter2", "hunter2hunter2hunter2", 1)):            "has 21 octets, and md5 takes 1 to 16",
		key(ok + ", lifetime: {send-lifetime: {duration: 5}}"):                     "needs a start-date-time",
		keyed(strings.Replace(oneKey, "md5", "cleartext", 1), ",meticulous: true"): "cannot be meticulous",

		file(oneKey, "mpls: {ingress-session: [{"+someLSP+"}]}", "mpls: {ingress-session: [{"+someLSP+"}]}"):       "already configured",
		file(oneKey, "mpls: {egress-binding: [{"+ldp+"}, {name: w, fec: {ldp: 192.0.2.2/32}, admin-down: true}]}"): "cannot tell them apart",
	} {
		_, err := new(translator).Config(parse(t, text))
		if err == nil || !strings.Contains(err.Error(), cause) || !strings.Contains(err.Error(), `"x"`) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s\ngot %v\nwant %q", text, err, cause)
		}
	}

	group := func(source, dest string) string {
		return file(oneKey, `ip-mh: {session-groups: {session-group: [{rx-ttl: 1, source-addr: "`+source+`", dest-addr: "`+dest+`"}]}}`)
	}
	for text, cause := range map[string]string{
		group("192.0.2.1", "2001:db8::1"):        "different families",
		group("192.0.2.1", "192.0.2.1"):          "are the same",
		group("fe80::1", "fe80::2"):              "needs an interface",
		group("192.0.2.1", "0.0.0.0"):            "not a unicast address",
		group("2001:db8::1", "2001:db8::2%eth0"): "has a zone",
		file(oneKey, "mpls: {egress: {enabled: true}}", "mpls: {egress: {enabled: true}}"): "only one may",
	} {
		if _, err := new(translator).Config(parse(t, text)); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s\ngot %v\nwant %q", text, err, cause)
		}
	}
}

func TestAnUntouchedEntryKeepsItsSpec(t *testing.T) {
	var tr translator
	root := parse(t, file(oneKey, "mpls: {ingress-session: [{"+someLSP+"}]}"))
	before, err := tr.Config(root)
	if err != nil {
		t.Fatal(err)
	}
	more := parse(t, file(oneKey, "mpls: {egress: {enabled: true}}"))
	after, err := tr.Config(yangtree.Merge(root, more))
	if err != nil || after.OwnPrefixes == nil || after.Ingress["x"] != before.Ingress["x"] {
		t.Errorf("got %+v, %v", after, err)
	}
}
