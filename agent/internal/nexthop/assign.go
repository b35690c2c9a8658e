// Package nexthop spreads an LSP's sessions over the next hops of its route, and names them. The first
// has the name of its entry in the config, and lasts as long as that.
package nexthop

import (
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/spec"
)

// Session is one of an entry's sessions.
type Session interface {
	// GivenPath returns the way into the LSP that it was last given.
	GivenPath() *spec.Path
	Up() bool
}

func isOn(s Session, path *spec.Path) bool { return wayOf(path) == wayOf(s.GivenPath()) }

// Assign gives each session the path on its own way, if there still is one, and returns those
// left over. Only the first session ever moves to another way, since it cannot be the one to go.
func Assign[S Session](sessions []S, members Members, paths []spec.Path) (taken, spare []*spec.Path) {
	taken = make([]*spec.Path, max(len(sessions), 1))
	for i := range paths {
		spare = append(spare, &paths[i])
	}
	take := func(i int, suits func(*spec.Path) bool) {
		if j := slices.IndexFunc(spare, suits); j >= 0 && taken[i] == nil {
			taken[i] = spare[j]
			spare = slices.Delete(spare, j, j+1)
		}
	}
	// The first session comes last, since it may be on the way of another.
	for i, s := range slices.Backward(sessions) {
		take(i, func(path *spec.Path) bool { return isOn(s, path) && path.Labels == s.GivenPath().Labels })
	}
	for i, s := range slices.Backward(sessions) {
		take(i, func(path *spec.Path) bool { return isOn(s, path) })
	}
	take(0, func(path *spec.Path) bool { return !members.has(wayOf(path)) })
	if taken[0] == nil {
		taken[0] = wayToShare(sessions, taken)
	}
	if taken[0] == nil && len(sessions) == 0 && len(spare) > 0 {
		taken[0] = spare[0] // The member that an earlier run had there gets it too.
	}
	take(0, func(*spec.Path) bool { return true })
	return taken, spare
}

// wayToShare returns the path of the further session beside which the first should run, or nil
// if none is left. It stays where it is, or else prefers one that is Up.
func wayToShare[S Session](sessions []S, taken []*spec.Path) *spec.Path {
	for _, suits := range []func(i int) bool{
		func(i int) bool { return isOn(sessions[0], taken[i]) },
		func(i int) bool { return sessions[i].Up() },
		func(int) bool { return true },
	} {
		for i, path := range taken {
			if path != nil && suits(i) {
				return path
			}
		}
	}
	return nil
}
