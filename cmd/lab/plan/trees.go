package plan

import (
	"cmp"
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/cmd/lab/labelswitch"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// firstTreeLabel is where the search starts for a label that a tree lacks.
const firstTreeLabel mpls.Label = 30001

type intentTree = model.PathpulseNetwork_Network_Trees

// completeTrees gives each tree the label that it lacks.
func completeTrees(intent *Network) {
	taken, label := namedLabels(intent), firstTreeLabel
	for _, name := range slices.Sorted(maps.Keys(intent.Trees)) {
		if tree := intent.Trees[name]; tree.Labels == nil {
			for taken[label] {
				label++
			}
			tree.Labels, taken[label] = new(label.String()), true
		}
	}
}

// installTree replicates a tree's packets at each of its routers. A router takes
// them with its label as a tail, or else with that of the head's branch, or else
// with the tree's.
func (r *round) installTree(tree *intentTree) error {
	at := entryPath("trees", tree.GetName())
	hops, err := r.treeHops(at, tree)
	if err != nil {
		return err
	}
	var entries []entry
	into := map[string]int{} // each node's entry
	for _, hop := range hops {
		node, tail := hop.To, tree.Tails[hop.To]
		text := cmp.Or(tail.GetLabels(), tree.GetLabels())
		if pushed := cmp.Or(tree.Branches[hop.Link].GetLabels(), tree.GetLabels()); hop.From == tree.GetHead() {
			if tail != nil && text != pushed {
				return yangtree.Errorf(at, "tail %q is next to the head, so nothing turns %s into %s", node, pushed, text)
			}
			text = pushed
		}
		labels, err := parseStack(at.Child("labels"), text)
		if err != nil || len(labels) != 1 {
			return cmp.Or(err, yangtree.Errorf(at, "the lab switches trees that have one label at each router, and %q has %d", node, len(labels)))
		}
		if parent, ok := into[hop.From]; ok {
			rule := &entries[parent].rule
			rule.Outputs = append(rule.Outputs, labelswitch.Output{Port: r.port(hop), Labels: labels})
		}
		into[node], entries = len(entries), append(entries, entry{nodeLabel{node, labels[0]}, labelswitch.Rule{Local: tail != nil}})
	}
	return r.commit(tree.GetName(), at, entries)
}

// shortestTree returns the hops of a tree that has no links, as mLDP would build it. The head sends
// only on the tree's branches, if it names any.
func (r *round) shortestTree(tree *intentTree) (hops []network.Hop) {
	graph := network.NewTopology()
	for _, link := range r.graph.Links() {
		atHead := link.A.Node == tree.GetHead() || link.Z.Node == tree.GetHead()
		if !atHead || len(tree.Branches) == 0 || tree.Branches[link.Name] != nil {
			graph.SetLink(link)
		}
	}
	ways := graph.ShortestPaths(tree.GetHead())
	for _, tail := range slices.Sorted(maps.Keys(tree.Tails)) {
		for _, hop := range ways[tail] {
			if !slices.Contains(hops, hop) {
				hops = append(hops, hop)
			}
		}
	}
	return hops
}

// treeHops returns a tree's links in the direction that it takes them, parents
// first. Whether they make a sound tree is the controller's to say.
func (r *round) treeHops(at yangtree.Path, tree *intentTree) ([]network.Hop, error) {
	if len(tree.Links) == 0 {
		return r.shortestTree(tree), nil
	}
	for _, name := range tree.Links {
		if _, ok := r.graph.Link(name); !ok {
			return nil, yangtree.Errorf(at.Child("links"), "link %q is not wired in this lab; new links need a new \"lab up\"", name)
		}
	}
	branches, _ := network.Branch(r.graph, tree.GetHead(), slices.Sorted(slices.Values(tree.Links)))
	return branches.Hops, nil
}
