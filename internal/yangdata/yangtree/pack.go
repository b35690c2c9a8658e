package yangtree

import (
	"encoding/binary"
	"iter"
	"slices"
)

// A packed node holds all that is beneath it as one string, and makes nodes of that only
// for whoever asks. An entry is then a third of the size, and costs the garbage collector
// three objects and not twenty. Each child is two octets for its index, the length of its
// body as a varint, and the body: a leaf's text, or else its own children.

// Packed returns an equal node whose entries take less room, and are a little slower to
// read. Config that is parsed from JSON is packed already.
func (n *Node) Packed() *Node {
	if n == nil || n.packed != "" || n.def.whole() {
		return n
	}
	if p := n.packedEntry(); p != n {
		return p
	}
	return n.rebuild((*Node).Packed)
}

// packedEntry returns n itself unless it is an entry that can be packed.
func (n *Node) packedEntry() *Node {
	if n == nil || len(n.def.keys) == 0 {
		return n
	}
	body, ok := appendPacked(make([]byte, 0, 512), n.kids)
	if !ok {
		return n
	}
	p := n.def.newNode(content{packed: string(body)})
	if p.text = n.text; len(n.def.keys) == 1 {
		_, p.text, _ = n.def.cutChild(p.packed) // The key needs no room of its own.
	}
	return p
}

// appendPacked fails on a list, whose entries are each to be changed at their own cost.
func appendPacked(b []byte, kids []*Node) (_ []byte, ok bool) {
	for _, kid := range kids {
		b = binary.BigEndian.AppendUint16(b, uint16(kid.def.index))
		start := len(b)
		switch kid.def.kind {
		case list:
			return nil, false
		case leaf:
			b = append(b, kid.text...)
		default:
			if b, ok = appendPacked(b, kid.children()); !ok {
				return nil, false
			}
		}
		var length [binary.MaxVarintLen64]byte
		b = slices.Insert(b, start, length[:binary.PutUvarint(length[:], uint64(len(b)-start))]...)
	}
	return b, true
}

// cutChild takes the first off packed children.
func (d *def) cutChild(packed string) (child *def, body, rest string) {
	index, length, at := int(packed[0])<<8|int(packed[1]), 0, 2
	for shift, more := 0, true; more; shift, at = shift+7, at+1 {
		length, more = length|int(packed[at]&0x7f)<<shift, packed[at] >= 0x80
	}
	if child = d.item; child == nil {
		child = d.children[index]
	}
	return child, packed[at : at+length], packed[at+length:]
}

// eachPacked yields the schema and the body of each packed child.
func (n *Node) eachPacked() iter.Seq2[*def, string] {
	return func(yield func(*def, string) bool) {
		for rest := n.packed; rest != ""; {
			d, body, after := n.def.cutChild(rest)
			if rest = after; !yield(d, body) {
				return
			}
		}
	}
}

func (d *def) unpack(body string) *Node {
	if d.kind == leaf {
		return &Node{d, body, nothing}
	}
	return d.newNode(content{packed: body})
}

// children returns a node's children, or the items of a leaf-list or a list without keys.
func (n *Node) children() []*Node {
	if n == nil {
		return nil
	} else if n.packed == "" {
		return n.kids
	}
	kids := make([]*Node, 0, n.count())
	for d, body := range n.eachPacked() {
		kids = append(kids, d.unpack(body))
	}
	return kids
}

// count is the length of children.
func (n *Node) count() int {
	count := len(n.kids)
	for range n.eachPacked() {
		count++
	}
	return count
}
