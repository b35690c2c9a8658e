package yangtree

import (
	"slices"

	"github.com/openconfig/goyang/pkg/yang"
)

// Within returns the part of a node that the named modules define. A leaf is left
// out if its value is another module's identity, and so is an entry with such a key.
func (n *Node) Within(modules []string) *Node {
	switch {
	case n == nil || !n.def.within(modules, n.text):
		return nil
	case n.def.kind == leaf:
		return n
	}
	for i, key := range n.def.keys {
		if !key.within(modules, n.key(i)) {
			return nil
		}
	}
	return n.rebuild(func(kid *Node) *Node { return kid.Within(modules) })
}

// Within reports whether Node.Within would keep what an exact path leads through.
func (s *Schema) Within(modules []string, p Path) bool {
	d := s.root
	for _, elem := range p {
		if d = d.byName[elem.Name]; d == nil || !slices.Contains(modules, d.module) {
			return false
		}
		if d.kind == list {
			d = d.item
		}
		for _, key := range d.keys {
			if value, given := elem.Keys[key.name]; given && !key.within(modules, value) {
				return false
			}
		}
	}
	return true
}

func (d *def) within(modules []string, value string) bool {
	if d.kind == leaf && d.typ.Kind == yang.Yidentityref && !slices.Contains(modules, d.typ.names[d.typ.byName[value]].DefiningModule) {
		return false
	}
	return d.parent == nil || slices.Contains(modules, d.module)
}
