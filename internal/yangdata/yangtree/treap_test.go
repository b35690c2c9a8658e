package yangtree

import (
	"maps"
	"slices"
	"strconv"
	"testing"

	"pgregory.net/rapid"
)

func TestATreapIsASortedMapThatKeepsItsOldVersions(t *testing.T) {
	type version struct {
		tree *treap
		want map[string]*Node
	}
	rapid.Check(t, func(t *rapid.T) {
		versions := []version{{want: map[string]*Node{}}}
		for _, step := range rapid.SliceOfN(rapid.IntRange(-30, 30), 1, 100).Draw(t, "steps") {
			v, key := versions[len(versions)-1], strconv.Itoa(max(step, -step))
			if v.want = maps.Clone(v.want); step < 0 {
				v.tree = v.tree.delete(key)
				delete(v.want, key)
			} else {
				v.want[key] = &Node{text: key}
				v.tree = v.tree.put(v.want[key])
			}
			versions = append(versions, v)
		}
		a, b := rapid.SampledFrom(versions).Draw(t, "a"), versions[len(versions)-1]
		if a.tree.len() != len(a.want) {
			t.Fatalf("it has %d entries, not %d", a.tree.len(), len(a.want))
		}

		var got, want [][2]*Node
		both := maps.Clone(a.want)
		maps.Copy(both, b.want)
		for _, key := range slices.Sorted(maps.Keys(both)) {
			if a.tree.get(key) != a.want[key] {
				t.Fatalf("entry %s is wrong", key)
			}
			if a.want[key] != b.want[key] {
				want = append(want, [2]*Node{a.want[key], b.want[key]})
			}
		}
		pairs(a.tree, b.tree, func(x, y *Node) bool { got = append(got, [2]*Node{x, y}); return true })
		if !slices.Equal(got, want) {
			t.Fatalf("the versions differ in %v, not %v", got, want)
		}
	})
}

// Comparing skips what two versions share, so its cost is what they do not.
func TestAChangeToALargeTreapCopiesLittle(t *testing.T) {
	var before *treap
	for i := range 100_000 {
		before = before.put(&Node{text: strconv.Itoa(i)})
	}
	old := make(map[*treap]bool, before.len())
	var unseen func(*treap) int
	unseen = func(t *treap) int {
		if t == nil || old[t] {
			return 0
		}
		old[t] = true
		return 1 + unseen(t.left) + unseen(t.right)
	}
	unseen(before)
	for _, after := range []*treap{before.put(&Node{text: "50000"}), before.put(&Node{text: "5 new"}), before.delete("77777")} {
		if copied := unseen(after); copied > 200 {
			t.Errorf("%d nodes were copied", copied)
		}
	}
}
