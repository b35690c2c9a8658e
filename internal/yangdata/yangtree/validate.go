package yangtree

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// The faults that RFC 7950 §15 has names for.
var (
	ErrTooFew   = errors.New("a list has too few entries")
	ErrTooMany  = errors.New("a list has too many entries")
	ErrNoChoice = errors.New("a mandatory choice is not made")
	ErrDangling = errors.New("a reference leads to nothing")
)

// Validate checks what no single value can show: that config has no state in it,
// has what is mandatory, and refers only to what exists. Before must be valid, or
// empty; only what differs from it is looked at.
func Validate(before, after *Node) error {
	v := validator{root: after, bereft: make(map[*def]bool)}
	if before != nil {
		v.findBereft(after.def, before)
	}
	v.check(nil, after.def, before, after)
	return v.err()
}

type validator struct {
	faults
	root *Node
	// bereft is where something might have referred to an entry that is gone, and
	// so is looked at even if it is unchanged.
	bereft map[*def]bool
}

// findBereft reports whether an entry has gone from a list that something at or
// beneath d can refer to.
func (v *validator) findBereft(d *def, before *Node) bool {
	if d.target != nil {
		for _, after := range ChangedEntries(before.At(d.target), v.root.At(d.target)) {
			v.bereft[d] = v.bereft[d] || after == nil
		}
	}
	parent := d
	if d.kind == list {
		parent = d.item
	}
	for _, c := range parent.children {
		if parent.hasRules && v.findBereft(c, before) {
			v.bereft[d] = true
		}
	}
	return v.bereft[d]
}

// check looks at the node for d, which may be absent where its parent is not.
func (v *validator) check(at Path, d *def, before, n *Node) {
	switch {
	case n == nil && d.mandatory:
		v.add(Errorf(at[:len(at)-1], "%s is missing", d.name))
	case n.Len() < d.minElements:
		v.add(fault(ErrTooFew, at[:len(at)-1], "it needs at least %s under %s", countEntries(d.minElements), d.name))
	case d.maxElements > 0 && n.Len() > d.maxElements:
		v.add(fault(ErrTooMany, at[:len(at)-1], "it may have at most %s under %s", countEntries(d.maxElements), d.name))
	case n == nil && (d.kind != container || d.presence), n != nil && n == before && !v.bereft[d]:
	case d.state:
		v.add(Errorf(at, "this is state, which cannot be configured"))
	case d.kind == list:
		if v.bereft[d] {
			before = nil
		}
		for old, entry := range ChangedEntries(before, n) {
			if entry != nil {
				v.check(at[:len(at)-1].with(entry.elem()), d.item, old, entry)
			}
		}
	case d.kind == leaf:
		v.checkReference(at, n)
	case d.kind == leafList:
		for _, item := range n.children() {
			v.checkReference(at, item)
		}
	default:
		v.checkChildren(at, d, before, n)
	}
}

func (v *validator) checkChildren(at Path, d *def, before, n *Node) {
	for _, choice := range d.choices {
		if !slices.ContainsFunc(n.children(), func(kid *Node) bool { return len(kid.def.cases) > 0 && kid.def.cases[0].choice == choice }) {
			v.add(fault(ErrNoChoice, at, "it needs one of %s", strings.Join(slices.Sorted(maps.Keys(choice.Dir)), ", ")))
		}
	}
	for _, c := range d.children {
		if !c.hasRules && !c.hasState {
			continue
		}
		kid := n.Child(c.name)
		switch {
		case c.when != nil && n.Child(c.when.Leaf).Value() != c.when.Value:
			if kid != nil {
				v.add(Errorf(at.Child(c.name), "it is allowed only where %s is %s", c.when.Leaf, c.when.Value))
			}
		case kid != nil || c.hasRules && c.chosen(n):
			v.check(at.Child(c.name), c, before.Child(c.name), kid)
		}
	}
}

// chosen reports whether d is outside any choice, or in a case that the parent uses.
func (d *def) chosen(parent *Node) bool {
	return len(d.cases) == 0 || slices.ContainsFunc(parent.children(), func(kid *Node) bool {
		return slices.Contains(kid.def.cases, d.cases[len(d.cases)-1])
	})
}

func (v *validator) checkReference(at Path, n *Node) {
	target := n.def.target
	if target == nil || v.root.At(target).Entry(n.text) != nil {
		return
	}
	v.add(fault(ErrDangling, at, "%s %q is not defined%s", singular(target[len(target)-1].Name), n.text, swapHint(n.text, v.root.At(target))))
}

func countEntries(n int) string {
	if n == 1 {
		return "one entry"
	}
	return fmt.Sprintf("%d entries", n)
}
