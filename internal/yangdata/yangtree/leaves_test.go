package yangtree_test

import (
	"fmt"
	"testing"

	"pgregory.net/rapid"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestATreeIsTheSumOfItsLeaves(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		tree, sum := must(network.Encode(nil, anyIntent(t))), network.Empty()
		for at, leaf := range tree.Leaves(nil) {
			sum = must(sum.Put(at, leaf))
		}
		if !yangtree.Equal(sum, tree) {
			t.Fatalf("%s became %s", tree.JSON(false), sum.JSON(false))
		}
	})
}

func TestAListWithoutKeysIsOneValue(t *testing.T) {
	at := path("/routing/control-plane-protocols/control-plane-protocol[type=bfdv1][name=a]" +
		"/bfd/ip-mh/session-groups/session-group[source-addr=::1][dest-addr=::2]/sessions")
	with := func(second int) *yangtree.Node {
		text := fmt.Sprintf(`[{"local-discriminator": 1}, {"local-discriminator": %d}]`, second)
		return must(schema.Router().Empty().Put(at, must(schema.Router().ParseJSON(at, []byte(text)))))
	}
	before, after := with(2), with(3)
	if edits := yangtree.Diff(before, after); len(edits) != 1 || edits[0].Path.String() != at.String() || edits[0].Value.Len() != 2 {
		t.Errorf("got %v", edits)
	}
	wantTree(t, yangtree.Merge(before, after), after)

	var leaves []yangtree.Path
	for leaf := range after.At(at).Leaves(at) {
		leaves = append(leaves, leaf)
	}
	if len(leaves) != 1 || !leaves[0].HasPrefix(at) {
		t.Errorf("its leaves are %v", leaves)
	}
}

func TestAnUpdateWithAValueFromElsewhereIsRefused(t *testing.T) {
	root := intent(sample)
	edit := yangtree.Edit{Op: yangtree.Update, Path: path("/network/lsps"), Value: root.At(path("/network/nodes"))}
	if got, err := yangtree.Apply(root, []yangtree.Edit{edit}); err == nil {
		t.Errorf("got %s", got.JSON(false))
	}
}

func TestMalformedPathsAreRefused(t *testing.T) {
	for _, text := range []string{"/a//b", "/a[k]", "/a[k=v", "/a[=v]", "/a[k=v]b", "/[k=v]", "/a[k=1][k=2]"} {
		if got, err := yangtree.ParsePath(text); err == nil {
			t.Errorf("%s reads as %v", text, got)
		}
	}
	if got, err := network.Resolve(path("/network/lsps[name=a][pathpulse-network:name=b]")); err == nil {
		t.Errorf("a key given twice resolves to %v", got)
	}
}
