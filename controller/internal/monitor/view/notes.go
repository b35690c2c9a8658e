package view

import "sync"

// Notes holds values that the rows of a Table are rendered with, and whose changes are never
// announced. It is safe for concurrent use, and its zero value is empty.
type Notes[K comparable, V any] struct {
	mu    sync.RWMutex
	notes map[K]*V
}

// Get returns a note, or nil.
func (n *Notes[K, V]) Get(key K) *V {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return n.notes[key]
}

// Set sets a note, which must not be changed afterwards, or removes it for nil.
func (n *Notes[K, V]) Set(key K, note *V) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if note == nil {
		delete(n.notes, key)
		return
	}
	if n.notes == nil {
		n.notes = map[K]*V{}
	}
	n.notes[key] = note
}

// Refresh has a row rendered again for the next reader of figures, since a note of it has changed.
func (t *Table[V]) Refresh(key RowKey) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.measured.changes == nil {
		return
	}
	if row := t.rows[key]; row != nil {
		t.measured.changes[key] = row
	}
}
