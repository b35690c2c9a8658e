package compile_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/testkit/limittest"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// planMesh takes a file with a mesh of n routers as far as it goes.
func planMesh(n int) (*compile.Change, error) {
	var nodes, names strings.Builder
	for i := range n {
		fmt.Fprintf(&nodes, "{name: r%d, addresses: ['2001:db8::%x'], agent: 'r%[1]d.example:9339'}, ", i, i+1)
		fmt.Fprintf(&names, "r%d, ", i)
	}
	root := must(schema.Network().ParseFile("f", fmt.Appendf(nil, "network: {nodes: [%s], meshes: [{name: m, nodes: [%s]}]}", &nodes, &names))).Root
	if err := yangtree.Validate(nil, root); err != nil {
		return nil, err
	}
	return newCompiler().Plan(root)
}

func TestTheLargestMeshCompilesAndALargerIsRefused(t *testing.T) {
	limittest.SkipUnderRace(t)
	limittest.Within(t, 1024*limittest.MiB, func() {
		if paths := must(planMesh(128)).Entries; len(paths) != 16256 {
			t.Errorf("it has %d LSPs", len(paths))
		}
	})
	for _, n := range []int{129, 1280} {
		limittest.Within(t, 32*limittest.MiB, func() {
			if _, err := planMesh(n); err == nil || !strings.Contains(err.Error(), "at most 128 entries under nodes") {
				t.Errorf("%d routers give %v", n, err)
			}
		})
	}
}

func TestValuesOfAnIntentAreLimited(t *testing.T) {
	octets := func(n int) string { return "'" + strings.Repeat("ab:", n-1) + "ab'" }
	for _, limit := range []struct {
		most  int
		with  func(n int) *yangtree.Document
		words string
	}{
		{16, func(n int) *yangtree.Document { return intent(`"101"`, strings.Repeat("101/", n-1)+"101") }, "more than the 16"},
		{4294, func(n int) *yangtree.Document { return intent("3.3ms", fmt.Sprint(n, "s")) }, "4294"},
		{20, func(n int) *yangtree.Document { return intent("secret: first", "secret-hex: "+octets(n)) }, "1 to 20"},
		{16, func(n int) *yangtree.Document { return intent(`"de:ad"`, octets(n)) }, "1 to 16"},
		{512, func(n int) *yangtree.Document { return treeIntent("lsp-id: 1", "opaque: "+octets(n)) }, "1 to 512"},
	} {
		for _, n := range []int{limit.most, limit.most + 1, 10 * limit.most} {
			_, err := newCompiler().Plan(limit.with(n).Root)
			if (err != nil) != (n > limit.most) || err != nil && !strings.Contains(err.Error(), limit.words) {
				t.Errorf("%s: %d gives %v", limit.words, n, err)
			}
		}
	}
}
