package yangtree

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/openconfig/goyang/pkg/yang"
)

// ParseJSON reads the node at a path from JSON, with module prefixes (RFC 7951) or
// without. An entry may leave out the keys that its path gives. State is accepted.
func (s *Schema) ParseJSON(at Path, data []byte) (*Node, error) {
	return s.ParseKeptJSON(at, bytes.Clone(data))
}

// ParseKeptJSON is ParseJSON without a copy of data, which must never change afterwards.
func (s *Schema) ParseKeptJSON(at Path, data []byte) (*Node, error) {
	d, err := s.find(at)
	if err != nil {
		return nil, err
	}
	v, err := readKeptJSON(data)
	if err != nil {
		return nil, Errorf(at, "%v", err)
	}
	return new(binder).run(at, d, &v)
}

// ParseValues makes the leaf at a path from its text, or the leaf-list from its values.
func (s *Schema) ParseValues(at Path, values ...string) (*Node, error) {
	d, err := s.find(at)
	if err != nil {
		return nil, err
	}
	v := raw{kind: rawArray}
	for _, text := range values {
		v.parts = append(v.parts, raw{kind: rawScalar, text: text})
	}
	if len(values) == 1 {
		v = v.parts[0]
	}
	return new(binder).run(at, d, &v)
}

// binder turns raw values into nodes. It goes on after a fault, to find them all. Its
// paths are extended in place, so a fault takes a copy.
type binder struct {
	faults
	// file is set where the values come from one, and are config.
	file *Document
}

func (b *binder) run(at Path, d *def, v *raw) (*Node, error) {
	n := b.bind(append(make(Path, 0, len(at)+8), at...), d, v)
	if err := b.err(); err != nil {
		return nil, err
	}
	return n, nil
}

func (b *binder) fail(at Path, v *raw, format string, args ...any) *Node {
	b.add(&Error{Path: slices.Clone(at), Msg: fmt.Sprintf(format, args...), Place: b.file.place(v.line)})
	return nil
}

func (b *binder) bind(at Path, d *def, v *raw) (n *Node) {
	switch {
	case d.state && b.file != nil:
		return b.fail(at, v, "this is state, which cannot be configured")
	case d.kind == leaf:
		n = b.leaf(at, d, v)
	case d.allWhenEmpty && v.kind != rawScalar && len(v.parts) == 0:
		return b.fail(at, v, "it is empty, which would allow all and not none; list some, or leave it out")
	case v.kind == rawNull && d.presence:
		return b.fail(at, v, "it has no value; fill it in or leave it out, or write {} to turn it on as it is by default")
	case v.kind == rawNull && !d.mayBeBlank():
		return b.fail(at, v, "it has no value")
	case d.kind == leafList:
		n = b.leafList(at, d, v)
	case d.kind == list:
		n = b.list(at, d, v)
	default:
		n = b.parent(at, d, v)
	}
	if n != nil && b.file != nil {
		b.file.lines[n] = v.line
	}
	return n
}

// mayBeBlank is true of a list, and of a container with no values of its own. A blank
// there can only mean that there are no entries. Any other is a value that went missing.
func (d *def) mayBeBlank() bool {
	hasValue := func(c *def) bool { return !c.state && (c.kind == leaf || c.kind == leafList) }
	return d.kind != leafList && !slices.ContainsFunc(d.children, hasValue)
}

func (b *binder) leaf(at Path, d *def, v *raw) *Node {
	text, empty := v.text, d.typ.Kind == yang.Yempty
	switch {
	case v.kind == rawScalar:
	case empty && (v.kind == rawNull || v.kind == rawArray && len(v.parts) == 1 && v.parts[0].kind == rawNull):
	case v.kind == rawArray && d.typ.Name == "label-stack":
		words := make([]string, len(v.parts))
		for i, part := range v.parts {
			words[i] = part.text
		}
		text = strings.Join(words, "/")
	case v.kind == rawNull:
		return b.fail(at, v, "it has no value")
	default:
		return b.fail(at, v, "it takes a single value")
	}
	newLeaf := d.sharedLeaf
	if b.file != nil {
		newLeaf = d.newLeaf // Each has its own line.
	}
	n, err := newLeaf(text)
	if err != nil {
		return b.fail(at, v, "%v", err)
	}
	return n
}

