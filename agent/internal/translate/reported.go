package translate

import (
	"net/netip"
	"strconv"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

type reportedEntry = model.IETFRouting_Routing_ControlPlaneProtocols_ControlPlaneProtocol_Bfd_ReportedRoutes

var reportedList = &List{Name: "reported-routes", Keys: []string{"table"}}

func (t *Run) reportedRoutes() {
	Update(t, t.Changes(reportedList), &t.Config.Reported, InAnyVRF(tableOf), Decoding(reported))
}

func tableOf(entry *yangtree.Node) uint32 {
	table, _ := strconv.ParseUint(entry.Child("table").Value(), 10, 32) // The schema has checked it.
	return uint32(table)
}

func reported(_ string, at yangtree.Path, _ *yangtree.Node, m *reportedEntry) (*spec.ReportedRoutes, error) {
	r := new(spec.ReportedRoutes)
	for _, text := range m.Prefixes {
		prefix, err := netip.ParsePrefix(text)
		if err != nil {
			return nil, yangtree.Errorf(at.Child("prefixes"), "%q is not a prefix", text)
		}
		r.Prefixes = append(r.Prefixes, prefix.Masked())
	}
	return r, nil
}
