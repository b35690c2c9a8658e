package translate

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/openconfig/ygot/ygot"

	"github.com/pathpulse/pathpulse/agent/internal/control"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/model/sessionstate"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// State renders one agent's sessions in the router model. It keeps no tree: one
// is built for whoever asks, so state costs nothing while nobody does.
type State struct {
	node string

	mu      sync.Mutex
	tallies tallies
	groups  groups
	// paths counts sessions, so that /agent can be read without reading them all.
	paths map[bus.PacketPath]uint32
}

// NewState returns the State of the named router.
func NewState(node string) *State {
	return &State{node: node, tallies: make(tallies), groups: make(groups), paths: make(map[bus.PacketPath]uint32)}
}

// Observe follows a change to a session, and tells the store's subscribers.
func (st *State) Observe(store *datastore.Store, before, after *control.Status) error {
	st.mu.Lock()
	defer st.mu.Unlock()
	if !store.Watched() {
		st.move(before, after)
		return nil
	}
	earlier, regrouped := st.tallies.around(before, after), st.groups.around(before, after)
	st.move(before, after)

	var errs []error
	notify := func(at yangtree.Path, before, after ygot.GoStruct) {
		old, err1 := encode(at, before)
		now, err2 := encode(at, after)
		store.Notify(at, old, now)
		errs = append(errs, err1, err2)
	}
	either := after
	if after == nil {
		either = before
	}
	notify(sessionstate.Path(st.node, either.Kind, either.Name), st.flatEntry(before, nil), st.flatEntry(after, nil))
	if after != nil && isIP(after) { // A removed one goes with its config entry.
		var old ygot.GoStruct
		if before != nil && before.Instance == after.Instance {
			old = standardEntry(before, nil)
		}
		notify(standardPath(after), old, standardEntry(after, nil))
	}
	for key, was := range regrouped {
		if now := st.groups.entry(key, false); now != nil { // As above.
			notify(key.path(), was, now)
		}
	}
	for scope, was := range earlier {
		if now := st.tallies[scope]; now != was {
			notify(scope.path(), summary(was), summary(now))
		}
	}
	return errors.Join(errs...)
}

func (st *State) move(before, after *control.Status) {
	st.tallies.move(before, after)
	st.groups.move(before, after)
	if before != nil {
		st.paths[before.PacketPath]--
	}
	if after != nil {
		st.paths[after.PacketPath]++
	}
}

func summary(t tally) ygot.GoStruct {
	if t == (tally{}) {
		return nil
	}
	return t.entry()
}

func standardPath(s *control.Status) yangtree.Path {
	return ipPath(s.Instance, s.Kind == bus.IPMultihop, s.IPKeys)
}

func (st *State) flatEntry(s *control.Status, c *control.Counters) ygot.GoStruct {
	if s == nil {
		return nil
	}
	entry := sessionstate.Model(st.node, s.Session)
	if c != nil {
		entry.Counters = &model.PathpulseSessions_Sessions_Session_Counters{
			Received: &c.Received, Sent: &c.Sent, Dropped: &c.Dropped, SendFailures: &c.SendFailures,
		}
	}
	return entry
}

func (st *State) withPaths(agent *model.PathpulseBfd_Agent) *model.PathpulseBfd_Agent {
	st.mu.Lock()
	defer st.mu.Unlock()
	agent.PacketPaths = &model.PathpulseBfd_Agent_PacketPaths{Kernel: new(st.paths[bus.Kernel]), Sockets: new(st.paths[bus.Sockets])}
	return agent
}

func encode(at yangtree.Path, s ygot.GoStruct) (*yangtree.Node, error) {
	if s == nil {
		return nil, nil
	}
	return schema.Router().Encode(at, s)
}

// builder fills a tree with the state that a path asks for.
type builder struct {
	wanted yangtree.Path
	root   *yangtree.Node
	err    error
}

func (b *builder) put(at yangtree.Path, build func() ygot.GoStruct) {
	if b.err != nil || !b.wanted.Overlaps(at) {
		return
	}
	var node *yangtree.Node
	if node, b.err = encode(at, build()); b.err == nil {
		b.root, b.err = b.root.Put(at, node)
	}
}

// Sources are where the state comes from. Each is called only if it is needed.
type Sources struct {
	Agent     func() *model.PathpulseBfd_Agent
	Sessions  func(keep func(*control.Status) bool) []control.Sample
	KeyChains map[string]*spec.KeyChain
}

// Tree returns a root that holds the state under a path.
func (st *State) Tree(wanted yangtree.Path, from Sources) (*yangtree.Node, error) {
	b := builder{wanted: wanted, root: schema.Router().Empty()}
	b.put(yangtree.Path{{Name: "agent"}}, func() ygot.GoStruct { return st.withPaths(from.Agent()) })
	b.put(yangtree.Path{{Name: "key-chains"}}, func() ygot.GoStruct { return activeKeys(from.KeyChains, time.Now()) })

	flat, standard := wanted.Overlaps(sessionstate.Path(st.node, yangtree.Any, yangtree.Any)), asksStandard(wanted)
	if flat || standard {
		name := nameIn(wanted)
		isFlat := func(s *control.Status) bool { return flat && (name == yangtree.Any || name == s.Name) }
		grouped := groups{}
		samples := from.Sessions(func(s *control.Status) bool { return isFlat(s) || standard && (isIP(s) || s.Group != "") })
		for i := range samples {
			s := &samples[i]
			if isFlat(&s.Status) {
				b.put(sessionstate.Path(st.node, s.Kind, s.Name), func() ygot.GoStruct { return st.flatEntry(&s.Status, &s.Counters) })
			}
			if standard && isIP(&s.Status) {
				b.put(standardPath(&s.Status), func() ygot.GoStruct { return standardEntry(&s.Status, &s.Counters) })
			} else if standard && s.Group != "" {
				grouped.put(s)
			}
		}
		for key := range grouped {
			b.put(key.path(), func() ygot.GoStruct { return grouped.entry(key, true) })
		}
	}

	st.mu.Lock()
	tallies := maps.Clone(st.tallies)
	st.mu.Unlock()
	for scope, t := range tallies {
		b.put(scope.path(), func() ygot.GoStruct { return t.entry() })
	}
	return b.root, b.err
}

// asksStandard reports whether a path may reach a session of RFC 9314. That of a summary does not.
func asksStandard(wanted yangtree.Path) bool {
	return slices.ContainsFunc([]*list{singleHopList, multihopList, groupList}, func(l *list) bool {
		return wanted.Overlaps(l.at(yangtree.Any, yangtree.Any, yangtree.Any))
	})
}

// nameIn returns the name that a path into the flat list gives its sessions, or yangtree.Any.
func nameIn(wanted yangtree.Path) string {
	if len(wanted) < 2 || wanted[0].Name != "sessions" || wanted[1].Name != "session" {
		return yangtree.Any
	}
	return cmp.Or(wanted[1].Keys["name"], yangtree.Any)
}

func activeKeys(chains map[string]*spec.KeyChain, now time.Time) *model.IETFKeyChain_KeyChains {
	out := new(model.IETFKeyChain_KeyChains)
	for name, chain := range chains {
		for _, k := range chain.Keys {
			key := out.GetOrCreateKeyChain(name).GetOrCreateKey(uint64(k.ID))
			key.SendLifetimeActive, key.AcceptLifetimeActive = new(k.Send.Contains(now)), new(k.Accept.Contains(now))
		}
	}
	return out
}
