// Package receivers reads the tails and links that trees have from their receiver groups.
package receivers

import (
	"slices"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// List is the intent's list of the tails and links that trees share.
const List = "receiver-groups"

// GroupsOf returns the receiver groups that a tree names, in the order of their names. Intent is
// the /network container, here and below.
func GroupsOf(intent, tree *yangtree.Node) (groups []*yangtree.Node) {
	for _, name := range slices.Sorted(slices.Values(tree.Child("receivers").Values())) {
		if group := intent.Child(List).Entry(name); group != nil {
			groups = append(groups, group)
		}
	}
	return groups
}

// SharedTail is a tail that a tree has from a receiver group.
type SharedTail struct {
	Node, Group string
	// Entry is the tail's entry in the group.
	Entry *yangtree.Node
}

// SharedTails returns the tails that a tree has from its receiver groups. The head is not among
// them, and a node that is in several groups counts for the first.
func SharedTails(intent, tree *yangtree.Node) (tails []SharedTail) {
	taken := map[string]bool{tree.Child("head").Value(): true}
	for _, group := range GroupsOf(intent, tree) {
		for entry := range group.Child("tails").Entries() {
			if node := entry.Child("node").Value(); !taken[node] {
				taken[node] = true
				tails = append(tails, SharedTail{node, group.Child("name").Value(), entry})
			}
		}
	}
	return tails
}

var tailNodes = yangtree.ValuesAt("tails/node")

// TreeTails returns the nodes that receive a tree, in order: its own tails and its groups'.
func TreeTails(intent, tree *yangtree.Node) []string {
	nodes := tailNodes(tree)
	for _, tail := range SharedTails(intent, tree) {
		nodes = append(nodes, tail.Node)
	}
	slices.Sort(nodes)
	return slices.Compact(nodes)
}

// TreeLinks returns the links that are written for a tree, in order: its own and its groups'.
func TreeLinks(intent, tree *yangtree.Node) []string {
	links := slices.Clone(tree.Child("links").Values())
	for _, group := range GroupsOf(intent, tree) {
		links = append(links, group.Child("links").Values()...)
	}
	slices.Sort(links)
	return slices.Compact(links)
}
