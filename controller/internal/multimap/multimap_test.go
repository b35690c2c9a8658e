package multimap

import (
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestAMapIsAMapOfSets(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var m Map[int, int]
		want := []map[int]bool{{}, {}}
		for range 30 {
			key, v, member := rapid.IntRange(0, 1).Draw(t, "key"), rapid.IntRange(0, 2).Draw(t, "value"), rapid.Bool().Draw(t, "member")
			m.Set(key, v, member)
			if want[key][v] = true; !member {
				delete(want[key], v)
			}
			held := 0
			for key, set := range want {
				if got := slices.Sorted(m.All(key)); !slices.Equal(got, slices.Sorted(maps.Keys(set))) || m.Len(key) != len(set) || m.Has(key, v) != set[v] {
					t.Fatalf("key %d has %v, not %v", key, got, set)
				}
				held += min(len(set), 1)
			}
			if len(m.one)+len(m.many) != held {
				t.Fatalf("an empty set is kept: %+v", m)
			}
		}
	})
}
