package safeguard

import (
	"slices"

	"github.com/pathpulse/pathpulse/internal/model/receivers"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// hasTails reports whether anything receives a tree. One that nothing does is not monitored.
func hasTails(intent, tree *yangtree.Node) bool {
	head := tree.Child("head").Value()
	return tree.Child("tails").Len() > 0 || slices.ContainsFunc(receivers.GroupsOf(intent, tree), func(group *yangtree.Node) bool {
		tails := group.Child("tails")
		return tails.Len() > 1 || tails.Len() == 1 && tails.Entry(head) == nil
	})
}

// receiversRemoved is for a change that keeps the trees, and takes most of their shared tails away.
// A few lines can do that to every channel. Each tail counts as a path here.
func receiversRemoved(before, after *yangtree.Node, was []monitoredPath) *Removal {
	r := new(Removal)
	for _, p := range was {
		if p.Kind != treeKind {
			continue
		}
		tree := after.Child("trees").Entry(p.Name)
		if tree == nil || slices.EqualFunc(receivers.GroupsOf(before, p.entry), receivers.GroupsOf(after, tree), yangtree.Equal) {
			continue
		}
		kept := receivers.TreeTails(after, tree)
		for _, tail := range receivers.SharedTails(before, p.entry) {
			if _, stays := slices.BinarySearch(kept, tail.Node); !stays {
				r.Removed = append(r.Removed, Path{"tail", p.Name + " at " + tail.Node})
			}
		}
	}
	if len(r.Removed) == 0 {
		return nil
	}
	for _, p := range was {
		if p.Kind == treeKind {
			r.Of += len(receivers.TreeTails(before, p.entry))
		} else {
			r.Of++
		}
	}
	if !isMass(len(r.Removed), r.Of) {
		return nil
	}
	return r
}
