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
	// FromTables is joined from the routers' forwarding tables, and traced where they are not known.
	FromTables
	// FromTraceroute is what the controller's own traceroute found.
	FromTraceroute
	// FromKernel is the first hop, as the ingress's forwarding table has it.
	FromKernel
)

// Route is the hops that a path takes, according to one source.
type Route struct {
	// Hops are in order. Where equal-cost branches part, they follow one.
	Hops   []Hop
	Source Source
	// Branches are the hops that are on some equal-cost branch and not on all. Some are in Hops.
	Branches []Hop
	// Traced are those of the hops that no forwarding table vouches for now, so the path may have
	// left them unseen. It is known to have taken them at Confirmed.
	Traced    []Hop
	Confirmed time.Time
	// Gapped says that Hops leaves out some in the middle, among routers that show nothing.
	Gapped bool
	// Partial says that the hops are only the first ones, or that none are known.
	Partial bool
	// The route holds from Since. Until is zero while nothing has outdated it.
	Since, Until time.Time
}

// ValidAt reports whether the route held at a time.
func (r Route) ValidAt(t time.Time) bool {
	return !t.Before(r.Since) && (r.Until.IsZero() || t.Before(r.Until))
}

// AllHops returns the hops of all its branches.
func (r Route) AllHops() []Hop {
	all := r.Hops
	for _, hop := range r.Branches {
		if !slices.Contains(all, hop) {
			all = append(slices.Clip(all), hop)
		}
	}
	return all
}

// SameWay reports whether two routes have the same hops and branches.
func (r Route) SameWay(other Route) bool {
	return slices.Equal(r.Hops, other.Hops) && slices.Equal(r.Branches, other.Branches)
}

// Break is where the forwarding tables fail to lead a path on. The zero value is none.
type Break struct {
	Kind BreakKind
	// Node is the router whose table fails it. Next is that router's next hop, if it has one.
	Node, Next string
	// OnBranch says that another equal-cost branch does lead to the egress.
	OnBranch bool
}

// BreakKind says how a table fails a path.
type BreakKind uint8

// The kinds of break.
const (
	// NoRoute is a router with no route to the FEC.
	NoRoute BreakKind = iota + 1
	// Unlabelled is a router that has no label from Next, which is not the egress.
	Unlabelled
	// NoLabelEntry is a router that has a labelled route, and no entry for the label that it is sent.
	NoLabelEntry
	// Loop is a router that sends the packets back to Next, which they have passed.
	Loop
)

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
	if old.Until.IsZero() && old.Partial == r.Partial && old.SameWay(r) {
		r.Since = old.Since
	}
	*old = r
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

// Loops reports whether some hops, taken in order, come to a router twice.
func Loops(hops []Hop) bool {
	for i, hop := range hops {
		if slices.ContainsFunc(hops[:i+1], func(earlier Hop) bool { return earlier.From == hop.To }) {
			return true
		}
	}
	return false
}
