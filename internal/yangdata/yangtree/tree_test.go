package yangtree_test

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/openconfig/ygot/ygot"
	"pgregory.net/rapid"

	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

var (
	network = schema.Network()
	path    = yangtree.MustPath
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func intent(text string) *yangtree.Node {
	return must(network.ParseFile("test.yaml", []byte(text))).Root
}

func wantTree(t *testing.T, got, want *yangtree.Node) {
	t.Helper()
	if !yangtree.Equal(got, want) {
		t.Errorf("got  %s\nwant %s", got.JSON(false), want.JSON(false))
	}
}

var names = rapid.SampledFrom([]string{"a", "b", "c", "007", "true", "null", "x/y", "k]=[\\", "*", " <é>\t#", "..."})

func anyIntent(t *rapid.T) *model.Root {
	root := new(model.Root)
	for _, name := range rapid.SliceOf(names).Draw(t, "LSPs") {
		lsp := root.GetOrCreateNetwork().GetOrCreateLsps(name)
		lsp.From, lsp.AdminDown = rapid.Ptr(names, true).Draw(t, "from"), rapid.Ptr(rapid.Bool(), true).Draw(t, "down")
		lsp.Hops = append([]string(nil), rapid.SliceOfNDistinct(names, 0, 3, rapid.ID).Draw(t, "hops")...)
		lsp.ReplyMode = model.E_PathpulseTypes_ReplyMode(rapid.IntRange(0, 3).Draw(t, "mode"))
		switch lsp.Fec = nil; rapid.IntRange(0, 3).Draw(t, "fec") {
		case 1:
			lsp.GetOrCreateFec().Ldp = new("2001:db8::/32")
		case 2:
			lsp.GetOrCreateFec().GetOrCreateRsvp().TunnelId = rapid.Ptr(rapid.Uint16(), true).Draw(t, "tunnel")
		}
	}
	for _, id := range rapid.SliceOfN(rapid.Byte(), 0, 3).Draw(t, "keys") {
		root.GetOrCreateNetwork().GetOrCreateKeyChains("k").GetOrCreateKeys(id).Secret = new(names.Draw(t, "secret"))
	}
	return root
}

func TestEveryFormRoundTrips(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		structs := anyIntent(t)
		tree := must(network.Encode(nil, structs))
		stored := must(network.UnmarshalEdits(must(yangtree.MarshalEdits(yangtree.Diff(network.Empty(), tree)))))
		for form, back := range map[string]*yangtree.Node{
			"RFC 7951": must(network.ParseJSON(nil, tree.JSON(true))),
			"JSON":     must(network.ParseJSON(nil, tree.JSON(false))),
			"YAML":     intent(string(tree.YAML())),
			"edits":    must(yangtree.Apply(network.Empty(), stored)),
		} {
			if !yangtree.Equal(back, tree) {
				t.Fatalf("%s: %s became %s", form, tree.JSON(false), back.JSON(false))
			}
		}
		decoded := new(model.Root)
		if err := yangtree.Decode(tree, decoded); err != nil || !reflect.DeepEqual(decoded, structs) {
			t.Fatalf("%s does not decode to its structs: %v", tree.JSON(false), err)
		}
	})
}

func TestJSONAgreesWithYgot(t *testing.T) {
	tree := must(schema.Router().ParseFile("test.yaml", []byte(`
interfaces: {interface: [{name: eth0, type: ethernetCsmacd}]}
key-chains: {key-chain: [{name: k, key: [{key-id: 1, crypto-algorithm: md5, lifetime: {send-lifetime: {always: }}}]}]}
routing: {control-plane-protocols: {control-plane-protocol: [{type: bfdv1, name: a, bfd: {mpls: {egress: {enabled: true, authentication: {}},
  ingress-session: [{name: x, traffic-class: 3, reply-mode: udp, fec: {ldp: 192.0.2.1/32}}]}}}]}}`))).Root

	ours, theirs := new(model.Root), new(model.Root)
	if err := model.Unmarshal(tree.JSON(true), theirs); err != nil {
		t.Fatal(err)
	}
	if err := yangtree.Decode(tree, ours); err != nil || !reflect.DeepEqual(ours, theirs) {
		t.Errorf("the structs differ: %v", err)
	}
	var got, want any
	emitted := must(ygot.Marshal7951(ours, &ygot.RFC7951JSONConfig{AppendModuleName: true}))
	if json.Unmarshal(tree.JSON(true), &got) != nil || json.Unmarshal(emitted, &want) != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got  %s\nwant %s", tree.JSON(true), emitted)
	}
}

