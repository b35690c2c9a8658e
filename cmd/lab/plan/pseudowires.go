package plan

import (
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/cmd/lab/labelswitch"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

type wireEnd = model.PathpulseNetwork_Network_Pseudowires_A

// wireEnds yields both ends of each pseudowire, in order.
func wireEnds(network *Network, each func(pseudowire, end string, e *wireEnd)) {
	for _, name := range slices.Sorted(maps.Keys(network.Pseudowires)) {
		each(name, "a", network.Pseudowires[name].A)
		each(name, "z", (*wireEnd)(network.Pseudowires[name].Z))
	}
}

// claimCircuits returns the attachment circuits, each once.
func (inv *inventory) claimCircuits(network *Network) (circuits []Circuit) {
	wireEnds(network, func(name, end string, e *wireEnd) {
		if c := (Circuit{e.GetNode(), e.GetAttachmentCircuit()}); c.Interface != "" && !slices.Contains(circuits, c) {
			inv.claimInterface(entryPath("pseudowires", name).Child(end).Child("attachment-circuit"), nodeInterface{c.Node, c.Interface})
			circuits = append(circuits, c)
		}
	})
	return circuits
}

// installPseudowires ends their labels. The lab forwards no customers' frames.
func (r *round) installPseudowires(network *Network) (problems []error) {
	wireEnds(network, func(name, _ string, e *wireEnd) {
		if e.Label == nil || r.tables[e.GetNode()] == nil {
			return
		}
		own := entry{nodeLabel{e.GetNode(), mpls.Label(e.GetLabel())}, labelswitch.Rule{Local: true}}
		if err := r.commit(name, entryPath("pseudowires", name), []entry{own}); err != nil {
			problems = append(problems, err)
		}
	})
	return problems
}
