package compile

import (
	"os"
	"regexp"
	"testing"

	"github.com/pathpulse/pathpulse/internal/schema"
	"github.com/pathpulse/pathpulse/internal/yangtree"
)

func TestExamplesInTheManualAreAccepted(t *testing.T) {
	examples := regexp.MustCompile("(?s)```yaml\n(.*?)```").FindAllSubmatch(must(os.ReadFile("../../../docs/intent.md")), -1)
	if len(examples) == 0 {
		t.Fatal("there are none")
	}
	for _, example := range examples {
		root := must(schema.Network().ParseFile("intent.md", example[1])).Root
		if err := yangtree.Validate(nil, root); err != nil {
			t.Error(err)
		}
		if _, err := new(Compiler).Plan(root); err != nil {
			t.Error(err)
		}
	}
}
