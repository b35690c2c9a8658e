package compile_test

import (
	"cmp"
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/kind/lsp"
	"github.com/pathpulse/pathpulse/controller/internal/registry"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// compiler has every kind, and remembers the LSPs that it has handed to the monitor.
type compiler struct {
	*compile.Compiler
	specs map[string]*lsp.Spec
}

func newCompiler() *compiler { return &compiler{registry.Kinds.NewCompiler(), map[string]*lsp.Spec{}} }

func (c *compiler) Adopt(change *compile.Change) {
	c.Compiler.Adopt(change)
	maps.Copy(c.specs, changedLSPs(change))
	maps.DeleteFunc(c.specs, func(_ string, spec *lsp.Spec) bool { return spec == nil })
}

// changedLSPs has nil for those that are no longer monitored.
func changedLSPs(change *compile.Change) map[string]*lsp.Spec {
	return changed[*lsp.Spec](change, network.LSP)
}

func changed[Spec any](change *compile.Change, kind network.Kind) map[string]Spec {
	specs := map[string]Spec{}
	for id, entry := range change.Entries {
		if id.Kind == kind {
			specs[id.Name], _ = entry.(Spec)
		}
	}
	return specs
}

// derivedLSP is what the monitor and the routers get of an LSP.
type derivedLSP struct {
	*lsp.Spec
	ingress, binding *yangtree.Node
}

func (c *compiler) lsp(name string) derivedLSP {
	l := derivedLSP{Spec: c.specs[name]}
	for _, config := range c.Routers() {
		l.ingress = cmp.Or(l.ingress, config.At(entryPath("ingress-session", name)), config.At(entryPath("return-path", name)))
		l.binding = cmp.Or(l.binding, config.At(entryPath("egress-binding", name)))
	}
	return l
}

func entryPath(list, name string) yangtree.Path { return compile.MPLSPath().Child(list, "name", name) }

func chainPath(name string) yangtree.Path {
	return yangtree.Path{{Name: "key-chains"}}.Child("key-chain", "name", schema.ControllerPrefix+name)
}

func sortedKeys[V any](m map[string]V) []string { return slices.Sorted(maps.Keys(m)) }
