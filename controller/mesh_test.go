package controller

import (
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/controller/internal/agentclient"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestAMeshIsConfigAndItsLSPsAreState(t *testing.T) {
	const east, lsp = `  lsps:
    - {name: east, from: pe1, to: pe.2, labels: "101", hops: [wire]}`, "/network/lsps[name=core:pe.2:pe1]"
	s := newSite(t)
	if err := s.apply(east, "  meshes: [{name: core, nodes: [pe1, pe.2]}]"); err != nil {
		t.Fatal(err)
	}
	s.await(lsp+"/state/status", "up")
	s.await(lsp+"/from", "pe.2")
	config := must(s.client.Get(t.Context(), nil, yangtree.ConfigOnly)).Child("network")
	if config.Child("lsps") != nil || config.Child("meshes").Len() != 1 {
		t.Errorf("the config is:\n%s", config.YAML())
	}
	state := func(at yangtree.Path) *yangtree.Node { return must(s.client.Get(t.Context(), at, yangtree.All)) }
	for _, name := range []string{"core:pe.2:pe1", "core:pe.2:pe1@2@127.0.0.9"} {
		if from, err := agentclient.Origin(config, state, &probe.Request{Name: name}); from != "pe.2" {
			t.Errorf("%s starts at %q: %v", name, from, err)
		}
	}

	err := s.apply(east, "  meshes: [{name: core, nodes: [pe1, pe.2], family: ipv6}]")
	if err == nil || !strings.Contains(err.Error(), `mesh "core": nodes: node "pe.2" has no IPv6 address`) {
		t.Errorf("got %v", err)
	}
	if err := s.apply(); err != nil {
		t.Fatal(err)
	}
	if left := s.get(lsp); left != nil {
		t.Errorf("without the mesh there is still:\n%s", left.YAML())
	}
}
