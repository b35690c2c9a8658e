package plan

import (
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/cmd/lab/labelswitch"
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
	var first Hop
	if len(lsp.Hops) == 1 {
		link, _ := r.topology.Link(lsp.Hops[0])
		first, _ = link.Leaving(lsp.GetFrom())
	}
	distance := map[string]int{lsp.GetTo(): 0}
	for node, path := range r.topology.Paths(lsp.GetTo()) {
		distance[node] = len(path)
	}
	if len(pushed) != 1 || len(pushed.Ordinary()) != 1 || distance[first.To.Node] == 0 {
		return yangtree.Errorf(at, "with multipath, the lab needs one ordinary label, and one hop to a transit router")
	}

	var entries []entry
	for level := map[string]bool{first.To.Node: true}; !level[lsp.GetTo()]; {
		next := map[string]bool{}
		for _, node := range slices.Sorted(maps.Keys(level)) {
			rule := labelswitch.Rule{Balance: node}
			for _, hop := range r.topology.Hops(node) {
				out := labelswitch.Output{Port: hop.From.Interface, Labels: pushed}
				if hop.To.Node == lsp.GetTo() {
					out.Labels = arriving
				}
				if distance[hop.To.Node] < distance[node] {
					rule.Outputs, next[hop.To.Node] = append(rule.Outputs, out), true
				}
			}
			entries = append(entries, entry{nodeLabel{node, pushed[0]}, rule})
		}
		level = next
	}
	return r.commit(lsp.GetName(), at, entries)
}
