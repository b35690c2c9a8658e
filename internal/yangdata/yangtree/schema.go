// Package yangtree holds YANG data as immutable trees that share what they have
// in common, so that the cost of changing, comparing and validating one follows
// the size of the change. Every value in a tree has been checked against the
// schema and is in canonical form.
//
// The schema comes from ygot's generated code, and Decode and Encode convert to
// and from its structs. ygot's own tree operations are not used: they take
// seconds on a large list, and let invalid data through.
package yangtree

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"reflect"
	"slices"
	"strings"

	"github.com/openconfig/goyang/pkg/yang"
	"github.com/openconfig/ygot/ygot"
)

// Module identifies a YANG module.
type Module struct {
	Name, Organization, Revision, Namespace string
	// Features are those of the module that are supported.
	Features []string
	// Deviations names the modules that deviate from it.
	Deviations []string
}

// Source is what a Schema is made from.
type Source struct {
	// Root is a generated fake root, and Entry its schema.
	Root  ygot.GoStruct
	Entry *yang.Entry
	// Top names the children of the root that the schema has.
	Top     []string
	Modules []Module
	// Imports are the modules that those only import.
	Imports []Module

	// The generated schema has lost the deviations, so these restate them.
	// Unsupported explains each node that was deviated away, by "parent/name".
	Unsupported map[string]string
	// Fixed has the only value that a leaf may take, by "parent/name" or "name".
	Fixed map[string]string
	// When restates the "when" statements on config, by "parent/name".
	When map[string]Condition
	// Units restates the units of the numbers that count time, which it has lost too,
	// by "parent/name" or "name". Those leaves also take a duration.
	Units map[string]string

	// Spellings rewrites a value before it is read, by the name of its leaf or else
	// of its type.
	Spellings map[string]func(string) string
	// Identifiers names the leaves that have the type of an address and are not one,
	// so that an IPv4-mapped value stays IPv6.
	Identifiers []string
	// AllWhenEmpty names the lists that allow everything if they are absent, by
	// "parent/name". One that is given must not be empty.
	AllWhenEmpty []string
	// Unmanaged has the lists whose entries configure other software too, by
	// "parent/name". The children that it names, and all of modules that are not
	// served, are left out when an entry is read.
	Unmanaged map[string][]string
}

// Condition allows a node only while a leaf beside it has one value.
type Condition struct {
	Leaf, Value string
}

// Schema describes the trees of one server.
type Schema struct {
	root   *def
	source Source
	// namespaces is by module, and moduleOf by namespace.
	namespaces, moduleOf map[string]string
}

type kind uint8

const (
	container kind = iota
	list
	listEntry
	leaf
	leafList
)

// def is a node of the schema. A list and its entries have one each.
type def struct {
	schema       *Schema
	name, module string
	kind         kind
	parent       *def
	// index is its place among its parent's children. Keys come first.
	index    int
	children []*def
	byName   map[string]*def
	keys     []*def
	// item describes a list's entries, or a leaf-list's values.
	item *def
	typ  *leafType
	// byDefault is a leaf with its default value, if it has one.
	byDefault *Node

	state, presence, mandatory, secret, userOrdered bool
	// allWhenEmpty is its part of Source.AllWhenEmpty.
	allWhenEmpty bool
	// These say what is at or beneath it.
	hasState, hasSecret, hasRules bool
	minElements, maxElements      int // The latter is zero for no bound.
	// cases holds the case that it is in, for each choice around it.
	cases []choiceCase
	// choices are the mandatory choices among its children.
	choices []*yang.Entry
	// target is the list that a leafref's value is a key of.
	target Path
	when   *Condition
	recent *recent
	// unmanaged is its part of Source.Unmanaged.
	unmanaged []string
}

type choiceCase struct{ choice, branch *yang.Entry }

