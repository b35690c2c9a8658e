package lsp

import (
	"github.com/pathpulse/pathpulse/agent/internal/nexthop"
	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/watch"
)

// route is an entry that follows the kernel's route, with a session for each next hop.
type route struct {
	name    string
	entry   *Ingress
	watcher watch.Watcher
	// sessions starts with the one that has the entry's name, and lasts as long as it.
	sessions []*ingress
	members  nexthop.Members
}

// applyRoute makes an entry follow the route, or goes on to do so.
func (in *ingresses) applyRoute(name string, entry *Ingress) {
	r := in.routes[name]
	if r == nil {
		r = &route{name: name, members: in.leftMembers[name]}
		r.watcher.Owner = routing.Follower(func() { in.applyRoute(name, r.entry) })
		if s := in.first[name]; s != nil { // It had labels of its own until now.
			r.sessions = []*ingress{s}
		}
		in.routes[name] = r
	}
	changed := r.entry != entry
	r.entry = entry
	var paths []spec.Path
	in.env.Routes.Tracker().Watch(&r.watcher, func() {
		paths, _ = in.env.Routes.Paths(&entry.LSP) // Without any, the session finds the error itself.
	})
	taken, spare := nexthop.Assign(r.sessions, r.members, paths)

	var kept []*ingress
	for i, s := range r.sessions {
		if i > 0 && taken[i] == nil {
			s.end()
			continue
		}
		if given := entry.on(taken[i]); changed || moved(s.given, given) {
			s.apply(given)
		}
		kept = append(kept, s)
	}
	r.sessions = kept
	if len(kept) == 0 { // The entry has its own session even without a route.
		r.sessions = []*ingress{in.startOnNextHop(name, name, entry.on(taken[0]))}
	}
	isFree := func(member string) bool { return in.config[member] == nil && in.further[member] == nil }
	for _, path := range spare {
		s := in.startOnNextHop(r.members.NameFor(name, path, isFree), name, entry.on(path))
		r.sessions = append(r.sessions, s)
	}
	in.first[name] = r.sessions[0]
}

// GivenPath implements nexthop.Session.
func (s *ingress) GivenPath() *spec.Path { return &s.given.Path }

// endRoute removes the further sessions of an entry that no longer follows the route.
func (in *ingresses) endRoute(name string) {
	if r := in.routes[name]; r != nil {
		for _, s := range r.sessions[1:] {
			s.end()
		}
		r.watcher.Stop()
		delete(in.routes, name)
	}
}

// isUnlabelled reports whether a path that the route gives an LSP has no label, and leads to
// a next hop that is not known to be the egress. The kernel does not say whether that is an
// implicit null.
func isUnlabelled(l *spec.LSP, path *spec.Path) bool {
	return l.Table != 0 && len(path.Push.Labels) == 0 && path.NextHop != l.FEC.Address()
}

// mayLackLabel reports whether the route may still lack a label. The packets cannot be
// routed on, so only a next hop that is the egress can bring the session Up.
func (s *ingress) mayLackLabel() bool {
	c := s.config
	return !c.Unresolved() && isUnlabelled(&c.LSP, &c.Path) && !s.ping.Delivered()
}
