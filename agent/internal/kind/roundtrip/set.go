package roundtrip

import (
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/echo"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/kind"
	"github.com/pathpulse/pathpulse/agent/internal/nexthop"
	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/watch"
	"github.com/pathpulse/pathpulse/bus"
)

// Set runs the sessions of one kind.
type Set struct {
	env      *kind.Env
	role     fsm.Role
	kind     bus.Kind
	newProbe func(*Session) Probe

	config  map[string]*Spec
	entries map[string]*entry
	byName  map[string]*Session
}

// entry has a session with its own name, and one on each further next hop if it follows the kernel's route.
type entry struct {
	name     string
	config   *Spec
	sessions []*Session
	members  nexthop.Members
	watcher  watch.Watcher
}

// NewSet returns an empty one, whose LSPs can be pinged and traced by name.
func NewSet(env *kind.Env, role fsm.Role, of bus.Kind, newProbe func(*Session) Probe) *Set {
	set := &Set{env: env, role: role, kind: of, newProbe: newProbe, entries: map[string]*entry{}, byName: map[string]*Session{}}
	env.Probes.AddPaths(set)
	return set
}

// Apply looks only at the entries that differ.
func (set *Set) Apply(config map[string]*Spec) {
	changed := spec.Changed(set.config, config)
	set.config = config
	var displaced []string
	for _, name := range changed {
		if e := set.entries[name]; e != nil && !e.canBecome(config[name]) {
			set.remove(e)
		}
		if s := set.byName[name]; s != nil && s.entry.name != name { // An entry now has a further session's name.
			s.entry.sessions = slices.DeleteFunc(s.entry.sessions, func(other *Session) bool { return other == s })
			s.end()
			displaced = append(displaced, s.entry.name)
		}
	}
	leftMembers := nexthop.MembersIn(set.env.Sessions.Unclaimed(), set.kind)
	for _, name := range append(changed, displaced...) {
		if config[name] == nil {
			continue
		}
		e := set.entries[name]
		if e == nil {
			e = &entry{name: name, members: leftMembers[name]}
			e.watcher.Owner = routing.Follower(func() { set.spread(e) })
			set.entries[name] = e
		}
		e.config = config[name]
		set.spread(e)
	}
}

// canBecome reports whether the sessions can go on with a spec, which may be nil.
func (e *entry) canBecome(c *Spec) bool {
	return c != nil && c.FEC == e.config.FEC && c.Source == e.config.Source && c.IPv6 == e.config.IPv6 && c.Method.SameFarEnd(e.config.Method)
}

func (set *Set) remove(e *entry) {
	for _, s := range e.sessions {
		s.end()
	}
	e.watcher.Stop()
	delete(set.entries, e.name)
}

// spread gives an entry a session on each way into its LSP. It has its own even without any.
func (set *Set) spread(e *entry) {
	var paths []spec.Path
	set.env.Routes.Tracker().Watch(&e.watcher, func() {
		if e.config.Unresolved() {
			paths, _ = set.env.Routes.Paths(&e.config.LSP) // Without any, the session finds the error itself.
		}
	})
	taken, spare := nexthop.Assign(e.sessions, e.members, paths)

	var kept []*Session
	for i, s := range e.sessions {
		if i > 0 && taken[i] == nil {
			s.end()
			continue
		}
		s.moveTo(taken[i])
		kept = append(kept, s)
	}
	if e.sessions = kept; len(kept) == 0 {
		e.sessions = []*Session{set.start(e, e.name, taken[0])}
	}
	isFree := func(name string) bool { return set.config[name] == nil && set.byName[name] == nil }
	for _, path := range spare {
		e.sessions = append(e.sessions, set.start(e, e.members.NameFor(e.name, path, isFree), path))
	}
}

// AimAt implements echo.Paths.
func (set *Set) AimAt(name string) echo.Aim {
	if s := set.byName[name]; s != nil {
		return s.aim
	}
	return nil
}