// NewSchema compiles a schema. It panics on YANG that this package cannot handle,
// which any test of the schema will show.
func NewSchema(source Source) *Schema {
	s := &Schema{source: source, namespaces: make(map[string]string), moduleOf: make(map[string]string)}
	for _, m := range source.Modules {
		s.namespaces[m.Name], s.moduleOf[m.Namespace] = m.Namespace, m.Name
	}
	top := *source.Entry
	top.Dir = maps.Clone(top.Dir)
	maps.DeleteFunc(top.Dir, func(name string, _ *yang.Entry) bool { return !slices.Contains(source.Top, name) })
	s.root = &def{schema: s, recent: new(recent)}
	s.root.fill(&top, reflect.TypeOf(source.Root).Elem())
	return s
}

// Empty returns a root with no data.
func (s *Schema) Empty() *Node { return s.root.newNode(content{}) }

// Modules lists the modules that the schema implements.
func (s *Schema) Modules() []Module { return slices.Clone(s.source.Modules) }

// Imports lists the modules that the schema imports, and does not implement.
func (s *Schema) Imports() []Module { return slices.Clone(s.source.Imports) }

// fill gives a container or entry its children.
func (d *def) fill(e *yang.Entry, goType reflect.Type) {
	d.byName = make(map[string]*def)
	d.addChildren(e, goType, nil)
	for name := range strings.FieldsSeq(e.Key) {
		d.keys = append(d.keys, d.byName[name])
	}
	d.children = slices.Clone(d.keys)
	for _, name := range slices.Sorted(maps.Keys(d.byName)) {
		if child := d.byName[name]; !slices.Contains(d.keys, child) {
			d.children = append(d.children, child)
		}
	}
	d.hasRules = len(d.choices) > 0
	for i, child := range d.children {
		child.index = i
		d.hasState, d.hasSecret, d.hasRules = d.hasState || child.hasState, d.hasSecret || child.hasSecret, d.hasRules || child.hasRules
	}
}

func (d *def) addChildren(e *yang.Entry, goType reflect.Type, cases []choiceCase) {
	for name, child := range e.Dir {
		if !child.IsChoice() {
			d.byName[name] = d.newChild(child, fieldsOf(goType)[name], cases)
			continue
		}
		if child.Mandatory == yang.TSTrue && len(cases) == 0 {
			d.choices = append(d.choices, child)
		}
		for _, branch := range child.Dir {
			d.addChildren(branch, goType, append(slices.Clone(cases), choiceCase{child, branch}))
		}
	}
}

func (d *def) newChild(e *yang.Entry, field reflect.StructField, cases []choiceCase) *def {
	c := &def{
		schema: d.schema, name: e.Name, module: field.Tag.Get("module"), parent: d, cases: cases, recent: new(recent),
		state: d.state || e.Config == yang.TSFalse, mandatory: e.Mandatory == yang.TSTrue, presence: field.Tag.Get("yangPresence") != "",
		secret: d.secret || slices.ContainsFunc(e.Exts, func(s *yang.Statement) bool { return strings.HasSuffix(s.Keyword, ":default-deny-all") }),
	}
	c.hasState, c.hasSecret = c.state, c.secret
	if e.ListAttr != nil {
		c.minElements, c.userOrdered = int(e.ListAttr.MinElements), e.ListAttr.OrderedByUser
		if most := e.ListAttr.MaxElements; most < math.MaxInt32 {
			c.maxElements = int(most)
		}
	}
	switch {
	case e.IsList():
		entry := *c
		entry.kind, entry.parent, entry.minElements, entry.maxElements = listEntry, c, 0, 0
		entry.unmanaged = d.schema.source.Unmanaged[d.name+"/"+c.name]
		entry.fill(e, field.Type.Elem().Elem())
		c.kind, c.item, c.hasState, c.hasSecret, c.hasRules = list, &entry, entry.hasState, entry.hasSecret, entry.hasRules
	case e.IsDir():
		c.fill(e, field.Type.Elem())
	default:
		c.kind = leaf
		c.setType(e, field.Type)
		if e.IsLeafList() {
			item := *c
			c.kind, c.item = leafList, &item
		} else if text, ok := e.SingleDefaultValue(); ok && !slices.Contains(strings.Fields(e.Parent.Key), e.Name) {
			c.setDefault(text)
		}
	}
	c.allWhenEmpty = slices.Contains(d.schema.source.AllWhenEmpty, d.name+"/"+c.name)
	if when, ok := d.schema.source.When[d.name+"/"+c.name]; ok {
		c.when = &when
	}
	c.hasRules = !c.state && (c.hasRules || c.mandatory || c.minElements+c.maxElements > 0 || c.target != nil || c.when != nil)
	return c
}

