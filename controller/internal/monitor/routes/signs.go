package routes

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/agents"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/pacing"
	"github.com/pathpulse/pathpulse/internal/network"
)

// signs collects the signs that paths may have moved where no table shows it.
type signs struct {
	// rounds are the times at which all such paths are traced again: at once, when the IGP has
	// been quiet for a moment, and until its slowest routers have converged.
	rounds [4]round
	// left has the traced hops that some path has just been seen to leave.
	left map[network.Hop]bool
	// working has what each end of a link last said of it.
	working map[linkEnd]bool
}

// round comes some time after a sign, and again that long after the last one of a series.
type round struct {
	after     time.Duration
	due, sign time.Time
}

// linkEnd is a link's session at a node, or the carrier of its interface there.
type linkEnd struct{ node, session, iface string }

func newSigns() signs {
	return signs{
		rounds:  [...]round{{after: 200 * time.Millisecond}, {after: 3 * time.Second}, {after: 15 * time.Second}, {after: 42 * time.Second}},
		left:    map[network.Hop]bool{},
		working: map[linkEnd]bool{},
	}
}

func arm(rounds []round, now time.Time) {
	for i := range rounds {
		r := &rounds[i]
		r.sign = now
		if r.due.IsZero() {
			r.due = now.Add(r.after)
		}
	}
}

// tableChanged waits for the IGP to be quiet, since more changes are likely to follow.
func (g *signs) tableChanged(now time.Time) { arm(g.rounds[1:], now) }

// LinkDown has the paths over a link traced first. Routers may go round it with neither a fall nor
// a change in any table that is known.
func (f *Finder) LinkDown(link string, now time.Time) {
	for _, hop := range f.topology.HopsOf(link) {
		f.traceCrossing(hop, pacing.Urgent, now)
	}
	arm(f.rounds[:], now)
}

func (f *Finder) followCarriers(a *agents.Agent, now time.Time) {
	for _, hop := range f.topology.Leaving(a.Name) {
		near, _ := f.topology.Ends(hop)
		if up, known := a.Carrier[near.Interface]; known {
			f.followLinkEnd(linkEnd{node: a.Name, iface: near.Interface}, hop.Link, up, now)
		}
	}
}

func (f *Finder) followLinkSessions(e *bus.Event, now time.Time) {
	follow := func(s *bus.Session) {
		if s != nil && s.Kind == bus.LinkEnd {
			f.followLinkEnd(linkEnd{node: e.Node, session: s.Name}, s.Name, s.State == bus.Up, now)
		}
	}
	follow(e.Session)
	for i := range e.Sessions {
		follow(&e.Sessions[i])
	}
	if e.Type == bus.Removed && e.Kind == bus.LinkEnd {
		delete(f.working, linkEnd{node: e.Node, session: e.Name})
	}
}

func (f *Finder) followLinkEnd(end linkEnd, link string, up bool, now time.Time) {
	was, known := f.working[end]
	f.working[end] = up
	switch {
	case !known || up == was:
	case up:
		arm(f.rounds[:], now)
	default:
		f.LinkDown(link, now)
	}
}

// moved follows a move of the path, which others may have made with it.
func (s *Sources) moved(before, after network.Route, now time.Time) {
	for _, hop := range before.Traced {
		if !slices.Contains(after.AllHops(), hop) {
			s.finder.left[hop] = true
		}
	}
	s.traceOpposite(now)
	s.traceSoon(pacing.Urgent, now)
	if s.path.Failed() && !slices.Equal(vouchedHops(before), vouchedHops(after)) {
		s.path.Rerouted(now)
	}
}

func (s *Sources) traceOpposite(now time.Time) {
	for opposite := range s.finder.traced.All(endpoints{s.path.Egress, s.path.Ingress}) {
		opposite.traceSoon(pacing.Urgent, now)
	}
}

func (f *Finder) traceCrossing(hop network.Hop, p pacing.Priority, now time.Time) {
	var crossing []*Sources
	for o := range f.table.Crossing(hop) {
		if s := f.tracked[o]; s != nil && s.unsure {
			crossing = append(crossing, s)
		}
	}
	traceInOrder(crossing, p, now)
}

func traceInOrder(all []*Sources, p pacing.Priority, now time.Time) {
	slices.SortFunc(all, func(a, b *Sources) int { return a.path.ID.Compare(b.path.ID) })
	for _, s := range all {
		s.traceSoon(p, now)
	}
}

// followSigns has the paths traced whose time has come. It returns when to call again, or zero.
func (f *Finder) followSigns(now time.Time) (next time.Time) {
	for hop := range f.left {
		f.traceCrossing(hop, pacing.Routine, now)
	}
	clear(f.left)

	due := false
	for i := range f.rounds {
		r := &f.rounds[i]
		if !r.due.IsZero() && !now.Before(r.due) {
			due = true
			if r.due = r.sign.Add(r.after); !r.due.After(now) {
				r.due = time.Time{}
			}
		}
		next = earlier(next, r.due)
	}
	if due {
		traceInOrder(slices.Collect(f.traced.Values()), pacing.Routine, now)
		f.treesMayHaveMoved(now)
	}
	return next
}

// earlier returns the earlier time. Zero stands for never.
func earlier(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
