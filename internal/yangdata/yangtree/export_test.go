package yangtree

import "github.com/openconfig/goyang/pkg/yang"

// EachConfigNode visits the schema. A list's element has keys, which are not valid
// ones. The type is nil but for a leaf or a leaf-list.
func (s *Schema) EachConfigNode(visit func(at Path, typ *yang.YangType, maxElements int)) {
	var walk func(at Path, d *def)
	walk = func(at Path, d *def) {
		for _, c := range d.children {
			if c.state {
				continue
			}
			one := c
			if c.item != nil {
				one = c.item
			}
			var keys []string
			for _, key := range one.keys {
				keys = append(keys, key.name, "")
			}
			var typ *yang.YangType
			if one.kind == leaf {
				typ = one.typ.YangType
			}
			here := at.Child(c.name, keys...)
			visit(here, typ, c.maxElements)
			walk(here, one)
		}
	}
	walk(nil, s.root)
}
