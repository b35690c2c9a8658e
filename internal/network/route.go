package network

import (
	"slices"
	"time"
)

// Source says how a route is known. The more trusted sources come first.
type Source uint8

// The sources of routes.
const (
	// FromIntent is a route that the operator wrote.
	FromIntent Source = iota + 1
	// FromMultipath is what the ingress found when it searched for equal-cost paths.
	FromMultipath
	// FromTraceroute is what the controller's own traceroute found.
	FromTraceroute
	// FromKernel is the first hop, as the ingress's forwarding table has it.
	FromKernel
)

// Route is the hops that a path takes, according to one source.
type Route struct {
	Hops   []Hop
	Source Source
	// Partial says that the hops are only the first ones, or that none are known.
	Partial bool
	// The route holds from Since. Until is zero while nothing has outdated it.
	Since, Until time.Time
}

// ValidAt reports whether the route held at a time.
func (r Route) ValidAt(t time.Time) bool {
	return !t.Before(r.Since) && (r.Until.IsZero() || t.Before(r.Until))
}

// Routes has the latest route of a path from each source, in order of source.
type Routes []Route

// Set replaces the route from r's source. One that is confirmed keeps its Since.
func (rs *Routes) Set(r Route) {
	i, found := rs.find(r.Source)
	if !found {
		*rs = slices.Insert(*rs, i, r)
		return
	}
	old := &(*rs)[i]
	if !old.Until.IsZero() || old.Partial != r.Partial || !slices.Equal(old.Hops, r.Hops) {
		*old = r
	}
}

// Expire ends the validity of the route from a source, if there is one.
func (rs Routes) Expire(source Source, now time.Time) {
	if i, found := rs.find(source); found && rs[i].Until.IsZero() {
		rs[i].Until = now
	}
}

// From returns the route from a source, unless it has expired. Otherwise it returns zero.
func (rs Routes) From(source Source) Route {
	if i, found := rs.find(source); found && rs[i].Until.IsZero() {
		return rs[i]
	}
	return Route{}
}

// Best returns the whole route from the most trusted source that has one which has not expired.
// Otherwise it returns zero.
func (rs Routes) Best() Route {
	for _, r := range rs {
		if r.Until.IsZero() && !r.Partial {
			return r
		}
	}
	return Route{}
}

func (rs Routes) find(source Source) (int, bool) {
	return slices.BinarySearchFunc(rs, source, func(r Route, s Source) int { return int(r.Source) - int(s) })
}
