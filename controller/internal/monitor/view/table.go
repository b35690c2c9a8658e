package view

import (
	"cmp"
	"maps"
	"sync"
	"time"

	"github.com/openconfig/ygot/ygot"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// renderingKept is how long a table's rendering outlasts its last reader.
const renderingKept = time.Minute

// RowKey holds the keys of an entry. That of a path has only a name.
type RowKey struct {
	Node string
	Kind bus.Kind
	Name string
}

// selects reports whether other has each key that k has.
func (k RowKey) selects(other RowKey) bool {
	return other == RowKey{cmp.Or(k.Node, other.Node), cmp.Or(k.Kind, other.Kind), cmp.Or(k.Name, other.Name)}
}

// Class is what metrics tell rows apart by. A path has only a state.
type Class struct {
	Kind         bus.Kind
	State        string
	Reason       bus.Reason
	Verification bus.Verdict
	PacketPath   bus.PacketPath
}

// Layout says how the rows of a Table are shown.
type Layout[V any] struct {
	List   yangtree.Path
	PathOf func(RowKey) yangtree.Path
	// Render returns the generated struct of a row's entry. It is nil for a table that has only figures.
	Render func(RowKey, *V) ygot.GoStruct
	// RenderMeasured, if set, returns it with its figures, whose changes are never announced.
	RenderMeasured func(RowKey, *V) ygot.GoStruct
	// Parts, if set, returns the children whose changes are announced, or nil for the whole entry.
	Parts func(*V) []string
	// Sample makes up a row that ClassOf puts in a class.
	ClassOf func(*V) Class
	Sample  func(Class) (RowKey, *V)
}

// anyTable is a Table, whatever its rows are.
type anyTable interface {
	isAt(yangtree.Path) bool
	read(path yangtree.Path, measured bool) *yangtree.Node
	samples(yield func(*yangtree.Node, int) bool)
	expire(now time.Time)
}

// Table is a list that is too large, and changes too fast, to be kept as a YANG tree. It
// keeps plain rows, which are never changed, and renders them for whoever reads. While
// the whole list is in demand, only the rows that have changed are rendered again.
// Reading is safe for concurrent use, and a change never waits for any rendering.
type Table[V any] struct {
	view   *View
	layout Layout[V]

	mu   sync.Mutex
	rows map[RowKey]*V
	// census counts the rows of each class.
	census map[Class]int

	// plain is without figures, and measured with them.
	plain, measured rendering[V]
}

// rendering is a whole table as a tree.
type rendering[V any] struct {
	// changes are those that root lacks, nil for a removal. It is nil without a root, and under the table's lock.
	changes map[RowKey]*V

	reading sync.Mutex
	root    *yangtree.Node
	// unread is the first call of expire since it was read.
	unread time.Time
}

// NewTable adds a table to a view. It must be called before the view is read.
func NewTable[V any](v *View, layout Layout[V]) *Table[V] {
	t := &Table[V]{view: v, layout: layout, rows: map[RowKey]*V{}, census: map[Class]int{}}
	v.tables = append(v.tables, t)
	return t
}

func (t *Table[V]) isAt(list yangtree.Path) bool {
	return t.layout.Sample != nil && len(list) == len(t.layout.List) && list.HasPrefix(t.layout.List)
}

// Put sets a row, or removes it for nil. That costs little unless the table is watched, and
// then takes its turn in the backlog.
func (t *Table[V]) Put(key RowKey, row *V) {
	if len(t.view.backlog.queue) == 0 && !t.watched() {
		t.putNow(key, row)
	} else {
		t.view.backlog.do(func() { t.putNow(key, row) })
	}
}

func (t *Table[V]) watched() bool { return t.view.config.Watched(t.layout.List) }

// putNow looks for watchers only after the change: one who comes later reads it.
func (t *Table[V]) putNow(key RowKey, row *V) {
	old := t.swap(key, row)
	if old == row || !t.watched() {
		return
	}
	at := t.layout.PathOf(key)
	before, after := t.render(at, key, old, false), t.render(at, key, row, false)
	var parts []string
	if t.layout.Parts != nil {
		parts = t.layout.Parts(cmp.Or(old, row))
	}
	if parts == nil {
		t.view.announce(at, before, after)
	}
	for _, part := range parts {
		t.view.announce(at.Child(part), before.Child(part), after.Child(part))
	}
}

// render returns the entry for a row, or nil.
func (t *Table[V]) render(at yangtree.Path, key RowKey, row *V, measured bool) *yangtree.Node {
	if row == nil {
		return nil
	}
	render := t.layout.Render
	if measured {
		render = t.layout.RenderMeasured
	}
	node, err := schema.Network().Encode(at, render(key, row))
	t.view.ok(at, err)
	return node
}

// swap sets a row, or removes it for nil, and returns the old one.
func (t *Table[V]) swap(key RowKey, row *V) (old *V) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if old = t.rows[key]; old != nil {
		t.census[t.layout.ClassOf(old)]--
	}
	if row != nil {
		t.rows[key] = row
		t.census[t.layout.ClassOf(row)]++
	} else {
		delete(t.rows, key)
	}
	for _, r := range t.renderings() {
		if r.changes != nil && old != row {
			r.changes[key] = row
		}
	}
	return old
}

