package schema

import (
	"sync"

	"github.com/openconfig/goyang/pkg/yang"

	"github.com/pathpulse/pathpulse/gen/oc"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// OpenConfig returns the schema of an agent's second view of its single-hop sessions.
func OpenConfig() *yangtree.Schema { return openConfig() }

const noEcho = "the agent has no Echo function"

var openConfig = sync.OnceValue(func() *yangtree.Schema {
	root := oc.SchemaTree["Root"]
	resolveKeys(root)
	return yangtree.NewSchema(yangtree.Source{
		Root: new(oc.Root), Entry: root, Top: []string{"bfd"},
		Modules: []yangtree.Module{
			{
				// gNMI names an OpenConfig module by its semantic version.
				Name: "openconfig-bfd", Organization: "OpenConfig working group", Revision: "0.5.0",
				Namespace: "http://openconfig.net/yang/bfd", Deviations: []string{"pathpulse-openconfig-deviations"},
			},
			module("pathpulse-openconfig-deviations", ours, revision),
		},
		Unsupported: map[string]string{
			"interface/micro-bfd-sessions":         noLAG,
			"config/desired-min-echo-tx-interval":  noEcho,
			"config/required-min-echo-rx-interval": noEcho,
			"config/subinterface":                  "give the kernel's name for the subinterface as the id",
		},
		Units: timeUnits,
		Fixed: map[string]string{"config/enable-per-member-link": "false"},
	})
})

// resolveKeys gives each list's key the type of the leaf that it refers to, which
// in OpenConfig is its copy under config or state.
func resolveKeys(e *yang.Entry) {
	if key := e.Dir[e.Key]; key != nil && key.Type.Kind == yang.Yleafref {
		key.Type = key.Find(key.Type.Path).Type
	}
	for _, child := range e.Dir {
		resolveKeys(child)
	}
}
