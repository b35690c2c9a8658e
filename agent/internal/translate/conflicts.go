package translate

import (
	"iter"
	"maps"

	"github.com/pathpulse/pathpulse/internal/wire/mpls"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Entries of different kinds may conflict, as when two claim one label. What was accepted
// has no conflicts, and a deletion makes none. So the kinds only offer their claims, and
// these are read if one of the kinds has a fresh entry.

type conflicts struct {
	exclusive      []func()
	freshExclusive bool

	reserved    []iter.Seq2[mpls.Label, Entry]
	used        []labelUsers
	freshLabels bool
}

type labelUsers struct {
	what   string
	stacks iter.Seq2[string, mpls.Stack]
}

// Entry names an entry of a list that is keyed by name.
type Entry struct {
	List           *List
	Instance, Name string
}

// Own lets only one part of the config have something.
func (t *Run) Own(at yangtree.Path, what string) {
	if other, taken := t.owners[what]; taken {
		t.Fail(yangtree.Errorf(at, "%s is also given at %v, and only one may have it", what, other))
	}
	t.owners[what] = at
}

// Exclusive offers a function that calls Own for all of a kind's entries.
func (t *Run) Exclusive(fresh bool, own func()) {
	c := &t.conflicts
	c.exclusive = append(c.exclusive, own)
	c.freshExclusive = c.freshExclusive || fresh
}

// ReserveLabels offers the in-labels that may be in no stack that is given to UseLabels.
func (t *Run) ReserveLabels(fresh bool, labels iter.Seq2[mpls.Label, Entry]) {
	c := &t.conflicts
	c.reserved = append(c.reserved, labels)
	c.freshLabels = c.freshLabels || fresh
}

// UseLabels offers the stacks that some entries' packets arrive with, by the entries'
// names. What says in an error which sort of entry they are.
func (t *Run) UseLabels(fresh bool, what string, stacks iter.Seq2[string, mpls.Stack]) {
	c := &t.conflicts
	c.used = append(c.used, labelUsers{what, stacks})
	c.freshLabels = c.freshLabels || fresh
}

func (t *Run) checkConflicts() {
	if t.conflicts.freshExclusive {
		for _, own := range t.conflicts.exclusive {
			own()
		}
	}
	if t.conflicts.freshLabels {
		t.checkLabels()
	}
}

func (t *Run) checkLabels() {
	reserved := make(map[mpls.Label]Entry)
	for _, labels := range t.conflicts.reserved {
		maps.Insert(reserved, labels)
	}
	if len(reserved) == 0 {
		return
	}
	for _, users := range t.conflicts.used {
		for name, stack := range users.stacks {
			for _, label := range stack {
				if owner, taken := reserved[label]; taken {
					t.Fail(yangtree.Errorf(owner.List.At(owner.Instance, owner.Name), "its in-label %v is a label of %s %q too", label, users.what, name))
				}
			}
		}
	}
}
