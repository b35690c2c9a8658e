package plan

import (
	"maps"
	"slices"
	"strings"
	"testing"
)

func TestAMeshBecomesLSPsWithLabels(t *testing.T) {
	_, network := parse(t, chain("name: own, from: a, to: b")+"  meshes: [{name: core, nodes: [a, d], fec: sr-prefix, admin-down: true}]\n")
	if got := slices.Sorted(maps.Keys(network.Lsps)); network.Meshes != nil || !slices.Equal(got, []string{"core:a:d", "core:d:a", "own"}) {
		t.Fatalf("LSPs %v, meshes %v", got, network.Meshes)
	}
	lsp := network.Lsps["core:d:a"]
	if lsp.Labels == nil || !slices.Equal(lsp.Hops, []string{"cd", "bc", "ab"}) || !lsp.GetAdminDown() ||
		lsp.GetFec().GetSrPrefix().GetPrefix() != network.Nodes["a"].Addresses[0]+"/32" {
		t.Errorf("got %+v", lsp)
	}
}

func TestMeshRefusals(t *testing.T) {
	for mesh, want := range map[string]string{
		"nodes: [a, d], table: 7":     `mesh "core": table: a lab's kernels have no labels`,
		"nodes: [a, d], family: ipv6": `node "a" has no ipv6 address`,
		"nodes: [a, b]":               `would be named "core:a:b", as another is; rename one (lab.yaml:9)`,
		"nodes: [a, island]":          `no links lead from "a" to "island"`,
	} {
		text := chain(`name: "core:a:b", from: a, to: b`) + "  meshes: [{name: core, " + mesh + "}]\n"
		text = strings.Replace(text, "{name: a}", "{name: a, addresses: [192.0.2.1]}", 1)
		if _, err := Parse("lab.yaml", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", mesh, err, want)
		}
	}
}

func TestPathsWithoutAnyLinkGiveOneError(t *testing.T) {
	for _, paths := range []string{
		"meshes: [{name: core, nodes: [a, b, c]}]",
		"lsps: [{name: x, from: a, to: b}, {name: y, from: b, to: c}]",
	} {
		_, err := Parse("lab.yaml", []byte("network:\n  nodes: [{name: a}, {name: b}, {name: c}]\n  "+paths))
		if err == nil {
			t.Fatalf("%s: it was accepted", paths)
		}
		if got := err.Error(); strings.Contains(got, "\n") || !strings.Contains(got, "links written out") || !strings.Contains(got, "docs/lab.md") {
			t.Errorf("%s: got %q, want one error that says how to write links", paths, got)
		}
	}
}

func TestALabWithoutPathsNeedsNoLinks(t *testing.T) {
	if _, err := Parse("lab.yaml", []byte("network: {nodes: [{name: a}, {name: b}]}")); err != nil {
		t.Error(err)
	}
}
