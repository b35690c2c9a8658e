package translate_test

import (
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/agent/internal/kind/lsp"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
)

func TestAnInterfaceIsEnoughToEnterATunnel(t *testing.T) {
	const way, tree = "labels: 100, interface: gre1", "fec: {root: 192.0.2.1, mldp: {lsp-id: 1}}"
	c := translated(t, file(oneKey, `
	  mpls: {
	    ingress-session: [{name: x, fec: {ldp: 192.0.2.2}, `+way+`}],
	    return-path: [{name: r, fec: {ldp: 192.0.2.3}, `+way+`}],
	    transit: [{label: 16, downstream: [{name: d, `+way+`}]}],
	    multipoint-head: [{name: h, `+tree+`, branch: [{name: b, `+way+`}]}],
	    multipoint-tail: [{name: t, `+tree+`, labels: 17, active: true, return-path: {`+way+`}}]},
	  vccv: {pseudowire: [{name: w, mpls: {in-label: 18, out-label: 19, `+way+`}}]}`))
	probed, err := lsp.AdHoc([]byte(`{"fec": {"nil": 100}, "labels": "100", "interface": "gre1"}`), nil)
	if err != nil {
		t.Fatal(err)
	}
	for kind, p := range map[string]spec.Path{
		"ingress": c.Ingress["x"].Path, "return path": c.Returns["r"].Path, "transit": c.Transit[16].Downstreams[0],
		"branch": c.Heads["h"].Branches[0], "tail": *c.Tails["t"].Return, "pseudowire": c.Pseudowires["w"].Tunnel, "ping": probed.Path,
	} {
		if p.Interface != "gre1" || p.NextHop.IsValid() || p.Labels != "100" {
			t.Errorf("%s: got %+v", kind, p)
		}
	}
}

func TestMPLSInUDPNeedsMoreThanAnInterface(t *testing.T) {
	_, err := lsp.AdHoc([]byte(`{"fec": {"nil": 100}, "labels": "100", "interface": "gre1", "mpls-in-udp": true}`), nil)
	if err == nil || !strings.Contains(err.Error(), "mpls-in-udp needs") {
		t.Errorf("got %v", err)
	}
}
