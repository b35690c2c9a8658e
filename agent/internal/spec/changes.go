package spec

import (
	"reflect"
	"slices"
)

// Same reports whether two configs share a map, which means that no commit between
// them touched its list. Maps that are not shared may still be equal.
func Same[K comparable, S any](a, b map[K]*S) bool {
	return reflect.ValueOf(a).UnsafePointer() == reflect.ValueOf(b).UnsafePointer()
}

// Changed returns the names of the entries that were added, changed or deleted, in order.
func Changed[S any](old, wanted map[string]*S) (names []string) {
	if Same(old, wanted) {
		return nil
	}
	kept := 0
	for name, config := range wanted {
		was := old[name]
		if was != nil {
			kept++
		}
		if was != config {
			names = append(names, name)
		}
	}
	if kept < len(old) {
		for name := range old {
			if wanted[name] == nil {
				names = append(names, name)
			}
		}
	}
	slices.Sort(names)
	return names
}
