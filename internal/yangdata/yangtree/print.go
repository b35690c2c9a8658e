package yangtree

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/openconfig/goyang/pkg/yang"
	"go.yaml.in/yaml/v3"

	"github.com/pathpulse/pathpulse/internal/text/printable"
)

// entrySize is room enough for the JSON of most entries.
const entrySize = 1 << 10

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
		return n.def.appendLeaf(b, n.text, qualified)
	} else if n.packed != "" {
		return n.def.appendPackedJSON(b, n.packed, qualified, top)
	}
	if n.def.item != nil {
		b = append(b, '[')
		for i, item := range n.members() {
			if i > 0 {
				b = append(b, ',')
			}
			if cap(b)-len(b) < entrySize {
				b = slices.Grow(b, len(b)) // Append would copy a long list many times over.
			}
			b = item.appendJSON(b, qualified, top)
		}
		return append(b, ']')
	}
	b = append(b, '{')
	for i, kid := range n.children() {
		if i > 0 {
			b = append(b, ',')
		}
		b = kid.appendJSON(kid.def.appendName(b, qualified, top), qualified, false)
	}
	return append(b, '}')
}

// appendPackedJSON is appendJSON for the body of a packed node, and makes no nodes.
func (d *def) appendPackedJSON(b []byte, body string, qualified, top bool) []byte {
	if d.kind == leaf {
		return d.appendLeaf(b, body, qualified)
	}
	brackets := "{}"
	if d.kind == leafList {
		brackets = "[]"
	}
	for b = append(b, brackets[0]); body != ""; {
		c, part, rest := d.cutChild(body)
		if d.kind != leafList {
			b = c.appendName(b, qualified, top)
		}
		if b, body = c.appendPackedJSON(b, part, qualified, false), rest; rest != "" {
			b = append(b, ',')
		}
	}
	return append(b, brackets[1])
}

func (d *def) appendName(b []byte, qualified, top bool) []byte {
	if b = append(b, '"'); qualified && (top || d.module != d.parent.module) {
		b = append(append(b, d.module...), ':')
	}
	return append(append(b, d.name...), '"', ':')
}

// members returns the entries of a list, or the items of a leaf-list.
func (n *Node) members() []*Node {
	if n.entries != nil {
		return slices.Collect(n.Entries())
	}
	return n.children()
}

func (d *def) appendLeaf(b []byte, text string, qualified bool) []byte {
	switch t := d.typ; {
	case t.Kind == yang.Yempty:
		return append(b, "[null]"...)
	case qualified && (t.Kind == yang.Yint64 || t.Kind == yang.Yuint64):
	case t.Kind == yang.Ybool || t.signed() || t.unsigned():
		return append(b, text...)
	case qualified && t.Kind == yang.Yidentityref:
		text = t.names[t.byName[text]].DefiningModule + ":" + text
	}
	if !strings.ContainsFunc(text, escaped) {
		return append(append(append(b, '"'), text...), '"')
	}
	quoted, _ := json.Marshal(text) // A string always encodes.
	return append(b, quoted...)
}

// escaped is true of every character that encoding/json may escape.
func escaped(r rune) bool {
	return r < ' ' || r > '~' || r == '"' || r == '\\' || r == '<' || r == '>' || r == '&'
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
	return printable.YAML(b.Bytes())
}

func (n *Node) yaml() *yaml.Node {
	out := &yaml.Node{Kind: yaml.MappingNode}
	switch {
	case n.def.kind == leaf:
		out.Kind, out.Value = yaml.ScalarNode, fmt.Sprint(n.Scalar())
		if text, ok := n.Scalar().(string); ok {
			if out.Tag = "!!str"; !printable.Is(text) {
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
		for _, kid := range n.children() {
			out.Content = append(out.Content, &yaml.Node{Kind: yaml.ScalarNode, Value: kid.def.name}, kid.yaml())
		}
	}
	return out
}
