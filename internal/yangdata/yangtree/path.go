package yangtree

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// Wildcards, as gNMI has them. Any stands for one name or key value, and Beneath
// for any number of elements.
const (
	Any     = "*"
	Beneath = "..."
)

// Elem is one step of a path. An element of a list without keys means the list.
type Elem struct {
	Name string
	Keys map[string]string
}

// Path leads from the root to a node. It has no module prefixes, and its key
// values are canonical; Schema.Resolve makes them so.
type Path []Elem

// ParsePath reads a gNMI path string, such as /network/lsps[name=a]/state.
func ParsePath(text string) (Path, error) {
	var path Path
	for rest := strings.TrimPrefix(text, "/"); rest != ""; rest = strings.TrimPrefix(rest, "/") {
		end := strings.IndexAny(rest+"/", "/[")
		elem := Elem{Name: rest[:end]}
		for rest = rest[end:]; strings.HasPrefix(rest, "["); {
			key, value, after, ok := cutKey(rest[1:])
			if !ok {
				return nil, fmt.Errorf("path %q: a key is not of the form [name=value]", text)
			}
			if elem.Keys == nil {
				elem.Keys = make(map[string]string)
			}
			if _, twice := elem.Keys[key]; twice {
				return nil, fmt.Errorf("path %q: key %q is given twice", text, key)
			}
			elem.Keys[key], rest = value, after
		}
		if elem.Name == "" || rest != "" && rest[0] != '/' {
			return nil, fmt.Errorf("path %q: an element is malformed", text)
		}
		path = append(path, elem)
	}
	return path, nil
}

func cutKey(text string) (key, value, rest string, ok bool) {
	key, text, ok = strings.Cut(text, "=")
	var b strings.Builder
	for i := 0; ok && i < len(text); i++ {
		if text[i] == ']' {
			return key, b.String(), text[i+1:], key != ""
		}
		if text[i] == '\\' && i+1 < len(text) {
			i++
		}
		b.WriteByte(text[i])
	}
	return "", "", "", false
}

// MustPath is ParsePath for a constant.
func MustPath(text string) Path {
	path, err := ParsePath(text)
	if err != nil {
		panic(err)
	}
	return slices.Clip(path)
}

// Child returns a longer path. The keys are given as name, value, name, value.
func (p Path) Child(name string, keys ...string) Path {
	elem := Elem{Name: name}
	if len(keys) > 0 {
		elem.Keys = make(map[string]string, len(keys)/2)
		for pair := range slices.Chunk(keys, 2) {
			elem.Keys[pair[0]] = pair[1]
		}
	}
	return p.with(elem)
}

func (p Path) with(elem Elem) Path { return append(append(make(Path, 0, len(p)+1), p...), elem) }

