package translate_test

import (
	"fmt"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/pathpulse/pathpulse/agent/internal/kind/all"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/translate"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

var (
	protocols = yangtree.MustPath("/routing/control-plane-protocols")

	singleHopList  = &translate.List{Containers: []string{"ip-sh", "sessions"}, Name: "session", Keys: []string{"interface", "dest-addr"}}
	multihopList   = &translate.List{Containers: []string{"ip-mh", "session-groups"}, Name: "session-group", Keys: []string{"source-addr", "dest-addr"}}
	interfaceList  = &translate.List{Containers: []string{"ip-sh"}, Name: "interfaces", Keys: []string{"interface"}}
	ingressList    = &translate.List{Containers: []string{"mpls"}, Name: "ingress-session", Keys: []string{"name"}}
	groupList      = &translate.List{Containers: []string{"mpls", "session-groups"}, Name: "session-group", Keys: []string{"mpls-fec"}}
	bindingList    = &translate.List{Containers: []string{"mpls"}, Name: "egress-binding", Keys: []string{"name"}}
	returnList     = &translate.List{Containers: []string{"mpls"}, Name: "return-path", Keys: []string{"name"}}
	transitList    = &translate.List{Containers: []string{"mpls"}, Name: "transit", Keys: []string{"label"}}
	headList       = &translate.List{Containers: []string{"mpls"}, Name: "multipoint-head", Keys: []string{"name"}}
	tailList       = &translate.List{Containers: []string{"mpls"}, Name: "multipoint-tail", Keys: []string{"name"}}
	pseudowireList = &translate.List{Containers: []string{"vccv"}, Name: "pseudowire", Keys: []string{"name"}}
)

// part is one version of something that a commit can replace or delete.
type part struct {
	at   yangtree.Path
	node *yangtree.Node
}

// parts returns groups of parts that have few names and labels, and so often conflict.
func parts(t *testing.T) (groups [][]part) {
	const (
		keyed = "authentication: {key-chain: k, meticulous: true}"
		way   = "fec: {ldp: 192.0.2.2/32}, next-hop: 198.18.0.1"
		tree  = "fec: {root: 192.0.2.1, mldp: {lsp-id: 1}}"
		byBGP = "bootstrap: bgp, bgp-prefix: 192.0.2.1/32"
		wire  = "mpls: {out-label: 600, next-hop: 198.18.0.1, in-label: "
	)
	instanceNames := []string{"a", "b"}
	in := func(instance, content string) *yangtree.Node {
		return parse(t, strings.Replace(file(oneKey, content), "name: a", "name: "+instance, 1))
	}
	entries := func(l *translate.List, keys []string, versions ...string) {
		var group []part
		for _, instance := range instanceNames {
			for _, key := range keys {
				for _, version := range versions {
					content := fmt.Sprintf("%s: {%s: [{%s, %s}]%s", strings.Join(l.Containers, ": {"), l.Name, key, version, strings.Repeat("}", len(l.Containers)))
					for entry := range l.In(in(instance, content).At(translate.InstancePath(instance))).Entries() {
						group = append(group, part{l.At(instance, l.KeysOf(entry)...), entry})
					}
				}
			}
		}
		groups = append(groups, group)
	}
	names := []string{"name: x", "name: w"}
	entries(singleHopList, []string{`interface: eth0, dest-addr: "fe80::1"`, `interface: eth0, dest-addr: "fe80::1%eth0"`, "interface: eth1, dest-addr: 192.0.2.2"},
		"admin-down: true", keyed)
	entries(interfaceList, []string{"interface: eth0", "interface: eth1"}, keyed, "authentication: {key-chain: k}", "authentication: {}")
	entries(multihopList, []string{"source-addr: 192.0.2.1, dest-addr: 192.0.2.2"}, "rx-ttl: 1", "rx-ttl: 2, "+keyed)
	entries(ingressList, names, way+", labels: 100", way+", labels: 101, "+keyed, way)
	entries(bindingList, names, "fec: {ldp: 192.0.2.2/32}, labels: 500", "fec: {ldp: 192.0.2.2/32}, labels: 500, "+keyed, "fec: {ldp: 192.0.2.3/32}, labels: 501")
	entries(returnList, names, way+", labels: 100", way+", labels: 101")
	entries(transitList, []string{"label: 300", "label: 301"},
		"downstream: [{name: d, labels: 100, next-hop: 198.18.0.1}]", "downstream: [{name: d, labels: 101, next-hop: 198.18.0.1}]")
	const branch = ", branch: [{name: d, labels: 100, next-hop: 198.18.0.1}], "
	entries(headList, names, tree+branch+"discriminator: 7", tree+branch+byBGP, tree+branch+keyed)
	entries(tailList, names, tree+", labels: 500", strings.Replace(tree, "lsp-id: 1", "lsp-id: 2", 1)+", labels: 502, "+byBGP)
	entries(pseudowireList, names, wire+"500}", wire+"501}, "+keyed, wire+"502, arriving-labels: 501}")

	var settings, whole, chains []part
	for _, instance := range instanceNames {
		for _, setting := range []string{
			"egress: {enabled: true}", "egress: {enabled: true, " + keyed + "}", "bgp: {as: 65000, router-id: 192.0.2.1}",
			"egress-limits: {allow-from: [192.0.2.0/24]}", "egress-limits: {echo-rate: 7}",
		} {
			name, _, _ := strings.Cut(setting, ":")
			at := translate.InstancePath(instance).Child("mpls").Child(name)
			settings = append(settings, part{at, in(instance, "mpls: {"+setting+"}").At(at)})
		}
		at := protocols.Child("control-plane-protocol", "type", "bfdv1", "name", instance)
		whole = append(whole, part{at, in(instance, "mpls: {ingress-session: [{"+someLSP+"}]}").At(at)})
	}
	for _, algorithm := range []string{"md5", "sha-1", "cleartext"} {
		chains = append(chains, part{yangtree.MustPath("/key-chains"), parse(t, file(strings.Replace(oneKey, "md5", algorithm, 1))).Child("key-chains")})
	}
	return append(groups, settings, whole, chains)
}

// sameConfig takes an empty map for none.
func sameConfig(a, b *flat) bool {
	x, y := reflect.ValueOf(*a), reflect.ValueOf(*b)
	for _, field := range reflect.VisibleFields(x.Type()) {
		if field.Anonymous || !field.IsExported() {
			continue
		}
		f, g := x.FieldByIndex(field.Index), y.FieldByIndex(field.Index)
		if empty := f.Kind() == reflect.Map && f.Len()+g.Len() == 0; !empty && !reflect.DeepEqual(f.Interface(), g.Interface()) {
			return false
		}
	}
	return true
}

func TestTranslatingChangesIsAsTranslatingFromNothing(t *testing.T) {
	groups, start := parts(t), parse(t, file(oneKey))
	rapid.Check(t, func(t *rapid.T) {
		// A few groups at a time meet each other more often than all would.
		var chosen []part
		for _, i := range rapid.SliceOfNDistinct(rapid.IntRange(0, len(groups)-1), 3, 6, rapid.ID).Draw(t, "groups") {
			chosen = append(chosen, groups[i]...)
		}
		tr := translator{translate.New(all.Kinds())}
		root := start
		made := make(map[*flat]*flat)
		for range 40 {
			var edits []yangtree.Edit
			for range rapid.IntRange(1, 3).Draw(t, "edits") {
				p := chosen[rapid.Uint32().Draw(t, "part")%uint32(len(chosen))]
				if rapid.IntRange(0, 3).Draw(t, "op") == 3 {
					edits = append(edits, yangtree.Edit{Op: yangtree.Delete, Path: p.at})
				} else {
					edits = append(edits, yangtree.Edit{Op: yangtree.Replace, Path: p.at, Value: p.node})
				}
			}
			next, err := yangtree.Apply(root, edits)
			if err != nil {
				t.Fatal(err)
			}
			if yangtree.Validate(schema.Router().Empty(), next) != nil {
				continue
			}
			before := *tr.last
			got, err := tr.Config(next)
			wanted, wantedErr := new(translator).Config(next)
			switch {
			case (err == nil) != (wantedErr == nil):
				t.Fatalf("got %v, and from nothing %v", err, wantedErr)
			case err == nil:
				root, made[got] = next, wanted
			case !reflect.DeepEqual(*tr.last, before):
				t.Fatalf("the translator changed, though it said %v", err)
			}
		}
		// Comparing them last also shows that no later commit wrote to one.
		for got, wanted := range made {
			if !sameConfig(got, wanted) {
				t.Fatalf("got %+v\nand from nothing %+v", got, wanted)
			}
		}
	})
}

func TestAnUntouchedListKeepsItsMap(t *testing.T) {
	var tr translator
	const rest = "egress: {enabled: true}, ingress-session: [{" + someLSP + "}]"
	before, err := tr.Config(parse(t, file(oneKey, "mpls: {"+rest+"}")))
	if err != nil {
		t.Fatal(err)
	}
	after, err := tr.Config(parse(t, file(oneKey, "mpls: {"+rest+", egress-binding: [{name: b, fec: {ldp: 192.0.2.1/32}}]}")))
	if err != nil || !spec.Same(before.Ingress, after.Ingress) || before.OwnPrefixes != after.OwnPrefixes {
		t.Fatalf("got %+v, %v", after, err)
	}
	want(t, spec.Changed(before.Bindings, after.Bindings), []string{"b"})
}
