package yangtree

import (
	"fmt"
	"strings"

	"github.com/openconfig/goyang/pkg/yang"

	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
)

// XML returns the node as the elements of RFC 7950: one for each entry of a list
// or value of a leaf-list, and otherwise just one.
func (n *Node) XML() []*xmltree.Element {
	if n == nil {
		return nil
	}
	return n.appendXML(nil)
}

func (n *Node) appendXML(elements []*xmltree.Element) []*xmltree.Element {
	d := n.def
	if d.item != nil {
		for _, item := range n.members() {
			elements = item.appendXML(elements)
		}
		return elements
	}
	e := &xmltree.Element{Space: d.schema.namespaces[d.module], Name: d.name, Key: d.isKey()}
	for _, kid := range n.children() {
		e.Children = kid.appendXML(e.Children)
	}
	if d.kind == leaf {
		e.Text = d.xmlText(n.text, e)
	}
	return append(elements, e)
}

// xmlText returns a value as it is written in e. A module's name is its prefix.
func (d *def) xmlText(value string, e *xmltree.Element) string {
	if d.typ.Kind != yang.Yidentityref {
		return value
	}
	module := d.typ.names[d.typ.byName[value]].DefiningModule
	e.Bind(module, d.schema.namespaces[module])
	return module + ":" + value
}

// xmlChild finds the child that an element names. One without a namespace is
// taken by its name alone.
func (d *def) xmlChild(e *xmltree.Element) (*def, error) {
	c, err := d.child(e.Name)
	if err == nil && e.Space != "" && e.Space != d.schema.namespaces[c.module] {
		return nil, fmt.Errorf("%q belongs to namespace %s, not %.120q", c.name, d.schema.namespaces[c.module], e.Space)
	}
	return c, err
}

// xmlLeaf reads a leaf, or an item of a leaf-list, from text that stands in e.
func (d *def) xmlLeaf(text string, e *xmltree.Element) (*Node, error) {
	if prefix, name := splitPrefix(strings.TrimSpace(text)); d.typ.Kind == yang.Yidentityref && prefix != "" {
		if space, declared := e.Resolve(prefix); declared {
			module, known := d.schema.moduleOf[space]
			if !known {
				return nil, fmt.Errorf("%.80q is in namespace %.120q, which is not known here", text, space)
			}
			text = module + ":" + name
		}
	}
	return d.newLeaf(text)
}

// CanonicalFilter rewrites the values in a subtree filter as XML writes them, so
// that they match however an address or an identity was spelt.
func (s *Schema) CanonicalFilter(filter *xmltree.Element) { s.root.canonicalFilter(filter) }

func (d *def) canonicalFilter(e *xmltree.Element) {
	if d.item != nil {
		d = d.item
	}
	if d.kind == leaf && e.Value() != "" {
		if n, err := d.xmlLeaf(e.Text, e); err == nil {
			e.Text = d.xmlText(n.text, e)
		}
	}
	for _, child := range e.Children {
		if c := d.byName[child.Name]; c != nil {
			c.canonicalFilter(child)
		}
	}
}

// XPath sets the text of e to a path, as an instance identifier. What the schema
// does not have is left off its end.
func (s *Schema) XPath(p Path, e *xmltree.Element) *xmltree.Element {
	var b strings.Builder
	d := s.root
	for _, elem := range p {
		if d = d.byName[elem.Name]; d == nil {
			break
		}
		e.Bind(d.module, s.namespaces[d.module])
		b.WriteString("/" + d.module + ":" + d.name)
		if d.kind == list {
			d = d.item
		}
		for _, key := range d.keys {
			if value, ok := elem.Keys[key.name]; ok {
				b.WriteString("[" + key.module + ":" + key.name + "=" + xpathLiteral(key.xmlText(value, e)) + "]")
			}
		}
	}
	e.Text = "/" + strings.TrimPrefix(b.String(), "/")
	return e
}

// xpathLiteral quotes text. XPath 1.0 has no escapes.
func xpathLiteral(text string) string {
	switch {
	case !strings.Contains(text, "'"):
		return "'" + text + "'"
	case !strings.Contains(text, `"`):
		return `"` + text + `"`
	}
	return "concat('" + strings.ReplaceAll(text, "'", `',"'",'`) + "')"
}
