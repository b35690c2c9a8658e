package compile

import (
	"errors"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Screen refuses the slips in a change of intent that Plan has to take, because a stored
// intent may have them. Before may be nil, and after need not be valid.
func (c *Compiler) Screen(before, after *yangtree.Node) error {
	var errs []error
	for _, kind := range [...]struct{ list, remedy string }{
		{nodeList, "give it an address, an agent or a link"}, {linkList, "give its ends, a and z"},
	} {
		existing := before.Child("network").Child(kind.list)
		for old, entry := range yangtree.ChangedEntries(existing, after.Child("network").Child(kind.list)) {
			work := entry.Child("maintenance")
			if work == nil || yangtree.Equal(work, old.Child("maintenance")) || len(errs) == MaxErrors {
				continue
			}
			r := Ref{kind.list, entry.Child("name").Value()}
			switch {
			case old == nil && !c.defined(after, r, entry):
				errs = append(errs, r.Refuse("", "it does not exist, so it cannot have maintenance (to define it, %s)%s",
					kind.remedy, yangtree.Hint(r.Name, namesBeside(after, r))))
			case isZeroTime(work.Child("until")):
				errs = append(errs, r.Refuse("maintenance/until", "%s is what a program writes for a time that was never set; give the end of the work",
					work.Child("until").Value()))
			}
		}
	}
	return errors.Join(append(errs, screenTokens(before, after))...)
}

// screenTokens refuses a webhook's token that is empty, as an unset variable in a template leaves it.
func screenTokens(before, after *yangtree.Node) error {
	for old, entry := range yangtree.ChangedEntries(before.Child("network").Child(webhookList), after.Child("network").Child(webhookList)) {
		token := entry.Child("token")
		if token != nil && token.Value() == "" && !yangtree.Equal(token, old.Child("token")) {
			return Ref{webhookList, entry.Child("name").Value()}.Refuse("token", "it is empty; give the token, or leave the field out")
		}
	}
	return nil
}

// defined reports whether an entry is more than a place to hang maintenance on. A write
// to a mistyped name makes such an entry, and then silences nothing.
func (c *Compiler) defined(intent *yangtree.Node, r Ref, entry *yangtree.Node) bool {
	if r.List == linkList {
		return entry.Child("a") != nil || entry.Child("z") != nil
	}
	if entry.Child("addresses") != nil || entry.Child("agent") != nil || entry.Child("netconf") != nil {
		return true
	}
	leaves := []string{"/network/links/a/node", "/network/links/z/node"}
	for _, kind := range c.config.Kinds {
		leaves = append(leaves, kind.NodeLeaves()...)
	}
	for _, path := range leaves {
		for _, leaf := range intent.Select(yangtree.MustPath(path)) {
			if leaf.Value() == r.Name || slices.Contains(leaf.Values(), r.Name) {
				return true
			}
		}
	}
	return false
}

// namesBeside returns the other names in an entry's list.
func namesBeside(intent *yangtree.Node, r Ref) (names []string) {
	for entry := range intent.Child("network").Child(r.List).Entries() {
		if name := entry.Child("name").Value(); name != r.Name {
			names = append(names, name)
		}
	}
	return names
}

// isZeroTime is true of the one end that an intended.Window takes for none.
func isZeroTime(leaf *yangtree.Node) bool {
	t, err := time.Parse(time.RFC3339, leaf.Value())
	return err == nil && t.IsZero()
}
