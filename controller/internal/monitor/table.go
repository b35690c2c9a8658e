package monitor

import (
	"cmp"
	"iter"
	"maps"
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// renderingKept is how long a table's rendering outlasts its last reader.
const renderingKept = time.Minute

// rowKey holds the keys of an entry. That of an LSP has only a name.
type rowKey struct{ node, kind, name string }

// selects reports whether other has each key that k has.
func (k rowKey) selects(other rowKey) bool {
	return other == rowKey{cmp.Or(k.node, other.node), cmp.Or(k.kind, other.kind), cmp.Or(k.name, other.name)}
}

// class is what metrics tell rows apart by. An LSP has only a state.
type class struct{ kind, state, reason, verification, packetPath string }

// table is a list that is too large, and changes too fast, to be kept as a YANG tree. It
// keeps plain rows, which are never changed, and renders them for whoever reads. While
// the whole list is in demand, only the rows that have changed are rendered again.
// It is safe for concurrent use, and a change never waits for any rendering.
type table[V any] struct {
	list   yangtree.Path
	pathOf func(rowKey) yangtree.Path
	// render returns the entry for a row, or nil.
	render func(yangtree.Path, rowKey, *V) *yangtree.Node
	// notify is told of the changes that are watched.
	notify  func(at yangtree.Path, key rowKey, before, after *V)
	classOf func(*V) class

	mu   sync.Mutex
	rows map[rowKey]*V
	// census counts the rows of each class.
	census map[class]int
	// changes are those that rendering lacks, nil for a removal. It is nil without one.
	changes map[rowKey]*V

	reading   sync.Mutex
	rendering *yangtree.Node
	// unread is the first call of expire since it was read.
	unread time.Time
}

// swap sets a row, or removes it for nil, and returns the old one.
func (t *table[V]) swap(key rowKey, row *V) (old *V) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if old = t.rows[key]; old != nil {
		t.census[t.classOf(old)]--
	}
	if row != nil {
		t.rows[key] = row
		t.census[t.classOf(row)]++
	} else {
		delete(t.rows, key)
	}
	if t.changes != nil && old != row {
		t.changes[key] = row
	}
	return old
}

// samples yields a root with one row for each class, and how many rows that stands for.
func (t *table[V]) samples(example func(class) (rowKey, *V)) iter.Seq2[*yangtree.Node, int] {
	return func(yield func(*yangtree.Node, int) bool) {
		t.mu.Lock()
		maps.DeleteFunc(t.census, func(_ class, count int) bool { return count == 0 })
		census := maps.Clone(t.census)
		t.mu.Unlock()
		for c, count := range census {
			key, row := example(c)
			if !yield(t.apply(schema.Network().Empty(), map[rowKey]*V{key: row}), count) {
				return
			}
		}
	}
}

// read returns a root that has at least the table's part of what is under a path, or nil.
func (t *table[V]) read(path yangtree.Path) *yangtree.Node {
	if !path.Overlaps(t.list) {
		return nil
	}
	if want := t.keysIn(path); want != (rowKey{}) {
		return t.apply(schema.Network().Empty(), t.selection(want))
	}
	t.reading.Lock()
	defer t.reading.Unlock()
	t.rendering, t.unread = t.apply(cmp.Or(t.rendering, schema.Network().Empty()), t.takeChanges()), time.Time{}
	return t.rendering
}

// keysIn returns the keys that a path gives the list.
func (t *table[V]) keysIn(path yangtree.Path) rowKey {
	if !path.HasPrefix(t.list) {
		return rowKey{}
	}
	key := func(name string) string {
		if value := path[len(t.list)-1].Keys[name]; value != yangtree.Any {
			return value
		}
		return ""
	}
	return rowKey{key("node"), key("kind"), key("name")}
}

func (t *table[V]) selection(want rowKey) map[rowKey]*V {
	t.mu.Lock()
	defer t.mu.Unlock()
	if row := t.rows[want]; row != nil {
		return map[rowKey]*V{want: row}
	}
	found := map[rowKey]*V{}
	for key, row := range t.rows {
		if want.selects(key) {
			found[key] = row
		}
	}
	return found
}

func (t *table[V]) takeChanges() map[rowKey]*V {
	t.mu.Lock()
	defer t.mu.Unlock()
	changes := t.changes
	if t.changes = map[rowKey]*V{}; changes == nil {
		return maps.Clone(t.rows)
	}
	return changes
}

func (t *table[V]) apply(root *yangtree.Node, rows map[rowKey]*V) *yangtree.Node {
	for key, row := range rows {
		at := t.pathOf(key)
		if changed, err := root.Put(at, t.render(at, key, row).Packed()); err == nil { // What does not fit was not rendered.
			root = changed
		}
	}
	return root
}

// expire drops a rendering that nobody reads any more.
func (t *table[V]) expire(now time.Time) {
	if !t.reading.TryLock() {
		return
	}
	defer t.reading.Unlock()
	if t.unread = cmp.Or(t.unread, now); now.Sub(t.unread) >= renderingKept {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.rendering, t.changes = nil, nil
	}
}
