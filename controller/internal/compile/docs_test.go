package compile_test

import (
	"os"
	"regexp"
	"testing"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestExamplesInTheManualAreAccepted(t *testing.T) {
	for _, page := range []string{"channels.md", "foreign-routers.md", "incidents.md", "intent.md", "loops.md", "loss.md", "lsps.md", "probes.md", "pseudowires.md", "topology.md", "trees.md"} {
		t.Run(page, func(t *testing.T) { checkExamples(t, page) })
	}
}

func checkExamples(t *testing.T, page string) {
	examples := regexp.MustCompile("(?s)```yaml\n(network:.*?)```").FindAllSubmatch(must(os.ReadFile("../../../docs/"+page)), -1)
	if len(examples) == 0 {
		t.Fatal("there are none")
	}
	for _, example := range examples {
		root := must(schema.Network().ParseFile(page, example[1])).Root
		if err := yangtree.Validate(nil, root); err != nil {
			t.Error(err)
		}
		if _, err := newCompiler().Plan(root); err != nil {
			t.Error(err)
		}
	}
}
