package yangtree_test

import (
	"bytes"
	"encoding/json"
	"reflect"
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

var fuzzedSchemas = []*yangtree.Schema{network, schema.Router()}

func FuzzPath(f *testing.F) {
	for _, seed := range []string{
		"", "/", "network/lsps[name=a\\]/\\\\]/state", "/pathpulse-network:network/key-chains[name=*]/keys[id=007]", "/.../*[a=b][c=]",
		"/routing/control-plane-protocols/control-plane-protocol[type=ietf-bfd-types:bfdv1][name=a]/bfd/ip-sh/sessions/session[dest-addr=2001:DB8::1]",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		p, err := yangtree.ParsePath(text)
		if err != nil {
			return
		}
		if again, err := yangtree.ParsePath(p.String()); err != nil || !reflect.DeepEqual(again, p) {
			t.Fatalf("%#v is written as %s, and read as %#v, %v", p, p, again, err)
		}
		if !p.HasPrefix(p[:len(p)/2]) || !p.Overlaps(p[:len(p)/2]) {
			t.Fatalf("%s is not beneath its first half", p)
		}
		for _, s := range fuzzedSchemas {
			resolved, err := s.Resolve(p)
			if err != nil {
				continue
			}
			if again, err := s.Resolve(resolved); err != nil || again.String() != resolved.String() || len(resolved) != len(p) {
				t.Fatalf("%s is resolved to %s, and that to %s, %v", p, resolved, again, err)
			}
			if root, err := yangtree.Apply(s.Empty(), []yangtree.Edit{{Op: yangtree.Delete, Path: resolved}}); err == nil && !yangtree.Equal(root, s.Empty()) {
				t.Fatalf("deleting %s from nothing leaves %s", resolved, root.JSON(false))
			}
		}
	})
}

// Config that is accepted in one form must be the same config in every other.
func FuzzConfigFile(f *testing.F) {
	for _, seed := range []string{
		"x-a: &a {from: pe1}\nnetwork:\n  lsps:\n    - {<<: *a, name: ' x', hops: [a, 'null'], labels: [16, 17], fec: {ldp: 192.0.2.1/24}, multipath: {}}\n    - name: |\n        y\n",
		"// note\n{\"network\": {\"nodes\": [{\"name\": \"<\\u00e9>\", \"addresses\": [\"2001:DB8::1\"]}], \"profiles\": [{\"name\": \"p\", \"interval\": \"3.3ms\"}]}}",
		"network: {key-chains: [{name: k, keys: [{id: 1, secret-hex: 'DE:AD', send: {from: 2030-01-01 00:00:00+0100}}]}]}",
		"routing: {control-plane-protocols: {control-plane-protocol: [{type: bfdv1, name: a, bfd: {ip-sh: {sessions: {session: [{interface: eth0, dest-addr: 'fe80::1%a'}]}}}}]}}",
		"key-chains: {key-chain: [{name: k, key: [{key-id: 18446744073709551615, crypto-algorithm: md5, lifetime: {send-accept-lifetime: {always: [null]}}}]}]}",
		"\xff\xfe{\x00}\x00",
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, s := range fuzzedSchemas {
			document, err := s.ParseFile("f", data)
			if err == nil {
				checkEveryForm(t, s, document.Root)
				continue
			}
			faults := yangtree.Errors(err)
			if len(faults) == 0 || len(faults) > 21 {
				t.Fatalf("%d faults: %v", len(faults), err)
			}
		}
	})
}

func checkEveryForm(t *testing.T, s *yangtree.Schema, root *yangtree.Node) {
	same := func(form []byte, got *yangtree.Node, err error) {
		t.Helper()
		if err != nil || !yangtree.Equal(got, root) {
			t.Fatalf("%s\nis written as %s\nand read as %s, %v", root.JSON(false), form, got.JSON(false), err)
		}
	}
	for _, text := range [][]byte{root.YAML(), root.JSON(false), root.JSON(true)} {
		document, err := s.ParseFile("again", text)
		if err != nil {
			same(text, nil, err)
		}
		same(text, document.Root, nil)
	}
	if text := root.JSON(true); !json.Valid(text) {
		t.Fatalf("%s is not JSON", text)
	}

	stored := must(yangtree.MarshalEdits(yangtree.Diff(s.Empty(), root)))
	edits, err := s.UnmarshalEdits(stored)
	if err != nil || bytes.Contains(stored, []byte("\n")) {
		same(stored, nil, err)
	}
	got, err := yangtree.Apply(s.Empty(), edits)
	same(stored, got, err)

	config := xmltree.New("config")
	for _, name := range root.Names() {
		config.Add(root.Child(name).XML()...)
	}
	got, err = yangtree.EditXML(s.Empty(), must(xmltree.Parse(config.Bytes())), yangtree.OpCreate)
	same(config.Bytes(), got, err)
}
