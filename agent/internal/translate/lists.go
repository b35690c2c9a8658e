package translate

import (
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/openconfig/ygot/ygot"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// List is a list that each BFD instance has. All instances share its keys.
type List struct {
	// Containers lead to it from the instance.
	Containers []string
	Name       string
	Keys       []string
}

// In finds the list in an instance.
func (l *List) In(instance *yangtree.Node) *yangtree.Node {
	for _, name := range l.Containers {
		instance = instance.Child(name)
	}
	return instance.Child(l.Name)
}

// At returns the path of an entry, given the values of its keys.
func (l *List) At(instance string, values ...string) yangtree.Path {
	at := InstancePath(instance)
	for _, name := range l.Containers {
		at = at.Child(name)
	}
	var keys []string
	for i, key := range l.Keys {
		keys = append(keys, key, values[i])
	}
	return at.Child(l.Name, keys...)
}

// KeysOf returns the values of an entry's keys.
func (l *List) KeysOf(entry *yangtree.Node) (values []string) {
	for _, key := range l.Keys {
		values = append(values, entry.Child(key).Value())
	}
	return values
}

// NameOf returns the name of an entry that has one.
func NameOf(entry *yangtree.Node) string { return entry.Child("name").Value() }

// Change is two versions of an instance, or of an entry in it. One may be nil.
type Change struct {
	// Instance names the BFD instance.
	Instance      string
	Before, After *yangtree.Node
	// list is that of an entry.
	list *List
	// wasIn and isIn are the VRFs of an entry's instance, before and after.
	wasIn, isIn string
}

// vrfOf takes FRR's name for the default VRF as no name.
func vrfOf(instance *yangtree.Node) string {
	if name := instance.Child("vrf").Value(); name != "default" {
		return name
	}
	return ""
}

// Changes returns the entries of a list that the commit touches.
func (t *Run) Changes(l *List) (all []Change) {
	for _, in := range t.Instances {
		old, now := l.In(in.Before), l.In(in.After)
		if in.ChangesVRF() { // Every entry leaves the one VRF, and joins the other.
			for entry := range old.Entries() {
				all = append(all, in.OfEntry(l, entry, nil))
			}
			old = nil
		}
		for before, after := range yangtree.ChangedEntries(old, now) {
			all = append(all, in.OfEntry(l, before, after))
		}
	}
	return all
}

// ChangesVRF reports whether an instance moves to another VRF, and so all of its entries change.
func (c Change) ChangesVRF() bool { return vrfOf(c.Before) != vrfOf(c.After) }

// OfEntry returns a change within that of an instance.
func (c Change) OfEntry(l *List, before, after *yangtree.Node) Change {
	return Change{Instance: c.Instance, Before: before, After: after, list: l, wasIn: vrfOf(c.Before), isIn: vrfOf(c.After)}
}

// InAnyVRF makes a key for Update of one that is the same in all VRFs.
func InAnyVRF[K any](key func(*yangtree.Node) K) func(*yangtree.Node, string) K {
	return func(entry *yangtree.Node, _ string) K { return key(entry) }
}

// Converter makes the spec for a node.
type Converter[S any] func(instance string, at yangtree.Path, node *yangtree.Node) (*S, error)

// generated is a pointer to one of ygot's structs.
type generated[M any] interface {
	*M
	ygot.GoStruct
}

// Decoding makes a Converter of a function that also needs the node as a struct.
func Decoding[S, M any, P generated[M]](convert func(string, yangtree.Path, *yangtree.Node, P) (*S, error)) Converter[S] {
	return func(instance string, at yangtree.Path, node *yangtree.Node) (*S, error) {
		m := P(new(M))
		if err := yangtree.Decode(node, m); err != nil {
			return nil, err
		}
		return convert(instance, at, node, m)
	}
}

// Update replaces a map of specs by a copy that has the changes, if there are any.
// It returns the specs that are fresh: those of new and of changed entries.
func Update[K comparable, S any](t *Run, changes []Change, specs *map[K]*S,
	key func(entry *yangtree.Node, vrf string) K, convert Converter[S],
) map[K]*S {
	if len(changes) == 0 {
		return nil
	}
	all, fresh := maps.Clone(*specs), make(map[K]*S)
	if all == nil {
		all = make(map[K]*S, len(changes))
	}
	for _, c := range changes { // These go first, since an entry may move to another instance.
		if c.Before != nil {
			delete(all, key(c.Before, c.wasIn))
		}
	}
	for _, c := range changes {
		if c.After == nil {
			continue
		}
		k, at := key(c.After, c.isIn), c.list.At(c.Instance, c.list.KeysOf(c.After)...)
		switch s, err := convert(c.Instance, at, c.After); {
		case err != nil:
			t.Fail(err)
		case all[k] != nil:
			t.Fail(yangtree.Errorf(at, "%q is already configured, in this BFD instance or another", fmt.Sprint(k)))
		default:
			any(s).(spec.InVRF).PutIn(c.isIn)
			all[k], fresh[k] = s, s
		}
	}
	*specs = all
	return fresh
}

// session is a pointer to a spec that has Params.
type session[S any] interface {
	*S
	Common() *spec.Params
}

// Sessions is Update for a list of sessions that is keyed by name.
func Sessions[S, M any, PS session[S], P generated[M]](t *Run, l *List, specs *map[string]*S,
	convert func(string, yangtree.Path, *yangtree.Node, P) (*S, error),
) map[string]*S {
	fresh := Update(t, t.Changes(l), specs, InAnyVRF(NameOf), Decoding(convert))
	CheckAuths(t, fresh, *specs, func(name string, s PS) yangtree.Path { return l.At(s.Common().Instance, name) })
	return fresh
}

// CheckAuths checks the fresh sessions against the key chains, or all if those have changed.
func CheckAuths[S any, PS session[S]](t *Run, fresh, all map[string]*S, at func(name string, s PS) yangtree.Path) {
	if t.rekeyed {
		fresh = all
	}
	for name, s := range ByName(fresh) {
		if err := t.CheckAuth(PS(s).Common().Auth); err != nil {
			t.Fail(yangtree.Errorf(at(name, s).Child("authentication"), "%v", err))
		}
	}
}

// ByName yields specs in order, so that a config is always refused in the same words.
func ByName[S any](specs map[string]*S) iter.Seq2[string, *S] {
	return func(yield func(string, *S) bool) {
		for _, name := range slices.Sorted(maps.Keys(specs)) {
			if !yield(name, specs[name]) {
				return
			}
		}
	}
}
