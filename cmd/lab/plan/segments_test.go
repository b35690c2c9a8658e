package plan

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestAGraphForLoopsHasOneAgentAndEverySID(t *testing.T) {
	file := filepath.Join(t.TempDir(), "line.json")
	const line = `{"nodes": [{"id": "a"}, {"id": "b"}, {"id": "c"}], "edges": [{"source": "a", "target": "b"}, {"source": "b", "target": "c"}]}`
	if err := os.WriteFile(file, []byte(line), 0o600); err != nil {
		t.Fatal(err)
	}
	p, err := LoadGraphForLoops(file)
	if err != nil {
		t.Fatal(err)
	}
	intent := new(Network)
	if err := yangtree.Decode(p.Intent, intent); err != nil {
		t.Fatal(err)
	}
	for _, node := range p.Topology.Nodes {
		if isServer, in := node.Name == "mon", intent.Nodes[node.Name]; node.NoAgent == isServer || (in.Agent != nil) != isServer || (in.NodeSid == nil) != isServer {
			t.Errorf("%+v has the intent %+v", node, in)
		}
	}
	tables, problems := NewSignaller(p.Topology).Tables(intent)
	if len(problems) > 0 {
		t.Fatal(problems)
	}
	// The node SID of c is swapped at a, and popped at b. b also has an adjacency SID for each of its links.
	const ofC mpls.Label = 16003
	if atA, atB := tables["a"][ofC].Outputs[0].Labels, tables["b"][ofC].Outputs[0].Labels; atA.String() != "16003" || len(atB) > 0 || len(tables["b"]) != 4 {
		t.Errorf("the tables are %v", tables)
	}
}
