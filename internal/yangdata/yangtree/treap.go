package yangtree

import "hash/maphash"

// treap holds a keyed list's entries in order of key. It is never changed in
// place. Its priorities are hashes of the keys, so its shape depends only on what
// it holds, and two versions differ in few nodes.
type treap struct {
	entry       *Node
	left, right *treap
	priority    uint64
	size        int
}

var treapSeed = maphash.MakeSeed()

func (t *treap) len() int {
	if t == nil {
		return 0
	}
	return t.size
}

func (t *treap) with(entry *Node, left, right *treap) *treap {
	if entry == t.entry && left == t.left && right == t.right {
		return t
	}
	return &treap{entry, left, right, t.priority, 1 + left.len() + right.len()}
}

func (t *treap) get(key string) *Node {
	for t != nil && key != t.entry.text {
		if key < t.entry.text {
			t = t.left
		} else {
			t = t.right
		}
	}
	if t == nil {
		return nil
	}
	return t.entry
}

func (t *treap) put(entry *Node) *treap {
	return t.insert(entry, maphash.String(treapSeed, entry.text))
}

func (t *treap) insert(entry *Node, priority uint64) *treap {
	switch {
	case t == nil || priority > t.priority:
		left, _, right := t.split(entry.text)
		return &treap{entry, left, right, priority, 1 + left.len() + right.len()}
	case entry.text < t.entry.text:
		return t.with(t.entry, t.left.insert(entry, priority), t.right)
	case entry.text > t.entry.text:
		return t.with(t.entry, t.left, t.right.insert(entry, priority))
	}
	return t.with(entry, t.left, t.right)
}

func (t *treap) delete(key string) *treap {
	switch {
	case t == nil:
		return nil
	case key < t.entry.text:
		return t.with(t.entry, t.left.delete(key), t.right)
	case key > t.entry.text:
		return t.with(t.entry, t.left, t.right.delete(key))
	}
	return join(t.left, t.right)
}

// split returns what is before the key, at it and after it.
func (t *treap) split(key string) (left *treap, entry *Node, right *treap) {
	switch {
	case t == nil:
		return nil, nil, nil
	case key < t.entry.text:
		left, entry, right = t.left.split(key)
		return left, entry, t.with(t.entry, right, t.right)
	case key > t.entry.text:
		left, entry, right = t.right.split(key)
		return t.with(t.entry, t.left, left), entry, right
	}
	return t.left, t.entry, t.right
}

func join(left, right *treap) *treap {
	switch {
	case left == nil:
		return right
	case right == nil:
		return left
	case left.priority > right.priority:
		return left.with(left.entry, left.left, join(left.right, right))
	}
	return right.with(right.entry, join(left, right.left), right.right)
}

func (t *treap) each(yield func(*Node) bool) bool {
	return t == nil || t.left.each(yield) && yield(t.entry) && t.right.each(yield)
}

// pairs yields, in order, the entries that are not one and the same in a and b.
func pairs(a, b *treap, yield func(a, b *Node) bool) bool {
	switch {
	case a == b:
		return true
	case b == nil || a != nil && a.priority >= b.priority:
		left, entry, right := b.split(a.entry.text)
		return pairs(a.left, left, yield) && (a.entry == entry || yield(a.entry, entry)) && pairs(a.right, right, yield)
	}
	left, entry, right := a.split(b.entry.text)
	return pairs(left, b.left, yield) && yield(entry, b.entry) && pairs(right, b.right, yield)
}
