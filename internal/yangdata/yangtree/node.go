package yangtree

import (
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/openconfig/goyang/pkg/yang"
)

// Node is a container, a list, a list's entry, a leaf or a leaf-list. It is never
// changed. A nil Node is an absent one, and every method that reads accepts it.
// A list or an ordinary container with nothing in it is absent too.
type Node struct {
	def *def
	// text is a leaf's value, or an entry's keys joined by keySeparator.
	text string
	// Most nodes are leaves, and are half the size for having this apart.
	*content
}

type content struct {
	// kids are children in the schema's order, or the items of a leaf-list or
	// of a list without keys.
	kids    []*Node
	entries *treap
	// packed, if set, stands for kids.
	packed string
}

// nothing is the content of every leaf.
var nothing = new(content)

// newNode makes a node that is no leaf, with one allocation.
func (d *def) newNode(c content) *Node {
	both := &struct {
		Node
		own content
	}{Node{def: d}, c}
	both.content = &both.own
	return &both.Node
}

// keySeparator is in no YANG value.
const keySeparator = "\x00"

// Child returns the child with the given name.
func (n *Node) Child(name string) *Node {
	if n == nil || n.def.item != nil {
		return nil
	}
	for _, kid := range n.kids {
		if kid.def.name == name {
			return kid
		}
	}
	for d, body := range n.eachPacked() {
		if d.name == name {
			return d.unpack(body)
		}
	}
	return nil
}

// At follows a path without wildcards.
func (n *Node) At(p Path) *Node {
	for _, elem := range p {
		if n = n.Child(elem.Name); n != nil && len(elem.Keys) > 0 {
			n = n.entries.get(n.def.item.keyOf(elem))
		}
	}
	return n
}

func (d *def) keyOf(elem Elem) string {
	if d == nil {
		return ""
	} else if len(d.keys) == 1 {
		return elem.Keys[d.keys[0].name]
	}
	values := make([]string, len(d.keys))
	for i, key := range d.keys {
		values[i] = elem.Keys[key.name]
	}
	return strings.Join(values, keySeparator)
}

// elem returns the step that leads to n from its parent container.
func (n *Node) elem() Elem {
	elem := Elem{Name: n.def.name}
	if len(n.def.keys) > 0 {
		elem.Keys = make(map[string]string, len(n.def.keys))
		for i, key := range n.def.keys {
			elem.Keys[key.name] = n.key(i)
		}
	}
	return elem
}

// key returns the value of one of an entry's keys.
func (n *Node) key(i int) string {
	value, rest, _ := strings.Cut(n.text, keySeparator)
	for ; i > 0; i-- {
		value, rest, _ = strings.Cut(rest, keySeparator)
	}
	return value
}

// PathIn returns the path of a container or an entry, given its parent's.
func (n *Node) PathIn(parent Path) Path { return parent.with(n.elem()) }

// Value returns a leaf's value, in canonical form.
func (n *Node) Value() string {
	if !n.IsLeaf() {
		return ""
	}
	return n.text
}

// Values returns a leaf-list's values.
func (n *Node) Values() []string {
	var values []string
	for _, item := range n.Items() {
		values = append(values, item.text)
	}
	return values
}

// Items returns a leaf-list's values as leaves, and nil for any other node.
func (n *Node) Items() []*Node {
	if n == nil || n.def.kind != leafList {
		return nil
	}
	return slices.Clone(n.children())
}

// IsLeaf reports whether n is a leaf.
func (n *Node) IsLeaf() bool { return n != nil && n.def.kind == leaf }

// Scalar returns a leaf's value as a string, bool, int64 or uint64. A leaf of
// type empty is true. Any other node gives nil.
func (n *Node) Scalar() any {
	if !n.IsLeaf() {
		return nil
	}
	switch t := n.def.typ; {
	case t.Kind == yang.Ybool || t.Kind == yang.Yempty:
		return n.text != "false"
	case t.signed():
		v, _ := strconv.ParseInt(n.text, 10, 64)
		return v
	case t.unsigned():
		v, _ := strconv.ParseUint(n.text, 10, 64)
		return v
	}
	return n.text
}

// Entries yields a list's entries, in order of key.
func (n *Node) Entries() iter.Seq[*Node] {
	return func(yield func(*Node) bool) {
		switch {
		case n == nil:
		case n.def.keyless():
			slices.Values(n.kids)(yield)
		default:
			n.entries.each(yield)
		}
	}
}

// Len returns how many entries a list has, or values a leaf-list.
func (n *Node) Len() int {
	if n == nil || n.def.item == nil {
		return 0
	}
	return n.entries.len() + n.count()
}

// Entry returns a list's entry, given its keys in the schema's order.
func (n *Node) Entry(keys ...string) *Node {
	if n == nil {
		return nil
	}
	return n.entries.get(strings.Join(keys, keySeparator))
}

func (n *Node) tree() *treap {
	if n == nil {
		return nil
	}
	return n.entries
}

// IsList reports whether the node is a whole list.
func (n *Node) IsList() bool { return n != nil && n.def.kind == list }

// Names returns the names of a container's or an entry's children.
func (n *Node) Names() []string {
	var names []string
	for _, kid := range n.children() {
		names = append(names, kid.def.name)
	}
	return names
}

// Equal reports whether two nodes hold the same data.
func Equal(a, b *Node) bool {
	if a == b || a == nil || b == nil {
		return a == b
	}
	if a.def == b.def && a.packed != "" && b.packed != "" {
		return a.packed == b.packed
	}
	return a.def.name == b.def.name && a.text == b.text && slices.EqualFunc(a.children(), b.children(), Equal) &&
		a.entries.len() == b.entries.len() && pairs(a.entries, b.entries, Equal)
}

// newParent makes a container or an entry from children in the schema's order.
// An entry's must begin with its keys.
func (d *def) newParent(kids []*Node) *Node {
	if len(kids) == 0 && d.kind == container && !d.presence && d.parent != nil {
		return nil
	}
	n := d.newNode(content{kids: kids})
	for i, key := range kids[:len(d.keys)] {
		if i == 0 {
			n.text = key.text
		} else {
			n.text += keySeparator + key.text
		}
	}
	return n
}

// newList makes a list or a leaf-list.
func (d *def) newList(entries *treap, items []*Node) *Node {
	if entries == nil && len(items) == 0 {
		return nil
	}
	if d.kind == leafList && !d.userOrdered {
		slices.SortFunc(items, func(a, b *Node) int { return strings.Compare(a.text, b.text) })
	}
	return d.newNode(content{kids: items, entries: entries})
}

func inSchemaOrder(a, b *Node) int { return a.def.index - b.def.index }
