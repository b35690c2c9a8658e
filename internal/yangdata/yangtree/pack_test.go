package yangtree_test

import (
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestAPackedTreeReadsAndChangesAsAnyOther(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		structs, other := anyIntent(t), must(network.Encode(nil, anyIntent(t)))
		// The length of this takes one octet, or two.
		structs.GetOrCreateNetwork().GetOrCreateLsps("a").Description = new(strings.Repeat("x", rapid.IntRange(120, 135).Draw(t, "length")))
		describe := func(tree, other *yangtree.Node) string {
			text := fmt.Sprintf("%s\n%s\n%s\n%s\n", tree.JSON(true), tree.YAML(), tree.Redacted().JSON(false), yangtree.Merge(tree, other).JSON(false))
			for at, leaf := range tree.Leaves(nil) {
				text += fmt.Sprintf("%v %s %d\n", at, tree.At(at).JSON(false), leaf.Len())
			}
			return text + fmt.Sprintf("%s %v", must(yangtree.MarshalEdits(yangtree.Diff(tree, other))), yangtree.Validate(nil, tree))
		}
		plain := must(network.Encode(nil, structs))
		if got, want := describe(plain.Packed(), other.Packed()), describe(plain, other); got != want {
			t.Fatalf("got  %s\nwant %s", got, want)
		}
		if plain.Packed() == plain || !yangtree.Equal(plain.Packed(), plain) || yangtree.Equal(plain.Packed(), other.Packed()) {
			t.Fatalf("%s is not packed, or does not compare", plain.JSON(false))
		}
	})
}
