// Package xmltree reads, writes and filters XML as NETCONF uses it: elements
// that hold either text or elements, whose text may use namespace prefixes.
package xmltree

import (
	"bytes"
	"encoding/xml"
	"strings"
)

// Element is an XML element, with its namespace resolved.
type Element struct {
	Space, Name string
	Text        string
	// Attrs are the attributes other than namespace declarations.
	Attrs    []xml.Attr
	Children []*Element
	// Key marks a leaf that identifies its parent, and so stays with it in a Filter.
	Key bool

	scope *binding
}

// binding is a namespace declaration. Those around an element form a chain.
type binding struct {
	prefix, space string
	outer         *binding
}

// New returns an element in its parent's namespace. Nil children are left out.
func New(name string, children ...*Element) *Element {
	return (&Element{Name: name}).Add(children...)
}

// Leaf returns an element with text, in its parent's namespace.
func Leaf(name, text string) *Element { return &Element{Name: name, Text: text} }

// KeyLeaf is Leaf for the key of a list.
func KeyLeaf(name, text string) *Element { return &Element{Name: name, Text: text, Key: true} }

// Add appends the children that are not nil.
func (e *Element) Add(children ...*Element) *Element {
	for _, child := range children {
		if child != nil {
			e.Children = append(e.Children, child)
		}
	}
	return e
}

// In gives a namespace to the element, and to those beneath it that have none.
func (e *Element) In(space string) *Element {
	e.Space = space
	for _, child := range e.Children {
		if child.Space == "" {
			child.In(space)
		}
	}
	return e
}

// Bind declares a prefix that the element's text uses.
func (e *Element) Bind(prefix, space string) *Element {
	if bound, _ := e.Resolve(prefix); bound != space {
		e.scope = &binding{prefix, space, e.scope}
	}
	return e
}

// Resolve returns the namespace that a prefix stands for at the element.
func (e *Element) Resolve(prefix string) (space string, ok bool) {
	for b := e.scope; b != nil; b = b.outer {
		if b.prefix == prefix {
			return b.space, true
		}
	}
	if prefix == "xml" {
		return xmlSpace, true
	}
	return "", prefix == ""
}

const xmlSpace = "http://www.w3.org/XML/1998/namespace"

// Child returns the first child of a name, in any namespace. Both may be nil.
func (e *Element) Child(name string) *Element {
	if e == nil {
		return nil
	}
	for _, child := range e.Children {
		if child.Name == name {
			return child
		}
	}
	return nil
}

// Value returns the text without the space around it. The element may be nil.
func (e *Element) Value() string {
	if e == nil {
		return ""
	}
	return strings.TrimSpace(e.Text)
}

// Attr returns the value of an attribute.
func (e *Element) Attr(space, name string) (value string, ok bool) {
	for _, a := range e.Attrs {
		if a.Name.Space == space && a.Name.Local == name {
			return a.Value, true
		}
	}
	return "", false
}

// CopyAttrs gives the element the attributes of another, and its prefixes.
func (e *Element) CopyAttrs(from *Element) { e.Attrs, e.scope = from.Attrs, from.scope }

// Size counts the element and all those beneath it.
func (e *Element) Size() int {
	n := 1
	for _, child := range e.Children {
		n += child.Size()
	}
	return n
}

// Bytes returns the element as a document.
func (e *Element) Bytes() []byte { return e.Append(nil) }

// Append appends that document to b.
func (e *Element) Append(b []byte) []byte {
	buffer := bytes.NewBuffer(b)
	e.write(buffer, "")
	return buffer.Bytes()
}
