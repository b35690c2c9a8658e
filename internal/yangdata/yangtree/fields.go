package yangtree

import (
	"encoding"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// Fields is a container or an entry in the making. Its values are Fields, slices,
// strings, numbers, booleans and whatever marshals to text. Nil stands for null.
type Fields map[string]any

// Make is ParseJSON without the JSON.
func (s *Schema) Make(at Path, f Fields) (*Node, error) {
	d, err := s.find(at)
	if err != nil {
		return nil, err
	}
	v, err := rawOf(f)
	if err != nil {
		return nil, Errorf(at, "%v", err)
	}
	return new(binder).run(at, d, &v)
}

// Plain returns a node as a value for Fields, which may be those of another schema.
// A leaf is its text.
func (n *Node) Plain() any {
	switch {
	case n == nil:
		return nil
	case n.def.kind == leaf:
		return n.text
	case n.def.item != nil:
		var items []any
		for _, item := range n.members() {
			items = append(items, item.Plain())
		}
		return items
	}
	f := Fields{}
	for _, kid := range n.children() {
		f[kid.def.name] = kid.Plain()
	}
	return f
}

func rawOf(value any) (v raw, err error) {
	switch value := value.(type) {
	case nil:
		return v, nil
	case Fields:
		v = raw{kind: rawObject, parts: make([]raw, 0, len(value))}
		for name, field := range value {
			part, err := rawOf(field)
			if err != nil {
				return v, err
			}
			part.name = name
			v.parts = append(v.parts, part)
		}
		slices.SortFunc(v.parts, func(a, b raw) int { return strings.Compare(a.name, b.name) }) // So are the errors.
		return v, nil
	case encoding.TextMarshaler:
		text, err := value.MarshalText()
		return raw{kind: rawScalar, text: string(text)}, err
	}
	switch r := reflect.ValueOf(value); {
	case r.Kind() == reflect.Slice:
		v = raw{kind: rawArray, parts: make([]raw, r.Len())}
		for i := 0; i < len(v.parts) && err == nil; i++ {
			v.parts[i], err = rawOf(r.Index(i).Interface())
		}
		return v, err
	case r.CanInt(), r.CanUint(), r.Kind() == reflect.Bool, r.Kind() == reflect.String:
		return raw{kind: rawScalar, text: scalarText(r)}, nil
	}
	return v, fmt.Errorf("a %T is no YANG value", value)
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
