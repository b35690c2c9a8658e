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

// list is a list that each BFD instance has. All instances share its keys.
type list struct {
	// containers lead to it from the instance.
	containers []string
	name       string
	keys       []string
}

var (
	singleHopList  = &list{[]string{"ip-sh", "sessions"}, "session", []string{"interface", "dest-addr"}}
	multihopList   = &list{[]string{"ip-mh", "session-groups"}, "session-group", []string{"source-addr", "dest-addr"}}
	interfaceList  = &list{[]string{"ip-sh"}, "interfaces", []string{"interface"}}
	ingressList    = &list{[]string{"mpls"}, "ingress-session", []string{"name"}}
	groupList      = &list{[]string{"mpls", "session-groups"}, "session-group", []string{"mpls-fec"}}
	bindingList    = &list{[]string{"mpls"}, "egress-binding", []string{"name"}}
	returnList     = &list{[]string{"mpls"}, "return-path", []string{"name"}}
	transitList    = &list{[]string{"mpls"}, "transit", []string{"label"}}
	headList       = &list{[]string{"mpls"}, "multipoint-head", []string{"name"}}
	tailList       = &list{[]string{"mpls"}, "multipoint-tail", []string{"name"}}
	pseudowireList = &list{[]string{"vccv"}, "pseudowire", []string{"name"}}
)

// in finds the list in an instance.
func (l *list) in(instance *yangtree.Node) *yangtree.Node {
	for _, name := range l.containers {
		instance = instance.Child(name)
	}
	return instance.Child(l.name)
}

// at returns the path of an entry, given the values of its keys.
func (l *list) at(instance string, values ...string) yangtree.Path {
	at := instancePath(instance)
	for _, name := range l.containers {
		at = at.Child(name)
	}
	var keys []string
	for i, key := range l.keys {
		keys = append(keys, key, values[i])
	}
	return at.Child(l.name, keys...)
}

// keysOf returns the values of an entry's keys.
func (l *list) keysOf(entry *yangtree.Node) (values []string) {
	for _, key := range l.keys {
		values = append(values, entry.Child(key).Value())
	}
	return values
}

func nameOf(entry *yangtree.Node) string { return entry.Child("name").Value() }

// change is two versions of an instance, or of an entry in it. One may be nil.
type change struct {
	instance      string
	before, after *yangtree.Node
	// list is that of an entry.
	list *list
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

// changes returns the entries of a list that the commit touches.
func (t *translation) changes(l *list) (all []change) {
	for _, in := range t.instances {
		old, now := l.in(in.before), l.in(in.after)
		if vrfOf(in.before) != vrfOf(in.after) { // Every entry leaves the one VRF, and joins the other.
			for entry := range old.Entries() {
				all = append(all, in.ofEntry(l, entry, nil))
			}
			old = nil
		}
		for before, after := range yangtree.ChangedEntries(old, now) {
			all = append(all, in.ofEntry(l, before, after))
		}
	}
	return all
}

// ofEntry returns a change within that of an instance.
func (in change) ofEntry(l *list, before, after *yangtree.Node) change {
	return change{instance: in.instance, before: before, after: after, list: l, wasIn: vrfOf(in.before), isIn: vrfOf(in.after)}
}

// inAnyVRF makes a key for update of one that is the same in all VRFs.
func inAnyVRF[K any](key func(*yangtree.Node) K) func(*yangtree.Node, string) K {
	return func(entry *yangtree.Node, _ string) K { return key(entry) }
}

// converter makes the spec for a node.
type converter[S any] func(instance string, at yangtree.Path, node *yangtree.Node) (*S, error)

// generated is a pointer to one of ygot's structs.
type generated[M any] interface {
	*M
	ygot.GoStruct
}

// decoding makes a converter of a function that also needs the node as a struct.
func decoding[S, M any, P generated[M]](convert func(string, yangtree.Path, *yangtree.Node, P) (*S, error)) converter[S] {
	return func(instance string, at yangtree.Path, node *yangtree.Node) (*S, error) {
		m := P(new(M))
		if err := yangtree.Decode(node, m); err != nil {
			return nil, err
		}
		return convert(instance, at, node, m)
	}
}

// update replaces a map of specs by a copy that has the changes, if there are any.
// It returns the specs that are fresh: those of new and of changed entries.
func update[K comparable, S any](t *translation, changes []change, specs *map[K]*S,
	key func(entry *yangtree.Node, vrf string) K, convert converter[S],
) map[K]*S {
	if len(changes) == 0 {
		return nil
	}
	all, fresh := maps.Clone(*specs), make(map[K]*S)
	if all == nil {
		all = make(map[K]*S, len(changes))
	}
	for _, c := range changes { // These go first, since an entry may move to another instance.
		if c.before != nil {
			delete(all, key(c.before, c.wasIn))
		}
	}
	for _, c := range changes {
		if c.after == nil {
			continue
		}
		k, at := key(c.after, c.isIn), c.list.at(c.instance, c.list.keysOf(c.after)...)
		switch s, err := convert(c.instance, at, c.after); {
		case err != nil:
			t.fail(err)
		case all[k] != nil:
			t.fail(yangtree.Errorf(at, "%q is already configured, in this BFD instance or another", fmt.Sprint(k)))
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

// sessions is update for a list of sessions that is keyed by name.
func sessions[S, M any, PS session[S], P generated[M]](t *translation, l *list, specs *map[string]*S,
	convert func(string, yangtree.Path, *yangtree.Node, P) (*S, error),
) map[string]*S {
	fresh := update(t, t.changes(l), specs, inAnyVRF(nameOf), decoding(convert))
	checkAuths(t, fresh, *specs, func(name string, s PS) yangtree.Path { return l.at(s.Common().Instance, name) })
	return fresh
}

// checkAuths checks the fresh sessions against the key chains, or all if those have changed.
func checkAuths[S any, PS session[S]](t *translation, fresh, all map[string]*S, at func(name string, s PS) yangtree.Path) {
	if t.rekeyed {
		fresh = all
	}
	for name, s := range byName(fresh) {
		if err := t.checkAuth(PS(s).Common().Auth); err != nil {
			t.fail(yangtree.Errorf(at(name, s).Child("authentication"), "%v", err))
		}
	}
}

// byName yields specs in order, so that a config is always refused in the same words.
func byName[S any](specs map[string]*S) iter.Seq2[string, *S] {
	return func(yield func(string, *S) bool) {
		for _, name := range slices.Sorted(maps.Keys(specs)) {
			if !yield(name, specs[name]) {
				return
			}
		}
	}
}