var keyEscaper = strings.NewReplacer(`\`, `\\`, `]`, `\]`)

func (p Path) String() string {
	if len(p) == 0 {
		return "/"
	}
	text, keys := make([]byte, 0, 256), make([]string, 0, 4) // On the stack, as a rule.
	for _, elem := range p {
		text, keys = append(append(text, '/'), elem.Name...), keys[:0]
		for key := range elem.Keys {
			keys = append(keys, key)
		}
		slices.Sort(keys)
		for _, key := range keys {
			text = append(text, "["+key+"="+keyEscaper.Replace(elem.Keys[key])+"]"...)
		}
	}
	return string(text)
}

// HasPrefix reports whether p is at or beneath prefix, whose missing keys match any.
func (p Path) HasPrefix(prefix Path) bool {
	return len(p) >= len(prefix) && slices.EqualFunc(p[:len(prefix)], prefix, func(elem, want Elem) bool {
		for key, value := range want.Keys {
			if got, ok := elem.Keys[key]; !ok || got != value {
				return false
			}
		}
		return elem.Name == want.Name
	})
}

// Overlaps reports whether either path may lie at or beneath the other.
func (p Path) Overlaps(q Path) bool {
	for i := range min(len(p), len(q)) {
		if p[i].Name == Beneath || q[i].Name == Beneath {
			return true
		}
		if !p[i].overlaps(q[i]) {
			return false
		}
	}
	return true
}

func (e Elem) overlaps(other Elem) bool {
	for key, value := range e.Keys {
		if theirs, ok := other.Keys[key]; ok && value != theirs && value != Any && theirs != Any {
			return false
		}
	}
	return e.Name == other.Name || e.Name == Any || other.Name == Any
}

// ErrUnknownPath is wrapped by the error for a path that the schema does not have.
var ErrUnknownPath = errors.New("the schema has no such path")

// Resolve checks a path from outside, takes its module prefixes off and makes its
// keys canonical. What follows a wildcard name cannot be checked.
func (s *Schema) Resolve(p Path) (Path, error) {
	resolved, d := make(Path, 0, len(p)), s.root
	for _, elem := range p {
		if d == nil || elem.Name == Any || elem.Name == Beneath {
			_, elem.Name = splitPrefix(elem.Name)
			resolved, d = append(resolved, elem), nil
			continue
		}
		c, err := d.child(elem.Name)
		if err != nil {
			return nil, &Error{Path: resolved, Msg: err.Error(), kind: ErrUnknownPath}
		}
		if d = c; c.kind == list {
			d = c.item
		}
		if elem, err = d.resolveKeys(elem.Keys); err != nil {
			return nil, Errorf(resolved.Child(d.name), "%v", err)
		}
		resolved = append(resolved, elem)
	}
	return resolved, nil
}

func (d *def) resolveKeys(keys map[string]string) (Elem, error) {
	elem := Elem{Name: d.name}
	for name, text := range keys {
		key, err := d.child(name)
		if err != nil || !key.isKey() {
			return elem, fmt.Errorf("%q is not one of its keys", name)
		}
		if text != Any {
			value, err := key.newLeaf(text)
			if err != nil {
				return elem, fmt.Errorf("key %s: %w", key.name, err)
			}
			text = value.text
		}
		if elem.Keys == nil {
			elem.Keys = make(map[string]string, len(keys))
		}
		if _, twice := elem.Keys[key.name]; twice {
			return elem, fmt.Errorf("key %s is given twice", key.name)
		}
		elem.Keys[key.name] = text
	}
	return elem, nil
}

// find returns the schema node that a path without wildcards leads to.
func (s *Schema) find(p Path) (*def, error) {
	d := s.root
	for i, elem := range p {
		c, err := d.child(elem.Name)
		if err != nil {
			return nil, &Error{Path: p[:i], Msg: err.Error(), kind: ErrUnknownPath}
		}
		if c.name != elem.Name {
			return nil, Errorf(p[:i], "%q has a module prefix: resolve the path first", elem.Name)
		}
		if d = c; c.kind == list && (len(elem.Keys) > 0 || i < len(p)-1) {
			d = c.item
		}
		if err := d.checkKeys(elem); err != nil {
			return nil, Errorf(p[:i].Child(d.name), "%v", err)
		}
	}
	return d, nil
}

// Choices returns the values of the enumeration that names lead to, through
// containers and lists alike.
func (s *Schema) Choices(names ...string) []string {
	d := s.root
	for _, name := range names {
		if d = d.byName[name]; d.kind == list {
			d = d.item
		}
	}
	return slices.Sorted(maps.Keys(d.typ.byName))
}

// checkKeys makes sure that an element names one node.
func (d *def) checkKeys(elem Elem) error {
	missing := func(key *def) bool { _, ok := elem.Keys[key.name]; return !ok }
	switch {
	case len(d.keys) == 0 && (d.kind == listEntry || len(elem.Keys) > 0):
		return errors.New("it has no keys to select an entry by")
	case len(elem.Keys) == len(d.keys) && !slices.ContainsFunc(d.keys, missing):
		return nil
	}
	var want strings.Builder
	for _, key := range d.keys {
		want.WriteString("[" + key.name + "=...]")
	}
	return fmt.Errorf("the path must select an entry, with %s", &want)
}
