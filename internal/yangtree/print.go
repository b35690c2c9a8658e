package yangtree

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/openconfig/goyang/pkg/yang"
	"go.yaml.in/yaml/v3"
)

// JSON returns the node as JSON. Qualified JSON is that of RFC 7951; the other
// kind has no module prefixes, and all its numbers are numbers.
func (n *Node) JSON(qualified bool) []byte {
	if n == nil {
		return []byte("null")
	}
	return n.appendJSON(nil, qualified, true)
}

func (n *Node) appendJSON(b []byte, qualified, top bool) []byte {
	if n.def.kind == leaf {
		return n.appendLeaf(b, qualified)
	}
	if n.def.item != nil {
		b = append(b, '[')
		for i, item := range n.members() {
			if i > 0 {
				b = append(b, ',')
			}
			b = item.appendJSON(b, qualified, top)
		}
		return append(b, ']')
	}
	b = append(b, '{')
	for i, kid := range n.kids {
		if i > 0 {
			b = append(b, ',')
		}
		if b = append(b, '"'); qualified && (top || kid.def.module != n.def.module) {
			b = append(append(b, kid.def.module...), ':')
		}
		b = kid.appendJSON(append(append(b, kid.def.name...), '"', ':'), qualified, false)
	}
	return append(b, '}')
}

// members returns the entries of a list, or the items of a leaf-list.
func (n *Node) members() []*Node {
	if n.entries != nil {
		return slices.Collect(n.Entries())
	}
	return n.kids
}

func (n *Node) appendLeaf(b []byte, qualified bool) []byte {
	t, text := n.def.typ, n.text
	switch {
	case t.Kind == yang.Yempty:
		return append(b, "[null]"...)
	case qualified && (t.Kind == yang.Yint64 || t.Kind == yang.Yuint64):
	case t.Kind == yang.Ybool || t.signed() || t.unsigned():
		return append(b, text...)
	case qualified && t.Kind == yang.Yidentityref:
		text = t.names[t.byName[text]].DefiningModule + ":" + text
	}
	quoted, _ := json.Marshal(text) // A string always encodes.
	return append(b, quoted...)
}

// YAML returns the node as ParseFile reads it.
func (n *Node) YAML() []byte {
	if n == nil {
		return []byte("{}\n")
	}
	var b bytes.Buffer
	encoder := yaml.NewEncoder(&b)
	encoder.SetIndent(2)
	if err := encoder.Encode(n.yaml()); err != nil {
		panic(fmt.Sprintf("yangtree: checked values do not encode: %v", err))
	}
	return b.Bytes()
}

func (n *Node) yaml() *yaml.Node {
	out := &yaml.Node{Kind: yaml.MappingNode}
	switch {
	case n.def.kind == leaf:
		out.Kind, out.Value = yaml.ScalarNode, fmt.Sprint(n.Scalar())
		if text, ok := n.Scalar().(string); ok {
			if out.Tag = "!!str"; slices.ContainsFunc([]byte(text), func(c byte) bool { return c < ' ' }) {
				out.Style = yaml.DoubleQuotedStyle
			}
		}
	case n.def.item != nil:
		if out.Kind = yaml.SequenceNode; n.def.kind == leafList {
			out.Style = yaml.FlowStyle
		}
		for _, item := range n.members() {
			out.Content = append(out.Content, item.yaml())
		}
	default:
		for _, kid := range n.kids {
			out.Content = append(out.Content, &yaml.Node{Kind: yaml.ScalarNode, Value: kid.def.name}, kid.yaml())
		}
	}
	return out
}
