package translate

import (
	"cmp"
	"errors"
	"maps"
	"sync"
	"time"

	"github.com/openconfig/ygot/ygot"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/status"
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
	node  string
	views views

	mu      sync.Mutex
	tallies tallies
	groups  groups
	// paths counts sessions, so that /agent can be read without reading them all.
	paths map[bus.PacketPath]uint32
}

// NewState returns the State of the named router, which runs some kinds of session.
func NewState[K Kind](node string, kinds []K) *State {
	st := &State{node: node, views: make(views), tallies: make(tallies), groups: make(groups), paths: make(map[bus.PacketPath]uint32)}
	for _, k := range kinds {
		for sort, view := range k.Views() {
			st.views[sort] = &view
		}
	}
	return st
}

// Observe follows a change to a session, and tells the store's subscribers.
func (st *State) Observe(store *datastore.Store, before, after *status.Status) error {
	st.mu.Lock()
	defer st.mu.Unlock()
	if !store.Watched() {
		st.move(before, after)
		return nil
	}
	oldTallies, oldGroups := st.around(before, after)
	st.move(before, after)

	var errs []error
	notify := func(at yangtree.Path, before, after ygot.GoStruct) {
		old, err1 := encode(at, before)
		now, err2 := encode(at, after)
		store.Notify(at, old, now)
		errs = append(errs, err1, err2)
	}
	either := cmp.Or(after, before)
	notify(sessionstate.Path(st.node, either.Kind, either.Name), st.flatEntry(before), st.flatEntry(after))
	if key, ok := st.views.entryOf(after); ok && key.view.Entry != nil { // A removed one goes with its config entry.
		var old ygot.GoStruct
		if before != nil && before.Instance == after.Instance {
			old = key.view.Entry(before, nil)
		}
		notify(key.path(), old, key.view.Entry(after, nil))
	}
	for key, was := range oldGroups {
		if now := st.groups.render(key, false); now != nil { // As above.
			notify(key.path(), was, now)
		}
	}
	for scope, was := range oldTallies {
		if now := st.tallies[scope]; now != was {
			notify(scope.path(), summary(was), summary(now))
		}
	}
	return errors.Join(errs...)
}

// around returns the summaries and the groups that have either state of a session.
func (st *State) around(before, after *status.Status) (tallies, map[entryKey]ygot.GoStruct) {
	counting, showing := make(tallies), make(map[entryKey]ygot.GoStruct)
	for _, s := range [...]*status.Status{before, after} {
		for _, scope := range st.views.appendScopes(nil, s) {
			counting[scope] = st.tallies[scope]
		}
		if key, ok := st.views.groupOf(s); ok {
			showing[key] = st.groups.render(key, false)
		}
	}
	return counting, showing
}

func (st *State) move(before, after *status.Status) {
	var scopes [2]scope
	if before != nil {
		st.paths[before.PacketPath]--
		st.tallies.add(st.views.appendScopes(scopes[:0], before), before.State, -1)
	}
	if after != nil {
		st.paths[after.PacketPath]++
		st.tallies.add(st.views.appendScopes(scopes[:0], after), after.State, +1)
	}
	if key, ok := st.views.groupOf(before); ok {
		st.groups.remove(key, before.Name)
	}
	if key, ok := st.views.groupOf(after); ok {
		st.groups.put(key, &status.Sample{Status: *after})
	}
}

func summary(t tally) ygot.GoStruct {
	if t == (tally{}) {
		return nil
	}
	return t.entry()
}

func (st *State) flatEntry(s *status.Status) ygot.GoStruct {
	if s == nil {
		return nil
	}
	return sessionstate.Model(st.node, s.Session)
}

// measuredEntry also has what is read on demand.
func (st *State) measuredEntry(s *status.Sample) ygot.GoStruct {
	entry := sessionstate.Model(st.node, s.Session)
	entry.Counters = &model.PathpulseSessions_Sessions_Session_Counters{
		Received: &s.Received, Sent: &s.Sent, Dropped: &s.Dropped, SendFailures: &s.SendFailures,
	}
	sessionstate.AddMeasurement(entry, s.Measured)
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
	node, b.err = encode(at, build())
	if b.err == nil {
		b.root, b.err = b.root.Put(at, node)
	}
}

// Sources are where the state comes from. Each is called only if it is needed.
type Sources struct {
	Agent     func() *model.PathpulseBfd_Agent
	Sessions  func(keep func(*status.Status) bool) []status.Sample
	KeyChains map[string]*spec.KeyChain
}

// Tree returns a root that holds the state under a path.
func (st *State) Tree(wanted yangtree.Path, from Sources) (*yangtree.Node, error) {
	b := builder{wanted: wanted, root: schema.Router().Empty()}
	b.put(yangtree.Path{{Name: "agent"}}, func() ygot.GoStruct { return st.withPaths(from.Agent()) })
	b.put(yangtree.Path{{Name: "key-chains"}}, func() ygot.GoStruct { return activeKeys(from.KeyChains, time.Now()) })

	st.putSessions(&b, from)

	st.mu.Lock()
	tallies := maps.Clone(st.tallies)
	st.mu.Unlock()
	for scope, t := range tallies {
		b.put(scope.path(), func() ygot.GoStruct { return t.entry() })
	}
	return b.root, b.err
}

// putSessions reads only the sessions that the builder's path may reach.
func (st *State) putSessions(b *builder, from Sources) {
	flat, standard := b.wanted.Overlaps(sessionstate.Path(st.node, yangtree.Any, yangtree.Any)), st.views.reachedBy(b.wanted)
	if !flat && !standard {
		return
	}
	name := nameIn(b.wanted)
	isFlat := func(s *status.Status) bool { return flat && (name == yangtree.Any || name == s.Name) }
	samples := from.Sessions(func(s *status.Status) bool {
		_, hasEntry := st.views.entryOf(s)
		return isFlat(s) || standard && hasEntry
	})

	grouped := groups{}
	for i := range samples {
		s := &samples[i]
		if isFlat(&s.Status) {
			b.put(sessionstate.Path(st.node, s.Kind, s.Name), func() ygot.GoStruct { return st.measuredEntry(s) })
		}
		switch key, hasEntry := st.views.entryOf(&s.Status); {
		case !standard || !hasEntry:
		case key.view.Group != nil:
			grouped.put(key, s)
		default:
			b.put(key.path(), func() ygot.GoStruct { return key.view.Entry(&s.Status, &s.Counters) })
		}
	}
	for key := range grouped {
		b.put(key.path(), func() ygot.GoStruct { return grouped.render(key, true) })
	}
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
