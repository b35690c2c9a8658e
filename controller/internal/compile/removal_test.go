package compile_test

import (
	"slices"
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/safeguard"
	"github.com/pathpulse/pathpulse/internal/model/schema"
)

// The guard expands meshes by itself, since commands use it too.
func TestTheGuardAgainstRemovalCountsThePathsThatAreCompiled(t *testing.T) {
	doc, err := schema.Network().ParseFile("intent", []byte(`network:
  nodes:
    - {name: a, addresses: [192.0.2.1], agent: "a:1"}
    - {name: b, addresses: [192.0.2.2], agent: "b:1"}
    - {name: c, addresses: [192.0.2.3]}
    - {name: d, addresses: [192.0.2.4]}
  meshes: [{name: core, nodes: [a, b, c, d]}]
  lsps:
    - {name: east, from: a, to: b}
    - {name: idle, from: b, to: a, monitored: false}
`))
	if err != nil {
		t.Fatal(err)
	}
	change, err := newCompiler().Plan(doc.Root)
	if err != nil {
		t.Fatal(err)
	}
	var counted []string
	for _, p := range safeguard.MassRemoval(doc.Root, schema.Network().Empty()).Removed {
		counted = append(counted, p.Name)
	}
	slices.Sort(counted)
	compiled := slices.DeleteFunc(sortedKeys(changedLSPs(change)), func(name string) bool { return changedLSPs(change)[name] == nil })
	if !slices.Equal(counted, compiled) {
		t.Errorf("it counts %q, and not %q", counted, compiled)
	}
}
