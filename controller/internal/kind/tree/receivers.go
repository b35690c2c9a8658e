package tree

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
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

// refuseTail returns an error about a tail, which names the group that the tail is from.
func (d *draft) refuseTail(node, format string, args ...any) error {
	text := fmt.Sprintf(format, args...)
	if shared, ok := d.shared[node]; ok {
		text += fmt.Sprintf("; it is a tail through receiver group %q", shared.Group)
	}
	return yangtree.Errorf(d.tailPath(node), "%s", text)
}