func (d *def) setType(e *yang.Entry, goType reflect.Type) {
	t := e.Type
	for t.Kind == yang.Yleafref {
		if !strings.HasPrefix(t.Path, "/") {
			panic(fmt.Sprintf("yangtree: %s has a relative leafref", e.Name))
		}
		target, path := d.schema.source.Entry, Path{}
		for step := range strings.SplitSeq(t.Path[1:], "/") {
			_, name := splitPrefix(step)
			target, path = target.Dir[name], path.Child(name)
		}
		d.target, t = path[:len(path)-1], target.Type
	}
	d.typ = newLeafType(t, goType)
	source := &d.schema.source
	d.typ.fixed = d.lookUp(source.Fixed)
	if d.typ.unsigned() && !d.state {
		d.typ.units = d.lookUp(source.Units)
	}
	d.typ.respell = source.Spellings[d.name]
	if d.typ.respell == nil {
		d.typ.respell = source.Spellings[t.Name]
	}
	if slices.Contains(source.Identifiers, d.name) {
		d.typ.read = addressType{keepMapped: true}.canonical
	}
}

// lookUp finds a leaf in a table by "parent/name", or else by "name".
func (d *def) lookUp(table map[string]string) string {
	return cmp.Or(table[d.parent.name+"/"+d.name], table[d.name])
}

func (d *def) setDefault(text string) {
	if d.typ.Kind == yang.Yidentityref {
		_, text = splitPrefix(text)
	}
	var err error
	if d.byDefault, err = d.newLeaf(text); err != nil {
		panic(fmt.Sprintf("yangtree: the default of %s: %v", d.name, err))
	}
}

// excludes reports whether two siblings are in different cases of one choice.
func (d *def) excludes(other *def) bool {
	for i := range min(len(d.cases), len(other.cases)) {
		if mine, theirs := d.cases[i], other.cases[i]; mine.choice == theirs.choice && mine.branch != theirs.branch {
			return true
		}
	}
	return false
}

func (d *def) isKey() bool {
	return d.kind == leaf && d.parent.kind == listEntry && d.index < len(d.parent.keys)
}

func (d *def) keyless() bool { return d.kind == list && len(d.item.keys) == 0 }

func splitPrefix(name string) (module, bare string) {
	if module, bare, ok := strings.Cut(name, ":"); ok {
		return module, bare
	}
	return "", name
}

// child finds a child by a name that may have a module prefix.
func (d *def) child(name string) (*def, error) {
	module, bare := splitPrefix(name)
	c := d.byName[bare]
	if why, ok := d.schema.source.Unsupported[d.name+"/"+bare]; c == nil && ok {
		return nil, fmt.Errorf("%q is not supported: %s", bare, why)
	}
	switch {
	case c == nil:
		return nil, d.unknown(name)
	case module != "" && module != c.module:
		return nil, fmt.Errorf("%q belongs to module %s, not %.80q", bare, c.module, module)
	}
	return c, nil
}

// unknown does not repeat a name that stands beside a secret: a missing space or
// quote turns the secret, or part of it, into a name.
func (d *def) unknown(name string) error {
	_, bare := splitPrefix(name)
	nearest := Hint(bare, slices.Sorted(maps.Keys(d.byName)))
	if slices.ContainsFunc(d.children, func(c *def) bool { return c.secret }) {
		return fmt.Errorf("a name is not known here, and is not shown in case it is part of a secret%s", nearest)
	}
	return fmt.Errorf("%.80q is not known here%s", name, nearest)
}
