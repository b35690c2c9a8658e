// Package multimap maps keys to sets. Most keys of the controller's indexes have one
// value, and a Go map for each of those would take several hundred octets.
package multimap

import "iter"

// Map maps a key to a set. The zero value is empty.
type Map[K, V comparable] struct {
	// A key is in at most one of the two.
	one  map[K]V
	many map[K]map[V]struct{}
}

// Add puts a value in a key's set.
func (m *Map[K, V]) Add(key K, v V) {
	if set := m.many[key]; set != nil {
		set[v] = struct{}{}
		return
	}
	if m.one == nil {
		m.one, m.many = map[K]V{}, map[K]map[V]struct{}{}
	}
	if first, has := m.one[key]; !has {
		m.one[key] = v
	} else if first != v {
		delete(m.one, key)
		m.many[key] = map[V]struct{}{first: {}, v: {}}
	}
}

// Remove takes a value out of a key's set, if it is there.
func (m *Map[K, V]) Remove(key K, v V) {
	if set := m.many[key]; set != nil {
		if delete(set, v); len(set) == 0 {
			delete(m.many, key)
		}
	} else if m.one[key] == v {
		delete(m.one, key)
	}
}

// Set is Add for a member, and else Remove.
func (m *Map[K, V]) Set(key K, v V, member bool) {
	if member {
		m.Add(key, v)
	} else {
		m.Remove(key, v)
	}
}

// Has reports whether a value is in a key's set.
func (m *Map[K, V]) Has(key K, v V) bool {
	if only, has := m.one[key]; has {
		return only == v
	}
	_, has := m.many[key][v]
	return has
}

// Len returns the size of a key's set.
func (m *Map[K, V]) Len(key K) int {
	if _, has := m.one[key]; has {
		return 1
	}
	return len(m.many[key])
}

// All yields a key's set, in no order.
func (m *Map[K, V]) All(key K) iter.Seq[V] {
	return func(yield func(V) bool) {
		if only, has := m.one[key]; has {
			yield(only)
			return
		}
		for v := range m.many[key] {
			if !yield(v) {
				return
			}
		}
	}
}

// Values yields the sets of all keys, in no order. A value comes once for each set that has it.
func (m *Map[K, V]) Values() iter.Seq[V] {
	return func(yield func(V) bool) {
		for _, only := range m.one {
			if !yield(only) {
				return
			}
		}
		for _, set := range m.many {
			for v := range set {
				if !yield(v) {
					return
				}
			}
		}
	}
}
