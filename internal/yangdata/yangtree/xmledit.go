package yangtree

import (
	"errors"
	"fmt"
	"slices"

	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
)

// The namespaces of the attributes in an edit.
const (
	NETCONFSpace = "urn:ietf:params:xml:ns:netconf:base:1.0"
	yangSpace    = "urn:ietf:params:xml:ns:yang:1"
)

// Operation is a kind of edit, as NETCONF has them (RFC 6241 §7.2).
type Operation string

// The operations. OpNone can only be a default.
const (
	OpMerge   Operation = "merge"
	OpReplace Operation = "replace"
	OpCreate  Operation = "create"
	OpDelete  Operation = "delete"
	OpRemove  Operation = "remove"
	OpNone    Operation = "none"
)

// The errors of EditXML wrap one of these, ErrUnknownPath, or for a bad value none.
var (
	ErrExists           = errors.New("the data exists")
	ErrMissing          = errors.New("the data does not exist")
	ErrMissingKey       = errors.New("an entry lacks a key")
	ErrBadAttribute     = errors.New("an attribute is not valid")
	ErrUnknownAttribute = errors.New("an attribute has no place here")
	ErrUnknownNamespace = errors.New("an element is in a namespace that no module has")
	ErrClash            = errors.New("an element is ruled out by one before it")
)

func fault(kind error, at Path, format string, args ...any) error {
	return &Error{Path: at, Msg: fmt.Sprintf(format, args...), kind: kind}
}

func badAttribute(at Path, name, format string, args ...any) error {
	return &Error{Path: at, Msg: fmt.Sprintf(format, args...), Name: name, kind: ErrBadAttribute}
}

func unknownAttribute(at Path, name, format string, args ...any) error {
	return &Error{Path: at, Msg: fmt.Sprintf(format, args...), Name: name, kind: ErrUnknownAttribute}
}

// EditXML returns a root with the edits made that a <config> element asks for.
// It stops at the first fault.
func EditXML(root *Node, config *xmltree.Element, byDefault Operation) (*Node, error) {
	if byDefault == OpReplace {
		root = root.def.schema.Empty()
	}
	return root.def.editChildren(nil, root, config, byDefault)
}

func (d *def) editChildren(at Path, n *Node, e *xmltree.Element, inherited Operation) (*Node, error) {
	if e.Value() != "" {
		return nil, Errorf(at, "it takes elements, not text")
	}
	var set []*def
	given := make(once)
	for _, child := range e.Children {
		if d.passesOverXML(child) {
			continue
		}
		c, err := d.xmlChild(child)
		if err != nil {
			unknown := &Error{Path: at, Msg: err.Error(), Name: child.Name, Space: child.Space, kind: ErrUnknownPath}
			if _, known := d.schema.moduleOf[child.Space]; !known && child.Space != "" {
				unknown.kind = ErrUnknownNamespace
			}
			return nil, unknown
		}
		here := at.Child(c.name)
		op, err := c.operationOf(here, child, inherited)
		if err != nil {
			return nil, err
		}
		if !op.deletes() && (c.item == nil || !slices.Contains(set, c)) {
			if err := c.clash(set); err != nil {
				return nil, &Error{Path: at, Msg: err.Error(), Name: child.Name, kind: ErrClash}
			}
			set = append(set, c)
		}
		kid := n.Child(c.name)
		switch {
		case c.state:
			err = Errorf(here, "this is state, which cannot be configured")
		case c.isKey() && op.deletes():
			err = Errorf(here, "a key cannot be deleted, except with its entry")
		case c.isKey():
			continue
		case c.kind == list:
			kid, err = c.editList(here, kid, child, op, given)
		case c.kind == leafList:
			kid, err = c.editLeafList(here, kid, child, op, given)
		default:
			kid, err = c.edit(here, kid, child, op)
		}
		if err != nil {
			return nil, err
		}
		n = d.withChild(n, c, kid)
	}
	return n, nil
}

// once holds the entries and values that the children of one element have set.
type once map[member]bool

type member struct {
	list *def
	key  string
}

func (o once) note(at Path, list *def, key string, op Operation) error {
	switch m := (member{list, key}); {
	case op.deletes():
	case o[m]:
		return Errorf(at, "it is given twice")
	default:
		o[m] = true
	}
	return nil
}

func (op Operation) deletes() bool { return op == OpDelete || op == OpRemove }

