package yangtree

import "slices"

// Content chooses between config and state.
type Content uint8

// The choices. State comes with the keys that lead to it.
const (
	All Content = iota
	ConfigOnly
	StateOnly
)

// Filter returns the part of a node that is of the given content.
func (n *Node) Filter(content Content) *Node {
	switch {
	case n == nil || content == All:
		return n
	case content == ConfigOnly:
		return n.without(func(d *def) (drop, descend bool) { return d.state, d.hasState })
	}
	return n.state()
}

// Redacted returns a node without its secrets.
func (n *Node) Redacted() *Node {
	return n.without(func(d *def) (drop, descend bool) { return d.secret, d.hasSecret })
}

func (n *Node) without(judge func(*def) (drop, descend bool)) *Node {
	if n == nil {
		return nil
	}
	switch drop, descend := judge(n.def); {
	case drop:
		return nil
	case !descend:
		return n
	}
	return n.rebuild(func(kid *Node) *Node { return kid.without(judge) })
}

func (n *Node) state() *Node {
	switch {
	case n.def.state || n.def.isKey():
		return n
	case !n.def.hasState:
		return nil
	}
	if n = n.rebuild((*Node).state); n != nil && n.def.parent != nil && n.def.kind != list && n.count() == len(n.def.keys) {
		return nil
	}
	return n
}

// rebuild passes each child or entry through f. If none changes, it returns n.
func (n *Node) rebuild(f func(*Node) *Node) *Node {
	if n.entries != nil {
		entries := n.entries
		for entry := range n.Entries() {
			if changed := f(entry); changed == nil {
				entries = entries.delete(entry.text)
			} else if changed != entry {
				entries = entries.put(changed)
			}
		}
		if entries == n.entries {
			return n
		}
		return n.def.newList(entries, nil)
	}
	old := n.children()
	kids := make([]*Node, 0, len(old))
	for _, kid := range old {
		if kid = f(kid); kid != nil {
			kids = append(kids, kid)
		}
	}
	if slices.Equal(kids, old) {
		return n
	}
	return n.def.newParent(kids)
}
