package plan

import (
	"maps"
	"slices"
)

// withReceivers returns a copy of a tree that has the links and the tails of its receiver groups as its own.
func withReceivers(intent *Network, tree *intentTree) *intentTree {
	whole := *tree
	whole.Links = slices.Clone(tree.Links)
	whole.Tails = maps.Clone(tree.Tails)
	for _, name := range tree.Receivers {
		group := intent.ReceiverGroups[name]
		if group == nil {
			continue
		}
		whole.Links = append(whole.Links, group.Links...)
		for node := range group.Tails {
			if node != tree.GetHead() {
				whole.GetOrCreateTails(node)
			}
		}
	}
	slices.Sort(whole.Links)
	whole.Links = slices.Compact(whole.Links)
	return &whole
}