// operationOf refuses an attribute that it does not know: passing over a misspelt
// "delete" would merge what was to go.
func (d *def) operationOf(at Path, e *xmltree.Element, op Operation) (Operation, error) {
	for _, a := range e.Attrs {
		switch space, name := a.Name.Space, a.Name.Local; {
		case name == "operation" && (space == NETCONFSpace || space == ""):
			if op = Operation(a.Value); !slices.Contains([]Operation{OpMerge, OpReplace, OpCreate, OpDelete, OpRemove}, op) {
				return "", badAttribute(at, name, "operation %.80q is not one of merge, replace, create, delete, remove", a.Value)
			}
		case space != yangSpace || name != "insert" && name != "value":
			return "", unknownAttribute(at, name, "attribute %.80q of namespace %.120q is not known", name, space)
		case d.kind != leafList || !d.userOrdered:
			return "", unknownAttribute(at, name, "it is not a leaf-list with an order, so %s does not apply", name)
		}
	}
	return op, nil
}

// allowed checks an operation against what is there.
func (op Operation) allowed(at Path, exists bool) error {
	switch {
	case op == OpCreate && exists:
		return fault(ErrExists, at, "it exists already")
	case (op == OpDelete || op == OpNone) && !exists:
		return fault(ErrMissing, at, "it does not exist")
	}
	return nil
}

// edit changes a leaf, a container or an entry, which may be absent.
func (d *def) edit(at Path, n *Node, e *xmltree.Element, op Operation) (_ *Node, err error) {
	implied := op == OpNone && d.kind == container && !d.presence
	if err := op.allowed(at, n != nil || implied); err != nil || op.deletes() {
		return nil, err
	}
	switch {
	case d.kind == leaf && op == OpNone:
		return n, nil
	case d.kind == leaf:
		return d.readLeaf(at, e)
	case n != nil && op != OpReplace:
	case d.kind == listEntry:
		if n, err = d.newEntry(at); err != nil {
			return nil, err
		}
	default:
		n = d.newParent(nil)
	}
	return d.editChildren(at, n, e, op)
}

func (d *def) readLeaf(at Path, e *xmltree.Element) (*Node, error) {
	if len(e.Children) > 0 {
		return nil, Errorf(at, "it takes a single value")
	}
	n, err := d.xmlLeaf(e.Text, e)
	if err != nil {
		return nil, Errorf(at, "%v", err)
	}
	return n, nil
}

func (d *def) editList(at Path, n *Node, e *xmltree.Element, op Operation, seen once) (*Node, error) {
	elem := Elem{Name: d.name, Keys: make(map[string]string, len(d.item.keys))}
	for _, key := range d.item.keys {
		given := e.Child(key.name)
		if given == nil {
			return nil, fault(ErrMissingKey, at.Child(key.name), "an entry needs this key")
		}
		value, err := key.readLeaf(at.Child(key.name), given)
		if err != nil {
			return nil, err
		}
		elem.Keys[key.name] = value.text
	}
	key := d.item.keyOf(elem)
	at = at[:len(at)-1].with(elem)
	if err := seen.note(at, d, key, op); err != nil {
		return nil, err
	}
	entry, err := d.item.edit(at, n.tree().get(key), e, op)
	switch {
	case err != nil:
		return nil, err
	case entry == nil:
		return d.newList(n.tree().delete(key), nil), nil
	}
	return d.newList(n.tree().put(entry), nil), nil
}

// editLeafList adds, moves or removes one value (RFC 7950 §7.7.9).
func (d *def) editLeafList(at Path, n *Node, e *xmltree.Element, op Operation, seen once) (*Node, error) {
	item, err := d.item.readLeaf(at, e)
	if err == nil {
		err = seen.note(at, d, item.text, op)
	}
	if err != nil {
		return nil, err
	}
	others := slices.DeleteFunc(n.Items(), func(old *Node) bool { return old.text == item.text })
	exists := len(others) < n.Len()
	_, placed := e.Attr(yangSpace, "insert")
	switch err := op.allowed(at, exists); {
	case err != nil:
		return nil, err
	case op.deletes():
		return d.newList(nil, others), nil
	case op == OpNone || exists && !placed:
		return n, nil
	}
	i, err := d.place(at, others, e)
	if err != nil {
		return nil, err
	}
	return d.newList(nil, slices.Insert(others, i, item)), nil
}

// place returns where among the items the insert attribute puts a new one.
func (d *def) place(at Path, items []*Node, e *xmltree.Element) (int, error) {
	switch where, given := e.Attr(yangSpace, "insert"); {
	case !given || where == "last":
		return len(items), nil
	case where == "first":
		return 0, nil
	case where == "before" || where == "after":
		text, _ := e.Attr(yangSpace, "value")
		anchor, _ := d.item.xmlLeaf(text, e)
		i := slices.IndexFunc(items, func(item *Node) bool { return Equal(item, anchor) })
		if i < 0 {
			return 0, badAttribute(at, "value", "it has no value %.80q to insert %s", text, where)
		}
		if where == "after" {
			i++
		}
		return i, nil
	default:
		return 0, badAttribute(at, "insert", "insert %.80q is not one of first, last, before, after", where)
	}
}
