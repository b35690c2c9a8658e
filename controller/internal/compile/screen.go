package compile

import (
	"errors"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Screen refuses the slips in a change of intent that Plan has to take, because a stored
// intent may have them. Before may be nil, and after need not be valid.
func (c *Compiler) Screen(before, after *yangtree.Node) error {
	var errs []error
	for _, list := range [...]string{nodeList, linkList} {
		for old, entry := range changedEntries(before, after, list) {
			work := entry.Child("maintenance")
			if work == nil || yangtree.Equal(work, old.Child("maintenance")) || len(errs) == MaxErrors {
				continue
			}
			r := Ref{list, entry.Child("name").Value()}
			switch {
			case list == nodeList && old == nil && !c.defined(after, r, entry):
				errs = append(errs, r.Refuse("", "it does not exist, so it cannot have maintenance (to define it, give it an address, an agent or a link)%s",
					yangtree.Hint(r.Name, namesBeside(after, r))))
			case isZeroTime(work.Child("until")):
				errs = append(errs, r.Refuse("maintenance/until", "%s is what a program writes for a time that was never set; give the end of the work",
					work.Child("until").Value()))
			}
		}
	}
	errs = append(errs, c.screenLinkNames(before, after)...)
	return errors.Join(append(errs[:min(len(errs), MaxErrors)], screenTokens(before, after))...)
}

func changedEntries(before, after *yangtree.Node, list string) iter.Seq2[*yangtree.Node, *yangtree.Node] {
	return yangtree.ChangedEntries(before.Child("network").Child(list), after.Child("network").Child(list))
}

// screenLinkNames refuses each new use of a link's name that is neither declared nor found,
// unless an agent that has not been heard yet may find it.
func (c *Compiler) screenLinkNames(before, after *yangtree.Node) (errs []error) {
	t := c.merge(after.Child("network"), c.merged.Findings)
	unknown := func(name string) bool { return len(errs) < MaxErrors && !t.KnowsLink(name) && !t.MayYetFind(name) }
	for old, entry := range changedEntries(before, after, linkList) {
		r := LinkRef(entry.Child("name").Value())
		hadOnlyName := old != nil && !c.merged.Declared.Links[r.Name].HasEnds()
		if entry == nil || hadOnlyName || !unknown(r.Name) {
			continue
		}
		consequence := "and no link of that name has been found"
		if entry.Child("maintenance") != nil {
			consequence = "so it cannot have maintenance"
		}
		errs = append(errs, r.Refuse("", "it does not exist, %s (to define it, give its ends, a and z)%s", consequence, t.LinkHint(r.Name)))
	}
	if t == c.merged {
		return errs
	}
	for _, name := range slices.Sorted(maps.Keys(t.Declared.RiskGroups)) {
		had := before.Child("network").Child(riskList).Entry(name).Child("links").Values()
		for _, link := range t.Declared.RiskGroups[name] {
			wasUnknown := slices.Contains(had, link) && !c.merged.KnowsLink(link)
			if !wasUnknown && unknown(link) {
				errs = append(errs, Ref{riskList, name}.Refuse("links", "link %q is not defined, and has not been found%s", link, t.LinkHint(link)))
			}
		}
	}
	return errs
}

// screenTokens refuses a webhook's token that is empty, as an unset variable in a template leaves it.
func screenTokens(before, after *yangtree.Node) error {
	for old, entry := range changedEntries(before, after, webhookList) {
		token := entry.Child("token")
		if token != nil && token.Value() == "" && !yangtree.Equal(token, old.Child("token")) {
			return Ref{webhookList, entry.Child("name").Value()}.Refuse("token", "it is empty; give the token, or leave the field out")
		}
	}
	return nil
}

// defined reports whether a node is more than a place to hang maintenance on. A write
// to a mistyped name makes such an entry, and then silences nothing.
func (c *Compiler) defined(intent *yangtree.Node, r Ref, entry *yangtree.Node) bool {
	if c.merged.Revealed[r.Name] {
		return true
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
