package compile

import (
	"cmp"
	"errors"
	"iter"
	"maps"
	"slices"
	"strings"

	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/merge"
	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// MaxErrors bounds a refusal, since one mistake can spoil thousands of paths.
const MaxErrors = 20

// Plan is the work on one commit. Unless they say otherwise, its methods are about the new intent.
type Plan struct {
	was    *Compiler
	intent *yangtree.Node
	change *Change
	errs   []error
	due    map[Ref]bool // the entries to derive again

	// Entries of the new intent, as they are first needed.
	chains   map[string]*keyChain
	profiles map[string]*Profile
}

func newPlan(was *Compiler, intent *yangtree.Node, merged *merge.Topology) *Plan {
	return &Plan{
		was:    was,
		intent: intent,
		change: &Change{
			Change:      intended.NewChange(),
			intent:      intent,
			merged:      merged,
			derived:     map[Ref]revision{},
			routeCounts: routeCounts{},
			reported:    map[uint32]*yangtree.Node{},
		},
		due:      map[Ref]bool{},
		chains:   map[string]*keyChain{},
		profiles: map[string]*Profile{},
	}
}

// OK notes an error, and reports whether there was none.
func (p *Plan) OK(err error) bool {
	if err != nil {
		p.errs = append(p.errs, err)
	}
	return err == nil
}

func (p *Plan) err() error {
	if extra := len(p.errs) - MaxErrors; extra > 0 {
		more := yangtree.Errorf(nil, "and %d more errors", extra)
		return errors.Join(append(p.errs[:MaxErrors:MaxErrors], more)...)
	}
	return errors.Join(p.errs...)
}

// Intent returns the /network container.
func (p *Plan) Intent() *yangtree.Node { return p.intent }

// List returns a list of /network.
func (p *Plan) List(name string) *yangtree.Node { return p.intent.Child(name) }

// Entry returns an entry, or nil.
func (p *Plan) Entry(r Ref) *yangtree.Node { return p.List(r.List).Entry(r.Name) }

// OldEntry returns an entry of the current intent, or nil.
func (p *Plan) OldEntry(r Ref) *yangtree.Node { return p.was.intent.Child(r.List).Entry(r.Name) }

// Changed yields the entries of a list that differ, nil for those that are gone.
func (p *Plan) Changed(list string) iter.Seq2[Ref, *yangtree.Node] {
	return func(yield func(Ref, *yangtree.Node) bool) {
		for before, after := range yangtree.ChangedEntries(p.was.intent.Child(list), p.List(list)) {
			if !yield(Ref{list, cmp.Or(after, before).Child("name").Value()}, after) {
				return
			}
		}
	}
}

// Due returns the entries of a list that have to be derived again, in order.
func (p *Plan) Due(list string) []Ref {
	for r := range p.Changed(list) {
		p.MarkDue(r)
	}
	refs := slices.DeleteFunc(slices.Collect(maps.Keys(p.due)), func(r Ref) bool { return r.List != list })
	slices.SortFunc(refs, func(a, b Ref) int { return strings.Compare(a.Name, b.Name) })
	return refs
}

// MarkDue has an entry derived again.
func (p *Plan) MarkDue(r Ref) { p.due[r] = true }

// Touch has all derived again that has an entry among its Sources.
func (p *Plan) Touch(r Ref) {
	for user := range p.was.users.All(r) {
		p.MarkDue(user.ref)
	}
}

// Derive records what an entry comes to. Nil stands for nothing.
func (p *Plan) Derive(r Ref, d Derived) {
	if d == nil {
		p.change.derived[r] = revision{}
		return
	}
	p.change.derived[r] = revision{&derivation{r, d}, d.Footprint()}
}

// OldDerived returns what an entry of the current intent came to, or nil.
func (p *Plan) OldDerived(r Ref) Derived {
	if old := p.was.derived[r]; old != nil {
		return old.result
	}
	return nil
}

// Monitor hands an entry to the kind's part in the monitor. Nil ends its monitoring.
func (p *Plan) Monitor(id network.PathID, entry intended.Entry) { p.change.Entries[id] = entry }