func TestApplyingADiffGivesItsTarget(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		a, b := must(network.Encode(nil, anyIntent(t))), must(network.Encode(nil, anyIntent(t)))
		edits := yangtree.Diff(a, b)
		if got := must(yangtree.Apply(a, edits)); !yangtree.Equal(got, b) || (len(edits) == 0) != yangtree.Equal(a, b) {
			t.Fatalf("%v gives %s, not %s", edits, got.JSON(false), b.JSON(false))
		}
	})
}

func TestDiffTouchesOnlyWhatDiffers(t *testing.T) {
	a := intent("network: {lsps: [{name: a, from: x, fec: {rsvp: {lsp-id: 1}}}, {name: b, from: x}], nodes: [{name: x}]}")
	b := intent("network: {lsps: [{name: a, from: y}, {name: c, from: x}]}")
	var got []string
	for _, e := range yangtree.Diff(a, b) {
		got = append(got, fmt.Sprint(e.Op, " ", e.Path))
	}
	want := []string{
		"delete /network/lsps[name=a]/fec/rsvp", "delete /network/lsps[name=b]", "delete /network/nodes[name=x]",
		"replace /network/lsps[name=a]/from", "replace /network/lsps[name=c]",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestOneChangeInALargeListCostsLittle(t *testing.T) {
	var text strings.Builder
	text.WriteString(`{"network": {"nodes": [{"name": "n"}], "lsps": [{"name": "x", "from": "n", "to": "n"}`)
	for i := range 20_000 {
		fmt.Fprintf(&text, `,{"name": "%d", "from": "n", "to": "n"}`, i)
	}
	before, at := intent(text.String()+"]}}"), path("/network/lsps[name=new]")
	entry := must(network.ParseJSON(at, []byte(`{"from": "n", "to": "n"}`)))
	for name, e := range map[string]yangtree.Edit{
		"adding":   {Op: yangtree.Replace, Path: at, Value: entry},
		"changing": {Op: yangtree.Update, Path: path("/network/lsps[name=77]/labels"), Value: must(network.ParseValues(at.Child("labels"), "16"))},
		"deleting": {Op: yangtree.Delete, Path: path("/network/lsps[name=77]")},
	} {
		allocs := testing.AllocsPerRun(5, func() {
			after := must(yangtree.Apply(before, []yangtree.Edit{e}))
			if err := yangtree.Validate(before, after); err != nil || len(yangtree.Diff(before, after)) != 1 {
				t.Fatal(err)
			}
		})
		if allocs > 1000 {
			t.Errorf("%s an entry takes %v allocations", name, allocs)
		}
	}
}

func TestEdits(t *testing.T) {
	base := intent(`network: {lsps: [{name: a, from: x, hops: [p, q], fec: {ldp: 192.0.2.1/32}}, {name: "*", from: x}]}`)
	edit := func(op yangtree.Op, at, value string) (*yangtree.Node, error) {
		e := yangtree.Edit{Op: op, Path: path(at)}
		var err error
		if value != "" {
			if e.Value, err = network.ParseJSON(e.Path, []byte(value)); err != nil {
				return nil, err
			}
		}
		return yangtree.Apply(base, []yangtree.Edit{e})
	}
	const a, star = "/network/lsps[name=a]", `{name: "*", from: x}`
	for _, c := range []struct {
		op              yangtree.Op
		at, value, want string
	}{
		{yangtree.Update, a, `{"fec": {"rsvp": {}}, "hops": ["r"]}`, "{name: a, from: x, hops: r, fec: {rsvp: {}}}, " + star},
		{yangtree.Replace, a, `{"to": "y"}`, "{name: a, to: y}, " + star},
		{yangtree.Delete, "/network/lsps[name=*]", "", "{name: a, from: x, hops: [p, q], fec: {ldp: 192.0.2.1/32}}"},
		{yangtree.Delete, "/network/lsps/*", "", `{name: a}, {name: "*"}`},
		{yangtree.Delete, "/network/lsps", "", ""},
	} {
		wantTree(t, must(edit(c.op, c.at, c.value)), intent("network: {lsps: ["+c.want+"]}"))
	}
	wantTree(t, must(edit(yangtree.Delete, "/network/lsps[name=absent]/from", "")), base)

	for _, c := range [][3]string{
		{a, `{"name": "b"}`, "not those in the path"},
		{a + "/name", `"b"`, "a key cannot be changed"},
		{"/network/lsps/from", `"b"`, "must select an entry, with [name=...]"},
		{"/network/lsps[id=a]/from", `"b"`, "must select an entry, with [name=...]"},
		{"/network[name=a]", `{}`, "it has no keys"},
		{"/pathpulse-network:network", `{}`, "has a module prefix"},
		{a + "/form", `"b"`, `did you mean "from"?`},
	} {
		if _, err := edit(yangtree.Replace, c[0], c[1]); err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("%s: got %v, want %q", c[0], err, c[2])
		}
	}
}

func TestSelect(t *testing.T) {
	root := intent("network: {lsps: [{name: a, from: x}, {name: b, from: y}], nodes: [{name: a}]}")
	for pattern, want := range map[string]string{
		"/network/lsps/from":         "[/network/lsps[name=a]/from /network/lsps[name=b]/from]",
		"/network/lsps[name=*]/from": "[/network/lsps[name=a]/from /network/lsps[name=b]/from]",
		"/*/*[name=a]":               "[/network/lsps[name=a] /network/nodes[name=a]]",
		"/.../.../from":              "[/network/lsps[name=a]/from /network/lsps[name=b]/from]",
		"/network/...":               "[/network]",
		"/network/lsps[name=c]":      "[]",
	} {
		var got []yangtree.Path
		for at, n := range root.Select(path(pattern)) {
			if got = append(got, at); root.At(at) != n || !at.Overlaps(path(pattern)) {
				t.Errorf("%v is not where the node is, or does not overlap %s", at, pattern)
			}
		}
		if fmt.Sprint(got) != want {
			t.Errorf("%s: got %v", pattern, got)
		}
	}
}

func TestResolve(t *testing.T) {
	const sessions = "/ietf-routing:routing/control-plane-protocols/control-plane-protocol[type=ietf-bfd-types:bfdv1]/ietf-bfd:bfd/ip-sh/sessions"
	got, err := schema.Router().Resolve(path(sessions + "/session[dest-addr=2001:DB8:0::1][interface=*]"))
	if want := "/routing/control-plane-protocols/control-plane-protocol[type=bfdv1]/bfd/ip-sh/sessions/session[dest-addr=2001:db8::1][interface=*]"; got.String() != want {
		t.Errorf("got %v, %v", got, err)
	}
	for _, bad := range []string{"/ietf-bfd:routing", "/agent[name=x]", sessions + "/session[dest-addr=x]", "/network"} {
		if _, err := schema.Router().Resolve(path(bad)); err == nil {
			t.Errorf("%s resolves", bad)
		}
	}
}

func TestFilterAndRedact(t *testing.T) {
	parse := func(lsps, keys string) *yangtree.Node {
		return must(network.ParseJSON(nil, []byte(`{"network": {"lsps": [`+lsps+`], "key-chains": [`+keys+`]}}`)))
	}
	const lsps, keys = `{"name": "a", "from": "x", "state": {"status": "up"}}, {"name": "b"}`, `{"name": "k", "keys": [{"id": 1, "secret": "s"}]}`
	root := parse(lsps, keys)
	wantTree(t, root.Filter(yangtree.ConfigOnly), parse(`{"name": "a", "from": "x"}, {"name": "b"}`, keys))
	wantTree(t, root.Filter(yangtree.StateOnly), parse(`{"name": "a", "state": {"status": "up"}}`, ""))
	wantTree(t, root.Redacted(), parse(lsps, `{"name": "k", "keys": [{"id": 1}]}`))
	wantTree(t, yangtree.Merge(root.Filter(yangtree.ConfigOnly), root.Filter(yangtree.StateOnly)), root)
	if err := yangtree.Validate(nil, root); !strings.Contains(fmt.Sprint(err), `lsp "a": state: this is state`) {
		t.Errorf("got %v", err)
	}
}
