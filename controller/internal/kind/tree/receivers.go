package tree

import (
	"cmp"
	"errors"
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/receivers"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func groupRef(name string) compile.Ref { return compile.Ref{List: receivers.List, Name: name} }

// followGroups has the trees derived again whose receiver groups have changed.
func (p planner) followGroups() {
	for r, group := range p.Changed(receivers.List) {
		if !sameBut(p.OldEntry(r), group, "description") {
			p.Touch(r)
		}
	}
}

// sameBut reports whether two versions of an entry differ in nothing but some fields.
func sameBut(a, b *yangtree.Node, fields ...string) bool {
	return !slices.ContainsFunc(slices.Concat(a.Names(), b.Names()), func(name string) bool {
		return !slices.Contains(fields, name) && !yangtree.Equal(a.Child(name), b.Child(name))
	})
}

// addReceivers gives a tree the tails and the links of its groups. What it says of a tail itself comes first.
func (p planner) addReceivers(d *draft) error {
	for _, name := range d.in.Receivers {
		d.Sources = append(d.Sources, groupRef(name))
	}
	d.links = receivers.TreeLinks(p.Intent(), d.node)
	d.shared = map[string]receivers.SharedTail{}
	for _, shared := range receivers.SharedTails(p.Intent(), d.node) {
		d.shared[shared.Node] = shared
		tail := d.in.GetOrCreateTails(shared.Node)
		tail.Mode = cmp.Or(tail.Mode, yangleaf.Enum[model.E_PathpulseNetwork_TailMode](shared.Entry.Child("mode").Value()))
		if tail.Mode != model.PathpulseNetwork_TailMode_silent {
			tail.NotifyVia = cmp.Or(tail.NotifyVia, yangleaf.Optional(shared.Entry.Child("notify-via").Value()))
		}
	}
	return nil
}

// refuseTail returns an error about a tail, at the group that the tail is from unless the tree lists it too.
func (d *draft) refuseTail(node, format string, args ...any) error {
	at := d.tailPath(node)
	if shared, ok := d.shared[node]; ok && d.node.Child("tails").Entry(node) == nil {
		at = groupRef(shared.Group).Path().Child("tails", "node", node)
	}
	return yangtree.Errorf(at, format, args...)
}

// ownerOf returns the receiver group that a tree has all of some links from, or else the tree.
func (p planner) ownerOf(d *draft, links ...string) compile.Ref {
	for _, group := range receivers.GroupsOf(p.Intent(), d.node) {
		if !d.Traced && !slices.ContainsFunc(links, func(link string) bool { return !slices.Contains(group.Child("links").Values(), link) }) {
			return groupRef(group.Child("name").Value())
		}
	}
	return d.ref
}

// groupFault is a mistake in a receiver group, and the trees that it keeps from being derived.
type groupFault struct {
	err   *yangtree.Error
	trees []string
}

type groupFaults []*groupFault

// take keeps a tree's error if that is about a group.
func (all *groupFaults) take(tree string, err error) bool {
	e, ok := errors.AsType[*yangtree.Error](err)
	if !ok || compile.Awaits(err) || len(e.Path) < 2 || e.Path[1].Name != receivers.List {
		return false
	}
	i := slices.IndexFunc(*all, func(f *groupFault) bool { return f.err.Error() == e.Error() })
	if i < 0 {
		i, *all = len(*all), append(*all, &groupFault{err: e})
	}
	(*all)[i].trees = append((*all)[i].trees, tree)
	return true
}

func (f *groupFault) refusal() error {
	noun := "tree"
	if len(f.trees) > 1 {
		noun = "trees"
	}
	return yangtree.Errorf(f.err.Path, "%s; this concerns %s %s", f.err.Msg, noun, correlate.List(f.trees, "and"))
}