func (t *Table[V]) renderings() [2]*rendering[V] { return [2]*rendering[V]{&t.plain, &t.measured} }

// samples yields a root with one row for each class, and how many rows that stands for.
func (t *Table[V]) samples(yield func(*yangtree.Node, int) bool) {
	t.mu.Lock()
	maps.DeleteFunc(t.census, func(_ Class, count int) bool { return count == 0 })
	census := maps.Clone(t.census)
	t.mu.Unlock()
	for c, count := range census {
		key, row := t.layout.Sample(c)
		if !yield(t.apply(schema.Network().Empty(), map[RowKey]*V{key: row}, false), count) {
			return
		}
	}
}

// read returns a root that has at least the table's part of what is under a path, or nil.
func (t *Table[V]) read(path yangtree.Path, measured bool) *yangtree.Node {
	measured = measured && t.layout.RenderMeasured != nil
	if !path.Overlaps(t.layout.List) || !measured && t.layout.Render == nil {
		return nil
	}
	if want := t.keysIn(path); want != (RowKey{}) {
		return t.apply(schema.Network().Empty(), t.selection(want), measured)
	}
	r := &t.plain
	if measured {
		r = &t.measured
	}
	r.reading.Lock()
	defer r.reading.Unlock()
	r.root = t.apply(cmp.Or(r.root, schema.Network().Empty()), t.takeChanges(r), measured)
	r.unread = time.Time{}
	return r.root
}

// keysIn returns the keys that a path gives the list.
func (t *Table[V]) keysIn(path yangtree.Path) RowKey {
	if !path.HasPrefix(t.layout.List) {
		return RowKey{}
	}
	key := func(name string) string {
		if value := path[len(t.layout.List)-1].Keys[name]; value != yangtree.Any {
			return value
		}
		return ""
	}
	return RowKey{key("node"), bus.Kind(key("kind")), key("name")}
}

func (t *Table[V]) selection(want RowKey) map[RowKey]*V {
	t.mu.Lock()
	defer t.mu.Unlock()
	if row := t.rows[want]; row != nil {
		return map[RowKey]*V{want: row}
	}
	found := map[RowKey]*V{}
	for key, row := range t.rows {
		if want.selects(key) {
			found[key] = row
		}
	}
	return found
}

func (t *Table[V]) takeChanges(r *rendering[V]) map[RowKey]*V {
	t.mu.Lock()
	defer t.mu.Unlock()
	changes := r.changes
	if r.changes = map[RowKey]*V{}; changes == nil {
		return maps.Clone(t.rows)
	}
	return changes
}

func (t *Table[V]) apply(root *yangtree.Node, rows map[RowKey]*V, measured bool) *yangtree.Node {
	for key, row := range rows {
		at := t.layout.PathOf(key)
		if changed, err := root.Put(at, t.render(at, key, row, measured).Packed()); err == nil { // What does not fit was not rendered.
			root = changed
		}
		if row == nil {
			root = withoutBareEntries(root, at)
		}
	}
	return root
}

// withoutBareEntries removes the list entries on a path that have nothing left but their keys.
func withoutBareEntries(root *yangtree.Node, at yangtree.Path) *yangtree.Node {
	for ; len(at) > 0; at = at[:len(at)-1] {
		if keys := len(at[len(at)-1].Keys); keys > 0 && len(root.At(at).Names()) == keys {
			if pruned, err := root.Put(at, nil); err == nil {
				root = pruned
			}
		}
	}
	return root
}

// expire drops the renderings that nobody reads any more.
func (t *Table[V]) expire(now time.Time) {
	for _, r := range t.renderings() {
		if !r.reading.TryLock() {
			continue
		}
		if r.unread = cmp.Or(r.unread, now); now.Sub(r.unread) >= renderingKept {
			t.mu.Lock()
			r.root, r.changes = nil, nil
			t.mu.Unlock()
		}
		r.reading.Unlock()
	}
}
