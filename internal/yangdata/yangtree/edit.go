package yangtree

import (
	"fmt"
	"slices"
)

// Op is a kind of edit, as gNMI has them.
type Op uint8

// The kinds of edit. Update merges its value into what is there.
const (
	Delete Op = iota
	Replace
	Update
)

var opNames = []string{Delete: "delete", Replace: "replace", Update: "update"}

func (op Op) String() string { return opNames[op] }

// Edit is one change to a tree. A Delete has no value.
type Edit struct {
	Op    Op
	Path  Path
	Value *Node
}

// Apply makes the edits in order, and returns the new root. The path of a Delete
// may have wildcard names and leave keys out.
func Apply(root *Node, edits []Edit) (*Node, error) {
	for _, e := range edits {
		var err error
		switch e.Op {
		case Delete:
			root, err = root.deleteAll(e.Path)
		case Replace:
			root, err = root.Put(e.Path, e.Value)
		case Update:
			root, err = root.update(e.Path, e.Value)
		}
		if err != nil {
			return nil, err
		}
	}
	return root, nil
}

func (n *Node) update(p Path, value *Node) (*Node, error) {
	// A value that belongs elsewhere is left as it is, for Put to refuse.
	if old := n.At(p); old != nil && (value == nil || value.def == old.def) {
		value = Merge(old, value)
	}
	return n.Put(p, value)
}

// deleteAll takes a key of "*" literally, if the path is otherwise exact: a name
// may be any text, and must not take its neighbours with it.
func (n *Node) deleteAll(p Path) (root *Node, err error) {
	if _, err := n.def.schema.find(p); err == nil {
		return n.Put(p, nil)
	}
	if p, err = n.def.schema.Resolve(p); err != nil {
		return nil, err
	}
	root = n
	for at, found := range n.Select(p) {
		if found.def.isKey() {
			continue
		}
		if root, err = root.Put(at, nil); err != nil {
			return nil, err
		}
	}
	return root, nil
}

// Put returns a root in which the node at the path is replaced, or deleted if
// value is nil. Its ancestors are made if need be.
func (n *Node) Put(p Path, value *Node) (*Node, error) {
	d, err := n.def.schema.find(p)
	switch {
	case err != nil:
		return nil, err
	case value != nil && value.def != d:
		return nil, Errorf(p, "the value belongs elsewhere, at a %q", value.def.name)
	case len(p) == 0 && value == nil:
		return n.def.schema.Empty(), nil
	case d.isKey() && (value == nil || value.text != p[len(p)-2].Keys[d.name]):
		return nil, Errorf(p, "a key cannot be changed or deleted, except with its entry")
	case value != nil && d.kind == listEntry && value.text != d.keyOf(p[len(p)-1]):
		return nil, Errorf(p, "the keys in the value are not those in the path")
	case value == n.At(p):
		return n, nil
	}
	return n.def.put(n, p, 0, value)
}

// put replaces what is at p[i:] beneath n, which may be absent.
func (d *def) put(n *Node, p Path, i int, value *Node) (_ *Node, err error) {
	if i == len(p) {
		return value, nil
	}
	if n == nil && d.kind == listEntry {
		if n, err = d.newEntry(p[:i]); err != nil {
			return nil, err
		}
	}
	c, kid := d.byName[p[i].Name], n.Child(p[i].Name)
	if len(p[i].Keys) == 0 {
		kid, err = c.put(kid, p, i+1, value)
		return d.withChild(n, c, kid), err
	}

	key := c.item.keyOf(p[i])
	entry, err := c.item.put(kid.tree().get(key), p, i+1, value)
	if entry == nil {
		return d.withChild(n, c, c.newList(kid.tree().delete(key), nil)), err
	}
	return d.withChild(n, c, c.newList(kid.tree().put(entry), nil)), nil
}

// newEntry makes the entry that a path ends at, with only its keys.
func (d *def) newEntry(p Path) (*Node, error) {
	kids := make([]*Node, len(d.keys))
	for i, key := range d.keys {
		text, given := p[len(p)-1].Keys[key.name]
		var err error
		if kids[i], err = key.sharedLeaf(text); !given || err == nil && kids[i].text != text {
			err = fmt.Errorf("%q is missing or not in canonical form", text)
		}
		if err != nil {
			return nil, Errorf(p, "key %s: %v", key.name, err)
		}
	}
	return d.newParent(kids), nil
}

// withChild returns n with one child replaced. A child in one case of a choice
// ousts those in the others (RFC 7950 §7.9).
func (d *def) withChild(n *Node, c *def, kid *Node) *Node {
	others := n.children()
	kids := make([]*Node, 0, len(others)+1)
	for _, old := range others {
		if old.def != c && (kid == nil || !c.excludes(old.def)) {
			kids = append(kids, old)
		}
	}
	if kid != nil {
		at, _ := slices.BinarySearchFunc(kids, kid, inSchemaOrder)
		kids = slices.Insert(kids, at, kid)
	}
	return d.newParent(kids)
}

// Merge returns a with b laid over it. A leaf-list is one value, as in gNMI.
func Merge(a, b *Node) *Node {
	switch {
	case b == nil:
		return a
	case a == nil || a == b || a.def.whole():
		return b
	case a.def.kind == list:
		entries := a.entries
		for entry := range b.Entries() {
			entries = entries.put(Merge(entries.get(entry.text), entry))
		}
		return a.def.newList(entries, nil)
	}
	for _, kid := range b.children() {
		a = a.def.withChild(a, kid.def, Merge(a.Child(kid.def.name), kid))
	}
	return a
}

// whole reports whether the node is one value, whose parts have no paths.
func (d *def) whole() bool { return d.kind == leaf || d.kind == leafList || d.keyless() }
