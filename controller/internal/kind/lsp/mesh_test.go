package lsp

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/network"
)

// What the whole compiler makes of LSPs is tested in package compile.

// spy keeps the latest planner.
type spy struct {
	*compiler
	latest *planner
}

func (s *spy) Plan(plan *compile.Plan) compile.Steps {
	s.latest = s.newPlanner(plan)
	return s.latest.steps()
}

func planMesh(t *testing.T, c *compile.Compiler, leaves, pe3 string) *compile.Change {
	t.Helper()
	document, err := schema.Network().ParseFile("intent", fmt.Appendf(nil, `network:
  nodes:
    - {name: pe1, addresses: [192.0.2.1], agent: "pe1:1"}
    - {name: pe2, addresses: [192.0.2.2], agent: "pe2:1"}
    - {name: pe3, addresses: [%s], agent: "pe3:1"}
  meshes: [{name: core, %s}]
`, pe3, leaves))
	if err != nil {
		t.Fatal(err)
	}
	change, err := c.Plan(document.Root)
	if err != nil {
		t.Fatal(err)
	}
	return change
}

func TestOnlyThePairsThatAChangeTouchesAreCompiled(t *testing.T) {
	const ofPE3, usual = "core:pe1:pe3 core:pe2:pe3 core:pe3:pe1 core:pe3:pe2", "192.0.2.3"
	for _, c := range []struct{ before, after, pe3, want string }{
		{"nodes: [pe1, pe2]", "nodes: [pe3, pe2, pe1]", usual, ofPE3},
		{"nodes: [pe1, pe2, pe3]", "nodes: [pe1, pe2]", usual, ofPE3},
		{"nodes: [pe1, pe2, pe3]", "nodes: [pe1, pe2, pe3]", "192.0.2.33", ofPE3},
		{"nodes: [pe1, pe2]", "nodes: [pe2, pe1], description: text", usual, ""},
		{"nodes: [pe1, pe2]", "nodes: [pe1, pe2], table: 7", usual, "core:pe1:pe2 core:pe2:pe1"},
	} {
		lsps := &spy{compiler: newCompiler().(*compiler)}
		whole := compile.New(compile.Config{Kinds: []compile.Kind{lsps}})
		whole.Adopt(planMesh(t, whole, c.before, usual))
		change := planMesh(t, whole, c.after, c.pe3)
		derived := slices.Sorted(maps.Keys(lsps.latest.pairs))
		changed := correlate.PathNames(slices.SortedFunc(maps.Keys(change.Entries), network.PathID.Compare))
		if strings.Join(derived, " ") != c.want || strings.Join(changed, " ") != c.want {
			t.Errorf("%s to %s derives %v and changes %v", c.before, c.after, derived, changed)
		}
	}
}
