package controller

import (
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/internal/commits"
	"github.com/pathpulse/pathpulse/internal/schema"
	"github.com/pathpulse/pathpulse/internal/yangtree"
)

func TestMaintenanceNeedsSomethingToBeOn(t *testing.T) {
	s := newSite(t)
	set := func(pathsAndValues ...string) error {
		var edits []yangtree.Edit
		for i := 0; i < len(pathsAndValues); i += 2 {
			at := yangtree.MustPath("/network/" + pathsAndValues[i])
			edits = append(edits, yangtree.Edit{Op: yangtree.Update, Path: at, Value: must(schema.Network().ParseJSON(at, []byte(pathsAndValues[i+1])))})
		}
		return s.client.Set(t.Context(), edits)
	}
	for _, c := range []struct{ path, value, want string }{
		{"nodes[name=pel]/maintenance", `{}`, `node "pel": it does not exist, so it cannot have maintenance (to define it, give it an address, an agent or a link); did you mean "pe1"?`},
		{"nodes[name=pel]/maintenance/reason", `"upgrade"`, "does not exist"},
		{"nodes[name=pel]", `{"description": "x", "maintenance": {}}`, "does not exist"},
		{"links[name=wore]/maintenance", `{}`, `link "wore": it does not exist`},
		{"links[name=wire]/maintenance/until", `"0001-01-01T00:00:00Z"`, "never set"},
	} {
		if err := set(c.path, c.value); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", c.path, err, c.want)
		}
	}
	s.await("/network/state/revision", "1")

	must(0, set("nodes[name=pe1]/maintenance", `{}`, "links[name=wire]/maintenance", `{}`))
	must(0, set("nodes[name=p1]/maintenance", `{}`, "nodes[name=p1]/addresses", `["192.0.2.9"]`))
	must(0, set("nodes[name=p2]/maintenance", `{}`, "links[name=spur]", `{"a": {"node": "pe1"}, "z": {"node": "p2"}, "maintenance": {}}`))
	must(0, set("nodes[name=bare]", `{"name": "bare"}`))
	must(0, set("nodes[name=bare]/maintenance", `{}`))

	must(0, s.apply())
	must(s.client.Rollback(t.Context(), 6, commits.Options{}))
	if s.get("/network/nodes[name=bare]/maintenance") == nil {
		t.Error("the rollback did not bring the node back")
	}

	if err := CheckIntent("f", []byte("network: {nodes: [{name: pel, maintenance: {}}]}")); err == nil || !strings.Contains(err.Error(), "does not exist") {
		t.Errorf("in a file: %v", err)
	}
}
