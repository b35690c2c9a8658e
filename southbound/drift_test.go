package southbound_test

import (
	"maps"
	"slices"
	"strings"
	"testing"

	goyang "github.com/openconfig/goyang/pkg/yang"

	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// keyValues has a value for each type that a list's key has.
var keyValues = []string{"100", "192.0.2.1/32", "192.0.2.1"}

// entryPath returns the path of an entry of a list, with the same value for each key.
func entryPath(t *testing.T, list *goyang.Entry, parent yangtree.Path) yangtree.Path {
	for _, value := range keyValues {
		var keys []string
		for key := range strings.FieldsSeq(list.Key) {
			keys = append(keys, key, value)
		}
		at := parent.Child(list.Name, keys...)
		if _, err := schema.Router().ParseJSON(at, []byte("{}")); err == nil {
			return at
		}
	}
	t.Fatalf("keyValues has nothing for the keys of %s in %v", list.Name, parent)
	return nil
}

// entryPaths returns the path of an entry of each list of config at or beneath a node.
func entryPaths(t *testing.T, node *goyang.Entry, parent yangtree.Path) (paths []yangtree.Path) {
	if node.ReadOnly() || !node.IsDir() {
		return nil
	}
	at := parent
	if node.IsList() || node.IsContainer() {
		at = parent.Child(node.Name)
		if _, err := schema.Router().Resolve(at); err != nil {
			return nil // Agents do not support it.
		}
	}
	if node.IsList() {
		at = entryPath(t, node, parent)
		paths = append(paths, at)
	}
	for _, name := range slices.Sorted(maps.Keys(node.Dir)) {
		paths = append(paths, entryPaths(t, node.Dir[name], at)...)
	}
	return paths
}

// The agent here checks nothing, so that an entry needs no more than its keys.
func TestAStrayEntryOfAnyListIsRemoved(t *testing.T) {
	protocol := model.SchemaTree["Root"].Dir["routing"].Dir["control-plane-protocols"].Dir["control-plane-protocol"]
	paths := entryPaths(t, protocol.Dir["bfd"], yangtree.MustPath(instance))
	if !slices.ContainsFunc(paths, func(at yangtree.Path) bool { return at[len(at)-1].Name == "transit" }) {
		t.Fatalf("the walk found only %v", paths)
	}
	want := wanted("one", "a")
	for _, at := range paths {
		clean := yangtree.Merge(config(localKey, local), want)
		a := serveConfig(t, nil, must(clean.Put(at, must(schema.Router().ParseJSON(at, []byte("{}"))))))
		r := dial(t, "pe1", a, nil)
		must(0, r.Refresh(t.Context()))
		if err := r.Push(t.Context(), want); err != nil || !yangtree.Equal(a.store.Config(), clean) {
			t.Errorf("%v stays: %v", at, err)
		}
	}
}
