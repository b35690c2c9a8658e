package tree

import (
	"reflect"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// derivedTree is what the compiler keeps of a tree, so that a change to one tail leaves the
// entries of the others, and their routers, alone.
type derivedTree struct {
	footprint *compile.Footprint
	entry     *yangtree.Node
	common    commonInputs
	tails     map[string]*derivedTail // by node
}

// Footprint implements compile.Derived.
func (t *derivedTree) Footprint() *compile.Footprint { return t.footprint }

// commonInputs is what every tail's entry is made from, besides the tree's own settings.
type commonInputs struct {
	head    *intended.Node
	profile *compile.Profile
	session compile.Session
}

// derivedTail is one tail's share of its tree's footprint. It is the same object for as long as
// its inputs stay the same.
type derivedTail struct {
	inputs    tailInputs
	footprint compile.Footprint
}

// tailInputs is what one tail's entry is made from, besides what is common.
type tailInputs struct {
	tail   Tail
	node   *intended.Node
	labels string
	back   *compile.Carrier
}

// reusableTails returns the tails as they were last derived, unless something has changed for all.
func (p planner) reusableTails(d *draft) map[string]*derivedTail {
	old, _ := p.OldDerived(d.ref).(*derivedTree)
	if old == nil || !reflect.DeepEqual(old.common, d.derived.common) ||
		!sameBut(old.entry, d.node, "description", "receivers", "links", "branches", "tails") {
		return nil
	}
	return old.tails
}

// deriveTail adds a tail's entry to the tree's footprint. Old is as it was last derived, or nil.
func (p planner) deriveTail(d *draft, tail *Tail, back *compile.Carrier, old *derivedTail) error {
	inputs := tailInputs{*tail, p.Node(tail.Egress), d.in.Tails[tail.Egress].GetLabels(), back}
	tail.derived = old
	if old == nil || !reflect.DeepEqual(old.inputs, inputs) {
		tail.derived = &derivedTail{inputs: inputs}
		if err := p.placeTail(d, *tail, back, &tail.derived.footprint); err != nil {
			return err
		}
	}
	d.Include(&tail.derived.footprint, tail.derived == old)
	d.derived.tails[tail.Egress] = tail.derived
	return nil
}
