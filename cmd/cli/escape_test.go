package cli

import (
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/text/printable"
)

func TestNoOutputHasACharacterThatATerminalWouldActOn(t *testing.T) {
	const name = "a\u202eb\u2066\nforged\u009b\u2028\U000e0001'\""
	serve(t, schema.Network())
	withInput(t, `network: {nodes: [{name: `+string(printable.YAML([]byte(`"`+edited(name, "\n", `\n`, `"`, `\"`)+`"`)))+`, description: "c\u200fd"}]}`,
		"apply", "-").succeeds()
	for _, command := range []string{"export", "export -o json", "show nodes", "show nodes -o json", "show nodes -o yaml", "history", "history -o yaml"} {
		for line := range strings.Lines(pathpulse(t, strings.Fields(command)...).succeeds()) {
			if !printable.Is(strings.TrimSuffix(line, "\n")) || strings.HasPrefix(strings.TrimSpace(line), "forged") {
				t.Errorf("%s prints %q", command, line)
			}
		}
	}

	var nodes []struct{ Name string }
	if err := yaml.Unmarshal([]byte(pathpulse(t, "show", "nodes", "-o", "yaml").succeeds()), &nodes); err != nil || nodes[0].Name != name {
		t.Errorf("YAML reads back as %q, %v", nodes, err)
	}
	withInput(t, pathpulse(t, "export").succeeds(), "diff", "-").prints("No differences.")

	if o := pathpulse(t, "validate", write(t, "a\nforged.yaml", "network: 1")); strings.Count(o.stderr, "\n") != 1 {
		t.Errorf("one fault is printed as %q", o.stderr)
	}
}
