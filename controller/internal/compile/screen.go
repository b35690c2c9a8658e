package compile

import (
	"errors"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// nodeReferences are the leaves that name a node.
var nodeReferences = []string{
	"/network/links/a/node", "/network/links/z/node", "/network/lsps/from", "/network/lsps/to", "/network/meshes/nodes",
	"/network/trees/head", "/network/trees/tails/node", "/network/pseudowires/a/node", "/network/pseudowires/z/node",
}

// Screen refuses the slips in a change of intent that Plan has to take, because a stored
// intent may have them. Before may be nil, and after need not be valid.
func Screen(before, after *yangtree.Node) error {
	var errs []error
	for _, kind := range [...]struct{ list, remedy string }{
		{nodeList, "give it an address, an agent or a link"}, {linkList, "give its ends, a and z"},
	} {
		existing := before.Child("network").Child(kind.list)
		for old, entry := range yangtree.ChangedEntries(existing, after.Child("network").Child(kind.list)) {
			work := entry.Child("maintenance")
			if work == nil || yangtree.Equal(work, old.Child("maintenance")) || len(errs) == maxErrors {
				continue
			}
			r := ref{kind.list, entry.Child("name").Value()}
			switch {
			case old == nil && !defined(after, r, entry):
				errs = append(errs, r.refuse("", "it does not exist, so it cannot have maintenance (to define it, %s)%s",
					kind.remedy, yangtree.Hint(r.name, namesBeside(after, r))))
			case isZeroTime(work.Child("until")):
				errs = append(errs, r.refuse("maintenance/until", "%s is what a program writes for a time that was never set; give the end of the work",
					work.Child("until").Value()))
			}
		}
	}
	return errors.Join(errs...)
}

// defined reports whether an entry is more than a place to hang maintenance on. A write
// to a mistyped name makes such an entry, and then silences nothing.
func defined(intent *yangtree.Node, r ref, entry *yangtree.Node) bool {
	for _, field := range entry.Names() {
		if field != "name" && field != "description" && field != "maintenance" {
			return true
		}
	}
	if r.list != nodeList {
		return false
	}
	for _, path := range nodeReferences {
		for _, leaf := range intent.Select(yangtree.MustPath(path)) {
			if leaf.Value() == r.name || slices.Contains(leaf.Values(), r.name) {
				return true
			}
		}
	}
	return false
}

// namesBeside returns the other names in an entry's list.
func namesBeside(intent *yangtree.Node, r ref) (names []string) {
	for entry := range intent.Child("network").Child(r.list).Entries() {
		if name := entry.Child("name").Value(); name != r.name {
			names = append(names, name)
		}
	}
	return names
}

// isZeroTime is true of the one end that a correlate.Window takes for none.
func isZeroTime(leaf *yangtree.Node) bool {
	t, err := time.Parse(time.RFC3339, leaf.Value())
	return err == nil && t.IsZero()
}
