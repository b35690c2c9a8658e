package yangtree

import "slices"

// WithDefaults returns a root that also has each default of config that is in
// use (RFC 7950 §7.6.1).
func (n *Node) WithDefaults() *Node { return n.def.withDefaults(n) }

func (d *def) withDefaults(n *Node) *Node {
	switch {
	case d.state || d.kind == leafList:
		return n
	case d.kind == leaf && n == nil:
		return d.byDefault
	case d.kind == leaf, n == nil && (d.kind == list || d.presence):
		return n
	case d.kind == list:
		return n.rebuild(d.item.withDefaults)
	}
	kids := make([]*Node, 0, len(d.children))
	for _, c := range d.children {
		kid := n.Child(c.name)
		if kid != nil || c.inUse(n) {
			kid = c.withDefaults(kid)
		}
		if kid != nil {
			kids = append(kids, kid)
		}
	}
	return d.newParent(kids)
}

// inUse reports whether d's condition holds, and each case around it is the one
// that the parent has, or else the default one.
func (d *def) inUse(parent *Node) bool {
	if d.when != nil && parent.Child(d.when.Leaf).Value() != d.when.Value {
		return false
	}
	if slices.ContainsFunc(parent.children(), func(kid *Node) bool { return kid.def.excludes(d) }) {
		return false
	}
	return !slices.ContainsFunc(d.cases, func(c choiceCase) bool {
		taken := func(kid *Node) bool { return slices.Contains(kid.def.cases, c) }
		return !slices.Contains(c.choice.Default, c.branch.Name) && !slices.ContainsFunc(parent.children(), taken)
	})
}

// WithoutDefaults returns a node without the leaves that have their default value.
func (n *Node) WithoutDefaults() *Node {
	switch {
	case n == nil || n.def.kind == leafList:
		return n
	case n.def.kind != leaf:
		return n.rebuild((*Node).WithoutDefaults)
	case Equal(n, n.def.byDefault):
		return nil
	}
	return n
}

// WithDefaultsAt returns a root that has the default of the leaf that a pattern
// names, wherever that default is in use. For any other pattern it returns n.
func (n *Node) WithDefaultsAt(pattern Path) *Node {
	defs := make([]*def, len(pattern))
	d := n.def
	for i, elem := range pattern {
		c, err := d.child(elem.Name)
		if err != nil || c.state {
			return n
		}
		if defs[i], d = c, c; c.kind == list {
			d = c.item
		}
	}
	if d.byDefault == nil {
		return n
	}
	// Each list entry or presence container on the way must be there already.
	anchor := len(defs) - 1
	for anchor > 0 && defs[anchor-1].kind != list && !defs[anchor-1].presence {
		anchor--
	}
	root := n
	for at, parent := range n.Select(pattern[:anchor]) {
		if parent.takesDefault(defs[anchor:]) {
			if with, err := root.Put(slices.Concat(at, pattern[anchor:]), d.byDefault); err == nil {
				root = with
			}
		}
	}
	return root
}

// takesDefault reports whether the leaf that some steps lead to is absent, and in use.
func (n *Node) takesDefault(steps []*def) bool {
	for _, step := range steps {
		kid := n.Child(step.name)
		if kid == nil && !step.inUse(n) {
			return false
		}
		n = kid
	}
	return n == nil
}
