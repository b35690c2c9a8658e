package translate

import (
	"cmp"
	"maps"
	"slices"

	"github.com/openconfig/ygot/ygot"

	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// View says how one sort of session appears in RFC 9314's state. One that has a View is
// counted in its instance's summary.
type View struct {
	// Summary names a container of the instance whose summary counts it too, if any.
	Summary string
	// List, if set, is where a session that has Keys is shown: in the entry with those keys.
	// It needs one of Entry and Group.
	List *List
	// Entry renders an entry that has one session. The counters may be nil.
	Entry func(*status.Status, *status.Counters) ygot.GoStruct
	// Group renders an entry that has several, which are given in the order of their names.
	// Their counters are left out unless counted is set.
	Group func(sessions []*status.Sample, counted bool) ygot.GoStruct
}

// views holds those of all kinds. It is never changed.
type views map[bus.Kind]*View

// entryKey names an entry of a View's list.
type entryKey struct {
	view     *View
	instance string
	keys     [2]string
}

func (k entryKey) path() yangtree.Path { return k.view.List.At(k.instance, k.keys[:]...) }

// entryOf returns the entry that shows a session, if there is a session and it has one.
func (v views) entryOf(s *status.Status) (entryKey, bool) {
	if s == nil || s.Keys == [2]string{} {
		return entryKey{}, false
	}
	view := v[s.Kind]
	return entryKey{view, s.Instance, s.Keys}, view != nil && view.List != nil
}

// groupOf is entryOf for the entries that have several sessions.
func (v views) groupOf(s *status.Status) (entryKey, bool) {
	key, ok := v.entryOf(s)
	return key, ok && key.view.Group != nil
}

// reachedBy reports whether a path may reach an entry of any list. That of a summary does not.
func (v views) reachedBy(wanted yangtree.Path) bool {
	for _, view := range v {
		if view.List != nil && wanted.Overlaps(view.List.At(yangtree.Any, yangtree.Any, yangtree.Any)) {
			return true
		}
	}
	return false
}

// groups holds each group's sessions by name. Their list has no keys, so it is one value.
type groups map[entryKey]map[string]*status.Sample

func (gs groups) put(key entryKey, s *status.Sample) {
	if gs[key] == nil {
		gs[key] = map[string]*status.Sample{}
	}
	gs[key][s.Name] = s
}

func (gs groups) remove(key entryKey, name string) {
	delete(gs[key], name)
	if len(gs[key]) == 0 {
		delete(gs, key)
	}
}

// render returns a group's state, or nil if it has no session.
func (gs groups) render(key entryKey, counted bool) ygot.GoStruct {
	if gs[key] == nil {
		return nil
	}
	byName := func(a, b *status.Sample) int { return cmp.Compare(a.Name, b.Name) }
	return key.view.Group(slices.SortedFunc(maps.Values(gs[key]), byName), counted)
}
