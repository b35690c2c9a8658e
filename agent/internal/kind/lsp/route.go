package lsp

import (
	"slices"
	"strconv"

	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/watch"
	"github.com/pathpulse/pathpulse/internal/network"
)

// route is an entry that follows the kernel's route, with a session for each next hop.
type route struct {
	name    string
	entry   *Ingress
	watcher watch.Watcher
	// sessions starts with the one that has the entry's name, and lasts as long as it.
	sessions []*ingress
}

// applyRoute makes an entry follow the route, or goes on to do so.
func (in *ingresses) applyRoute(name string, entry *Ingress) {
	r := in.routes[name]
	if r == nil {
		r = &route{name: name}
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
	taken, spare := r.assign(paths)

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
	if len(kept) == 0 && len(spare) == 0 { // The entry has its own session even without a route.
		spare = []*spec.Path{nil}
	}
	for _, path := range spare {
		s := in.startOnNextHop(r.freeName(in.config), name, entry.on(path))
		r.sessions = append(r.sessions, s)
	}
	in.first[name] = r.sessions[0]
}

// assign gives each session a path, if there are enough, and returns those left over.
// Sessions stay where they are if they can, and else move, which keeps them Up.
func (r *route) assign(paths []spec.Path) (taken, spare []*spec.Path) {
	taken = make([]*spec.Path, len(r.sessions))
	for i := range paths {
		spare = append(spare, &paths[i])
	}
	sameHop := func(a, b *spec.Path) bool { return a.NextHop == b.NextHop && a.Interface == b.Interface }
	for _, suits := range []func(a, b *spec.Path) bool{
		func(a, b *spec.Path) bool { return sameHop(a, b) && a.Labels == b.Labels },
		sameHop,
		func(_, _ *spec.Path) bool { return true },
	} {
		for i, s := range r.sessions {
			if j := slices.IndexFunc(spare, func(path *spec.Path) bool { return suits(path, &s.given.Path) }); j >= 0 && taken[i] == nil {
				taken[i] = spare[j]
				spare = slices.Delete(spare, j, j+1)
			}
		}
	}
	if i := slices.IndexFunc(taken, func(path *spec.Path) bool { return path != nil }); i > 0 {
		taken[0], taken[i] = taken[i], nil // The first session cannot be the one to go.
	}
	return taken, spare
}

// freeName returns a name for the next session that neither an entry nor a session has.
func (r *route) freeName(entries map[string]*Ingress) string {
	if len(r.sessions) == 0 {
		return r.name
	}
	for n := 2; ; n++ {
		name := network.MemberName(r.name, strconv.Itoa(n))
		if entries[name] == nil && !slices.ContainsFunc(r.sessions, func(s *ingress) bool { return s.Name() == name }) {
			return name
		}
	}
}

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
