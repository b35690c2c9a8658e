package yangtree

import (
	"hash/maphash"
	"slices"
	"sync/atomic"
)

// recent holds some of the nodes that were last made for one node of the schema. In
// a large list most leaves, and whole containers such as timers, repeat from entry
// to entry, and one node then serves them all. A slot that is wanted twice goes to
// the latest, so nothing has to be evicted or locked.
type recent [128]atomic.Pointer[Node]

func (r *recent) slot(hash uint64) *atomic.Pointer[Node] { return &r[hash%uint64(len(r))] }

// sharedLeaf is newLeaf for a leaf that need not be told from its equals.
func (d *def) sharedLeaf(text string) (*Node, error) {
	if d.secret {
		return d.newLeaf(text)
	}
	slot := d.recent.slot(maphash.String(treapSeed, text))
	if n := slot.Load(); n != nil && n.text == text {
		return n, nil
	}
	n, err := d.newLeaf(text)
	if err == nil {
		slot.Store(n)
	}
	return n, err
}

// shared returns a container, or an earlier one with the very same children. Only
// containers of leaves are kept, since others could keep a large dead tree alive.
func shared(n *Node) *Node {
	if n == nil || n.def.kind != container || n.def.hasSecret {
		return n
	}
	var hash uint64
	for _, kid := range n.kids {
		if !kid.IsLeaf() {
			return n
		}
		hash = hash*31 + maphash.Comparable(treapSeed, kid)
	}
	slot := n.def.recent.slot(hash)
	if old := slot.Load(); old != nil && slices.Equal(old.kids, n.kids) {
		return old
	}
	slot.Store(n)
	return n
}
