package yangtree

import (
	"iter"
	"slices"
)

// Select yields each node beneath a root that the pattern matches, with its exact
// path. A list's name without keys matches each of its entries.
func (n *Node) Select(pattern Path) iter.Seq2[Path, *Node] {
	return func(yield func(Path, *Node) bool) {
		if n != nil {
			n.match(nil, pattern, yield)
		}
	}
}

func (n *Node) match(at, pattern Path, yield func(Path, *Node) bool) bool {
	switch {
	case len(pattern) == 0 || len(pattern) == 1 && pattern[0].Name == Beneath:
		return yield(at, n)
	case n.def.whole():
		return true
	case pattern[0].Name != Beneath:
		return n.step(at, pattern[0], func(at Path, kid *Node) bool { return kid.match(at, pattern[1:], yield) })
	case pattern[1].Name == Beneath || pattern[1].Name == Any && slices.ContainsFunc(pattern[2:], isBeneath):
		return n.match(at, append(Path{pattern[0]}, pattern[2:]...), yield) // Repeats would only multiply the work.
	}
	return n.match(at, pattern[1:], yield) &&
		n.step(at, Elem{Name: Any}, func(at Path, kid *Node) bool { return kid.match(at, pattern, yield) })
}

func isBeneath(e Elem) bool { return e.Name == Beneath }

// step visits the children and entries that one element matches.
func (n *Node) step(at Path, want Elem, visit func(Path, *Node) bool) bool {
	kids := []*Node{n.Child(want.Name)}
	if want.Name == Any {
		kids = n.children()
	}
	for _, kid := range kids {
		switch {
		case kid == nil:
		case kid.entries == nil:
			if !visit(at.Child(kid.def.name), kid) {
				return false
			}
		case !kid.matchEntries(at, want, visit):
			return false
		}
	}
	return true
}

func (n *Node) matchEntries(parent Path, want Elem, visit func(Path, *Node) bool) bool {
	keys := n.def.item.keys
	wild := func(key *def) bool { value, ok := want.Keys[key.name]; return !ok || value == Any }
	if !slices.ContainsFunc(keys, wild) {
		entry := n.entries.get(n.def.item.keyOf(want))
		return entry == nil || visit(parent.with(entry.elem()), entry)
	}
	return n.entries.each(func(entry *Node) bool {
		for i, key := range keys {
			if !wild(key) && want.Keys[key.name] != entry.key(i) {
				return true
			}
		}
		return visit(parent.with(entry.elem()), entry)
	})
}

// Leaves yields what is beneath the node at a path and is one value: leaves,
// leaf-lists, lists without keys, and presence containers with nothing in them.
func (n *Node) Leaves(at Path) iter.Seq2[Path, *Node] {
	return func(yield func(Path, *Node) bool) { n.leaves(at, yield) }
}

func (n *Node) leaves(at Path, yield func(Path, *Node) bool) bool {
	descend := func(at Path, kid *Node) bool { return kid.leaves(at, yield) }
	switch {
	case n == nil:
		return true
	case n.def.whole() || n.def.presence && n.count() == 0:
		return yield(at, n)
	case n.def.kind == list:
		return n.matchEntries(at[:len(at)-1], Elem{}, descend)
	}
	return n.step(at, Elem{Name: Any}, descend)
}
