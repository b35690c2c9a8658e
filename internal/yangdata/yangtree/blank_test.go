package yangtree_test

import (
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestAFieldWithoutAValueIsRefused(t *testing.T) {
	intent := func(body string) string { return "network:\n  " + body }
	mpls := func(body string) string {
		return "routing: {control-plane-protocols: {control-plane-protocol: [{type: bfdv1, name: main, bfd: {mpls: {" + body + "}}}]}}"
	}
	const blank, all = "it has no value", "would allow all"
	for text, want := range map[string]string{
		intent("nodes:\n    - name: p1\n      maintenance:\n"):          `node "p1": maintenance: it has no value; fill it in or leave it out, or write {} to turn it on as it is by default (f:4)`,
		intent("links: [{name: l, maintenance: ~}]"):                    blank,
		`{"network": {"nodes": [{"name": "p1", "maintenance": null}]}}`: blank,
		intent("nodes: [{name: p1, maintenance: {until: }}]"):           blank,
		intent("lsps: [{name: a, multipath: }]"):                        blank,
		intent("lsps: [{name: a, hops: }]"):                             blank,
		intent("lsps: [{name: a, fec: }]"):                              blank,
		intent("key-chains: [{name: k, keys: [{id: 1, accept: }]}]"):    blank,
		intent("pseudowires: [{name: w, z: {cv-types: []}}]"):           all,
		mpls("egress: "):                               blank,
		mpls("egress-limits: {allow-from: }"):          all,
		mpls("egress-limits: {allow-from: []}"):        all,
		mpls("multipoint-tail: [{name: t, head: []}]"): all,

		"network:":      "",
		intent("lsps:"): "",
		intent("lsps: [{name: a, hops: [], multipath: {}}]"): "",
		intent("nodes: [{name: p1, maintenance: {}}]"):       "",
		mpls("ingress-session: "):                            "",
		"key-chains: {key-chain: [{name: k, key: [{key-id: 1, lifetime: {send-accept-lifetime: {always: }}}]}]}": "",
	} {
		s := schema.Router()
		if strings.Contains(text, "network") {
			s = schema.Network()
		}
		_, err := s.ParseFile("f", []byte(text))
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
	if _, err := schema.Network().ParseJSON(yangtree.MustPath("/network/nodes[name=p1]"), []byte(`{"maintenance": null}`)); err == nil {
		t.Error("gNMI's JSON may have a null")
	}
}
