package translate

import (
	"maps"
	"slices"
	"strconv"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/fecmodel"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

type transitEntry = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_Mpls_Transit

var transitList = &List{Containers: []string{"mpls"}, Name: "transit", Keys: []string{"label"}}

func labelOf(entry *yangtree.Node) mpls.Label {
	label, _ := strconv.Atoi(entry.Child("label").Value()) // The schema has checked it.
	return mpls.Label(label)
}

func transit(_ string, at yangtree.Path, node *yangtree.Node, m *transitEntry) (t *spec.Transit, err error) {
	t = new(spec.Transit)
	for _, name := range slices.Sorted(maps.Keys(m.Downstream)) {
		next, err := Path(at.Child("downstream", "name", name), m.Downstream[name], false)
		if err != nil {
			return nil, err
		}
		t.Downstreams = append(t.Downstreams, next)
	}
	if fec := node.Child("fec"); fec != nil {
		t.FEC, err = fecmodel.LSP(at, fec)
	}
	return t, err
}