func (b *binder) leafList(at Path, d *def, v *raw) *Node {
	if v.kind == rawObject {
		return b.fail(at, v, "it takes a list of values")
	}
	parts := v.parts
	if v.kind == rawScalar {
		parts = []raw{*v}
	}
	var items []*Node
	seen := make(map[string]bool, len(parts))
	for i := range parts {
		switch item := b.bind(at, d.item, &parts[i]); {
		case item == nil:
		case seen[item.text] && d.typ.Name == "ip-prefix": // A filter may have it in both plain and mapped form.
		case seen[item.text] && !d.state:
			b.fail(at, &parts[i], "%q is listed twice", item.text)
		default:
			seen[item.text], items = true, append(items, item)
		}
	}
	return d.newList(nil, items)
}

func (b *binder) list(at Path, d *def, v *raw) *Node {
	if v.kind == rawScalar || v.kind == rawObject && len(v.parts) > 0 {
		return b.fail(at, v, `it takes a list of entries; in YAML each starts with "- "`)
	}
	var entries *treap
	var items []*Node
	for i := range v.parts {
		part := &v.parts[i]
		here, ok := b.entryPath(at, d.item, part)
		if !ok {
			continue
		}
		switch entry := b.bind(here, d.item, part); {
		case entry == nil:
		case d.keyless():
			items = append(items, entry)
		case entries.get(entry.text) != nil:
			b.fail(here, part, "it is defined twice")
		default:
			entries = entries.put(entry)
		}
	}
	return d.newList(entries, items)
}

// entryPath reads an entry's keys, which every error about it is to name.
func (b *binder) entryPath(list Path, d *def, v *raw) (Path, bool) {
	elem := Elem{Name: d.name, Keys: make(map[string]string, len(d.keys))}
	for _, key := range d.keys {
		i := slices.IndexFunc(v.parts, func(part raw) bool { _, name := splitPrefix(part.name); return name == key.name })
		if i < 0 {
			b.missingKey(list, d, key, v)
			return nil, false
		}
		value := b.leaf(append(list, Elem{Name: key.name}), key, &v.parts[i])
		if value == nil {
			return nil, false
		}
		elem.Keys[key.name] = value.text
	}
	return append(append(make(Path, 0, cap(list)), list[:len(list)-1]...), elem), true
}

// missingKey points at the field that may be the key misspelt.
func (b *binder) missingKey(list Path, d, key *def, v *raw) {
	for i, part := range v.parts {
		if _, err := d.child(part.name); err != nil && Nearest(part.name, []string{key.name}) != "" {
			b.fail(list, &v.parts[i], "an entry has no %s: %v", key.name, err)
			return
		}
	}
	b.fail(list, v, "an entry has no %s", key.name)
}

func (b *binder) parent(at Path, d *def, v *raw) *Node {
	if v.kind == rawScalar || v.kind == rawArray {
		return b.fail(at, v, "it takes named fields, such as %s", d.children[len(d.children)-1].name)
	}
	kids := make([]*Node, 0, len(v.parts))
	seen := make([]*def, 0, 32) // On the stack, as a rule.
	for i := range v.parts {
		part := &v.parts[i]
		if d.passesOver(part.name) {
			continue
		}
		c, err := d.child(part.name)
		if err == nil {
			err = c.clash(seen)
		}
		if err != nil {
			b.fail(at, part, "%v", err)
			continue
		}
		seen = append(seen, c)
		if kid := b.bind(append(at, Elem{Name: c.name}), c, part); kid != nil {
			kids = append(kids, kid)
		}
	}
	n, err := d.assemble(at, kids)
	if err != nil {
		b.add(err)
	}
	switch {
	case b.file != nil:
		return n
	case d.kind == listEntry && !d.state:
		return n.packedEntry()
	}
	return shared(n)
}

// clash refuses a node that cannot stand beside the siblings given so far.
func (d *def) clash(siblings []*def) error {
	for _, other := range siblings {
		switch {
		case other == d:
			return fmt.Errorf("%s is given twice", d.name)
		case other.excludes(d):
			return fmt.Errorf("%s and %s exclude each other", other.name, d.name)
		}
	}
	return nil
}

// assemble makes a container or an entry from children in any order. Keys that
// are not among them are taken from the path.
func (d *def) assemble(at Path, kids []*Node) (*Node, error) {
	slices.SortFunc(kids, inSchemaOrder)
	if n := len(d.keys); n == 0 || len(kids) >= n && kids[n-1].def == d.keys[n-1] {
		return d.newParent(kids), nil
	}
	entry, err := d.newEntry(at)
	for i := 0; err == nil && i < len(kids); i++ {
		entry = d.withChild(entry, kids[i].def, kids[i])
	}
	return entry, err
}
