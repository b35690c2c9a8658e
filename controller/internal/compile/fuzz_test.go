package compile_test

import (
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// An intent is refused with its faults, or gives each router a valid config. Neither
// may depend on the intent that came before.
func FuzzIntent(f *testing.F) {
	earlier := []*yangtree.Node{intent().Root, treeIntent().Root}
	f.Add(must(os.ReadFile("testdata/network.yaml")), false)
	f.Add(must(os.ReadFile("testdata/tree.yaml")), true)
	f.Add(earlier[0].JSON(true), true)
	examples := regexp.MustCompile("(?s)```yaml\n(network:.*?)```")
	for _, page := range must(filepath.Glob("../../../docs/*.md")) {
		for _, example := range examples.FindAllSubmatch(must(os.ReadFile(page)), -1) {
			f.Add(example[1], false)
		}
	}
	f.Fuzz(func(t *testing.T, text []byte, afterTree bool) {
		document, err := schema.Network().ParseFile("f", text)
		if err != nil {
			return
		}
		root, before := document.Root, earlier[0]
		if afterTree {
			before = earlier[1]
		}
		invalid := yangtree.Validate(nil, root)
		if err := yangtree.Validate(before, root); (err == nil) != (invalid == nil) {
			t.Fatalf("validated afresh: %v\nas a change: %v", invalid, err)
		}
		if invalid != nil {
			return
		}
		fresh, stepped := newCompiler(), newCompiler()
		stepped.Adopt(must(stepped.Plan(before)))
		whole, err := fresh.Plan(root)
		step, stepErr := stepped.Plan(root)
		if (err == nil) != (stepErr == nil) {
			t.Fatalf("compiled afresh: %v\nas a change: %v", err, stepErr)
		}
		if err != nil {
			if faults := yangtree.Errors(document.Locate(err)); len(faults) == 0 || len(faults) > compile.MaxErrors+1 || faults[0].Line == 0 {
				t.Fatalf("the refusal does not say where: %v", err)
			}
			return
		}
		fresh.Adopt(whole)
		if stepped.Adopt(step); !maps.EqualFunc(fresh.Routers(), stepped.Routers(), yangtree.Equal) {
			t.Fatal("the routers' configs depend on the earlier intent")
		}
		for name, config := range fresh.Routers() {
			if err := yangtree.Validate(nil, config); err != nil {
				t.Fatalf("%s gets %s: %v", name, config.JSON(false), err)
			}
		}
		if stepped.Adopt(must(stepped.Plan(before))); !maps.EqualFunc(stepped.Routers(), must(newCompiler().Plan(before)).Routers, yangtree.Equal) {
			t.Fatal("going back leaves something behind")
		}
	})
}
