package plan

import (
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/cmd/lab/labelswitch"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// installMultipath balances an LSP over all of the shortest paths beyond its first
// hop. Every router on them knows it by the label that the ingress pushes.
func (r *round) installMultipath(lsp *intentLSP) error {
	at := entryPath("lsps", lsp.GetName())
	pushed, err := parseStack(at.Child("labels"), lsp.GetLabels())
	if err != nil {
		return err
	}
	arriving, err := parseStack(at.Child("egress-labels"), lsp.GetEgressLabels())
	if err != nil {
		return err
	}
	var first network.Hop
	if len(lsp.Hops) == 1 {
		link, _ := r.graph.Link(lsp.Hops[0])
		first, _ = link.Leaving(lsp.GetFrom())
	}
	distance := r.graph.Distances(lsp.GetTo())
	if len(pushed) != 1 || len(pushed.Ordinary()) != 1 || distance[first.To] == 0 {
		return yangtree.Errorf(at, "with multipath, the lab needs one ordinary label, and one hop to a transit router")
	}

	var entries []entry
	for level := map[string]bool{first.To: true}; !level[lsp.GetTo()]; {
		next := map[string]bool{}
		for _, node := range slices.Sorted(maps.Keys(level)) {
			rule := labelswitch.Rule{Balance: node}
			for _, hop := range r.graph.Leaving(node) {
				out := labelswitch.Output{Port: r.port(hop), Labels: pushed}
				if hop.To == lsp.GetTo() {
					out.Labels = arriving
				}
				if distance[hop.To] < distance[node] {
					rule.Outputs, next[hop.To] = append(rule.Outputs, out), true
				}
			}
			entries = append(entries, entry{nodeLabel{node, pushed[0]}, rule})
		}
		level = next
	}
	return r.commit(lsp.GetName(), at, entries)
}
