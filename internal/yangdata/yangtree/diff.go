package yangtree

import "iter"

// ChangedEntries compares two versions of a keyed list, and yields the old and
// new version of each entry that differs. One of the two may be nil.
func ChangedEntries(before, after *Node) iter.Seq2[*Node, *Node] {
	return func(yield func(before, after *Node) bool) {
		pairs(before.tree(), after.tree(), func(a, b *Node) bool { return Equal(a, b) || yield(a, b) })
	}
}

// Diff returns the edits that turn one root into another, deletions first. List
// entries and presence containers come and go whole; no edit touches more than
// what differs, so the edits can be applied to a tree that holds other data too.
func Diff(before, after *Node) []Edit { return DiffAt(nil, before, after) }

// DiffAt is Diff for two versions of the node at a path.
func DiffAt(at Path, before, after *Node) []Edit {
	var deletions, others []Edit
	compare(at, before, after, func(at Path, _, after *Node) {
		if after == nil {
			deletions = append(deletions, Edit{Op: Delete, Path: at})
		} else {
			others = append(others, Edit{Replace, at, after})
		}
	})
	return append(deletions, others...)
}

// compare calls differs for each of the highest nodes that have an existence of
// their own and are not the same in a and b.
func compare(at Path, a, b *Node, differs func(at Path, a, b *Node)) {
	if a == b {
		return
	}
	d := either(a, b).def
	switch {
	case d.whole():
		if !Equal(a, b) {
			differs(at, a, b)
		}
	case (a == nil || b == nil) && (d.kind == listEntry || d.presence):
		differs(at, a, b)
	case d.kind == list:
		for x, y := range ChangedEntries(a, b) {
			compare(at[:len(at)-1].with(either(x, y).elem()), x, y, differs)
		}
	default:
		for x, y := range childPairs(a, b) {
			if !Equal(x, y) {
				compare(at.Child(either(x, y).def.name), x, y, differs)
			}
		}
	}
}

func either(a, b *Node) *Node {
	if a != nil {
		return a
	}
	return b
}

// childPairs yields the two versions of each child that either parent has.
func childPairs(a, b *Node) iter.Seq2[*Node, *Node] {
	return func(yield func(x, y *Node) bool) {
		xs, ys := a.children(), b.children()
		for len(xs) > 0 || len(ys) > 0 {
			var x, y *Node
			if len(xs) > 0 && (len(ys) == 0 || xs[0].def.index <= ys[0].def.index) {
				x, xs = xs[0], xs[1:]
			}
			if len(ys) > 0 && (x == nil || ys[0].def.index == x.def.index) {
				y, ys = ys[0], ys[1:]
			}
			if !yield(x, y) {
				return
			}
		}
	}
}
