package yangtree

import (
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"sync"

	"github.com/openconfig/ygot/ygot"
)

var fieldCache sync.Map // reflect.Type to map[string]reflect.StructField

// fieldsOf returns the fields of a generated struct by their YANG names.
func fieldsOf(t reflect.Type) map[string]reflect.StructField {
	if cached, ok := fieldCache.Load(t); ok {
		return cached.(map[string]reflect.StructField)
	}
	fields := make(map[string]reflect.StructField)
	for field := range t.Fields() {
		fields[field.Tag.Get("path")] = field
	}
	fieldCache.Store(t, fields)
	return fields
}

// Decode fills a generated struct from a container or an entry. Any struct with
// the same fields will do, such as another use of one grouping. Defaults are left
// to the struct's getters.
func Decode(n *Node, into ygot.GoStruct) error {
	if n != nil && !n.def.hasFields() {
		return fmt.Errorf("%s is neither a container nor an entry, and cannot fill a %T", n.def.name, into)
	}
	return decodeStruct(n, reflect.ValueOf(into).Elem())
}

func (d *def) hasFields() bool { return d.kind == container || d.kind == listEntry }

func decodeStruct(n *Node, v reflect.Value) error {
	fields := fieldsOf(v.Type())
	for _, kid := range n.children() {
		field, ok := fields[kid.def.name]
		if !ok {
			return fmt.Errorf("%v has no field for %s", v.Type(), kid.def.name)
		}
		if err := decode(kid, v.Field(field.Index[0])); err != nil {
			return err
		}
	}
	return nil
}

func decode(n *Node, v reflect.Value) error {
	switch v.Kind() {
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		return decode(n, v.Elem())
	case reflect.Struct:
		return decodeStruct(n, v)
	case reflect.Slice:
		items := n.members()
		v.Set(reflect.MakeSlice(v.Type(), len(items), len(items)))
		for i, item := range items {
			if err := decode(item, v.Index(i)); err != nil {
				return err
			}
		}
	case reflect.Map:
		return decodeMap(n, v)
	case reflect.String:
		v.SetString(n.text)
	default:
		if value, ok := n.def.typ.byName[n.text]; ok {
			v.SetInt(value)
		} else {
			v.Set(reflect.ValueOf(n.Scalar()).Convert(v.Type()))
		}
	}
	return nil
}

func decodeMap(n *Node, v reflect.Value) error {
	v.Set(reflect.MakeMapWithSize(v.Type(), n.Len()))
	for entry := range n.Entries() {
		key, value := reflect.New(v.Type().Key()).Elem(), reflect.New(v.Type().Elem()).Elem()
		keys := entry.Child(entry.def.keys[0].name)
		if key.Kind() == reflect.Struct {
			keys = entry.def.newNode(content{kids: entry.children()[:len(entry.def.keys)]})
		}
		if err := decode(keys, key); err != nil {
			return err
		}
		if err := decode(entry, value); err != nil {
			return err
		}
		v.SetMapIndex(key, value)
	}
	return nil
}

// Encode makes the container or entry at a path from a generated struct. An entry
// may leave out the keys that its path gives.
func (s *Schema) Encode(at Path, from ygot.GoStruct) (*Node, error) {
	d, err := s.find(at)
	if err != nil {
		return nil, err
	}
	if !d.hasFields() {
		return nil, Errorf(at, "it is neither a container nor an entry, and cannot be made from a %T", from)
	}
	return encode(at, d, reflect.ValueOf(from))
}

// encode names in its errors only the path that Encode was given, and the leaf.
func encode(at Path, d *def, v reflect.Value) (*Node, error) {
	switch {
	case !v.IsValid() || v.IsZero():
		return nil, nil
	case d.item != nil:
		return encodeList(at, d, v)
	case d.kind == leaf:
		return encodeLeaf(at, d, reflect.Indirect(v))
	}
	kids := make([]*Node, 0, 32) // On the stack, as a rule.
	var inCases []*def
	for name, field := range fieldsOf(v.Type().Elem()) {
		value := v.Elem().Field(field.Index[0])
		if value.IsZero() {
			continue
		}
		c, err := d.child(name)
		if err != nil {
			return nil, Errorf(at, "%v", err)
		}
		kid, err := encode(at, c, value)
		if err != nil {
			return nil, err
		}
		if kid == nil {
			continue
		}
		if len(c.cases) > 0 {
			if err := c.clash(inCases); err != nil {
				return nil, Errorf(at, "%v", err)
			}
			inCases = append(inCases, c)
		}
		kids = append(kids, kid)
	}
	n, err := d.assemble(at, slices.Clone(kids))
	return shared(n), err
}

func encodeList(at Path, d *def, v reflect.Value) (*Node, error) {
	var entries *treap
	var items []*Node
	for _, value := range v.Seq2() {
		var item *Node
		var err error
		if d.kind == leafList {
			item, err = encodeLeaf(at, d.item, value)
		} else {
			item, err = encode(at.Child(d.name), d.item, value)
		}
		switch {
		case err != nil:
			return nil, err
		case item == nil:
		case d.whole():
			if !d.state && slices.ContainsFunc(items, func(other *Node) bool { return Equal(item, other) }) {
				return nil, Errorf(at.Child(d.name), "%q is listed twice", item.text)
			}
			items = append(items, item)
		case entries.get(item.text) != nil: // Two spellings of one key.
			return nil, Errorf(at.with(item.elem()), "it is defined twice")
		default:
			entries = entries.put(item)
		}
	}
	return d.newList(entries, items), nil
}

func encodeLeaf(at Path, d *def, v reflect.Value) (*Node, error) {
	var text string
	if d.typ.names != nil {
		text = d.typ.names[v.Int()].Name
	} else {
		text = scalarText(v)
	}
	n, err := d.sharedLeaf(text)
	if err != nil {
		return nil, Errorf(at.Child(d.name), "%v", err)
	}
	return n, nil
}

func scalarText(v reflect.Value) string {
	switch {
	case v.CanInt():
		return strconv.FormatInt(v.Int(), 10)
	case v.CanUint():
		return strconv.FormatUint(v.Uint(), 10)
	case v.Kind() == reflect.Bool:
		return strconv.FormatBool(v.Bool())
	}
	return v.String()
}
