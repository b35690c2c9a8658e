package correlate

import (
	"cmp"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/network"
)

// An incident closes on evidence of repair. Traffic that has moved away, an agent that has stopped,
// a rename and a restart are none. So an incident about links remembers the hops that it found
// broken, until each is seen to work.

// traceWait is how long a path that has come back waits for a trace to show by which way.
const traceWait = 20 * time.Second

// Proof says how well a fault of links is known, from least to best.
type Proof int

// The proofs.
const (
	// Inferred is from which paths have failed.
	Inferred Proof = iota
	// ByOneEnd and ByBothEnds are from a link's own session.
	ByOneEnd
	ByBothEnds
	ByCarrier
)

// Fault is the state of the links that an incident is about. It is zero for other incidents.
type Fault struct {
	Proof Proof `json:"proof,omitzero"`
	// Router is one that was not heard, and that may be the cause. Dead says that it is.
	Router string `json:"router,omitzero"`
	Dead   bool   `json:"dead,omitzero"`
	// ByRoutes says that only the loss of the routes to that router showed the fault.
	ByRoutes bool `json:"by-routes,omitzero"`
	// Broken are the hops that have not been seen to work since.
	Broken []BrokenHop `json:"broken,omitempty"`
	// Began and Repaired are those of its latest flap.
	Began    time.Time `json:"began,omitzero"`
	Repaired time.Time `json:"repaired,omitzero"`
}

// BrokenHop is a direction of a link that has failed, or may have.
type BrokenHop struct {
	network.Hop
	// Interface is the one that it leaves by. It finds the link again after a rename.
	Interface string `json:"interface,omitzero"`
	// Carrier says that the link lost its carrier.
	Carrier bool `json:"carrier,omitzero"`
}

func (d *Diagnosis) brokenHops(hops []network.Hop, carrier bool) (broken []BrokenHop) {
	for _, hop := range hops {
		near, _ := d.topology.Ends(hop)
		broken = append(broken, BrokenHop{hop, near.Interface, carrier})
	}
	return broken
}

func (f *Fault) exists() bool { return !f.Began.IsZero() }

func (f *Fault) breaks(link string) bool {
	return slices.ContainsFunc(f.Broken, func(b BrokenHop) bool { return b.Link == link })
}

func (f *Fault) breaksHop(hop network.Hop) bool {
	return slices.ContainsFunc(f.Broken, func(b BrokenHop) bool { return b.Hop == hop })
}

// noteRepairs drops the hops that work again, and those that are no longer ours to watch.
func (in *incident) noteRepairs(n Evidence, clock *clock) {
	var left []BrokenHop
	for _, hop := range in.fault.Broken {
		in.wasBroken[endsOf(hop.Hop)] = true
		in.wasBroken[endsOf(hop.Reverse())] = true
		current, exists := followRename(n.Topology(), hop)
		if exists && current.Link != hop.Link {
			in.renamed = true
		}
		switch link, _ := n.Topology().Link(current.Link); {
		case !exists:
			in.abandoned = true
		case link.Unmonitored && len(in.active) == 0:
			in.abandoned = true
		case in.works(n, current, clock):
			in.noteMending(current, clock.now)
		default:
			left = append(left, current)
		}
	}
	in.fault.Broken = left
	if in.mending && in.fault.Router != "" && !in.holdUntil.IsZero() {
		in.shortenHold(n.Agents()[in.fault.Router])
	}
}

// giveUp drops the broken hops of an inferred fault that nothing could ever show to work, or that were never broken.
func (in *incident) giveUp(n Evidence, clock *clock) {
	switch {
	case len(in.fault.Broken) == 0 || in.fault.Proof != Inferred:
	case !in.concernsAnyPath(n):
		in.fault.Broken = nil
		in.abandoned = true
	case in.looped && !in.dropped && len(in.active) == 0 && clock.reached(in.began.Add(convergence)):
		in.fault.Broken = nil
		in.shown.note(clock.now, "Only a loop was seen to lose traffic, as after a change of metric. No link is known to be broken.")
	case !in.dropped && len(in.active) == 0 && in.outlivesDoubt(clock):
		in.fault.Broken = nil
	}
}

// noteLoss notes how a path's packets are seen to be lost.
func (in *incident) noteLoss(o *Observation) {
	t := o.trace()
	switch {
	case o.troubleSince().After(in.failed.Add(together)): // Routers that go round a cut make loops too.
	case o.Break.Kind == network.Loop, t != nil && t.loops(), o.LoopSeen.After(o.began().Add(-moveDelay)):
		in.looped = true
	case t != nil && t.stopped && len(t.Next) > 0 && t.Began.Before(in.failed.Add(together)):
		in.dropped = true
	}
}

// noteWithdrawal takes it as a repair of a tail's hops that the tail has stopped reporting a failure
// to its head. One that is not ours is never seen to be up.
func (in *incident) noteWithdrawal(m member, o *Observation) {
	if o != nil && o.Status == Unreported && m.failure.Witnessed && in.fault.Proof == Inferred {
		in.fault.Broken = slices.DeleteFunc(slices.Clone(in.fault.Broken), func(hop BrokenHop) bool { return slices.Contains(o.Hops, hop.Hop) })
	}
}

// noteMending follows the first sign that a fault which links reported themselves is being repaired.
func (in *incident) noteMending(hop BrokenHop, now time.Time) {
	if in.fault.Proof == Inferred && !hop.Carrier || in.mending {
		return
	}
	in.mending = true
	in.hold(now)
	if in.fault.Router != "" { // A router that starts brings its links up one by one.
		in.holdUntil = now.Add(convergence)
	}
}

// shortenHold leaves a router's links less time once its agent is heard again.
func (in *incident) shortenHold(a Agent) {
	if until := a.Back.Add(2 * Recovery); a.Back.After(in.began) && until.Before(in.holdUntil) {
		in.holdUntil = until
	}
}

// followRename returns a hop as the topology now has it.
func followRename(t *network.Topology, hop BrokenHop) (_ BrokenHop, exists bool) {
	leaving := t.Leaving(hop.From)
	if slices.Contains(leaving, hop.Hop) {
		return hop, true
	}
	for _, other := range leaving {
		if near, _ := t.Ends(other); other.To == hop.To && near.Interface == hop.Interface {
			hop.Hop = other
			return hop, true
		}
	}
	return hop, false
}

// works reports whether a broken hop has been seen to work since it failed.
func (in *incident) works(n Evidence, hop BrokenHop, clock *clock) bool {
	if n.Outage(hop.Link) != nil && hop.Carrier {
		return false
	}
	session := n.Observation(network.LinkID(hop.Link))
	if session != nil && session.Failed() && in.fault.Proof != Inferred {
		return false
	}
	watched := session != nil && (!session.workingSince.IsZero() || !session.Echoed)
	if hop.Carrier && (!watched || session.Status == AdminDown) && hasCarrier(n, hop.Hop) {
		return true
	}
	if in.fault.ByRoutes && routedAgain(n, in.fault.Router) {
		return true
	}
	if watched && in.awaitsSession(session, n, clock) {
		return false
	}
	for o := range n.Crossing(hop.Hop) {
		if o.provesRepair(hop.Hop, in.failed, watched, clock) && o.stillTakes(hop.Hop, n, clock) {
			return true
		}
	}
	return false
}

// awaitsSession reports whether a link's own session may be down, with only an agent to say so that
// the fault has cut off. A path that seems to cross the link again may then have gone round it.
func (in *incident) awaitsSession(session *Observation, n Evidence, clock *clock) bool {
	agents := n.Agents()
	for _, node := range [...]string{session.Ingress, session.Egress} {
		a := agents[node]
		unheard := a.InBand && a.Stopped.IsZero() && (session.Status == Stale || !a.Heard.After(in.failed))
		if unheard && !session.FarEndUp && !clock.reached(in.failed.Add(convergence)) {
			clock.reached(clock.now.Add(reviewInterval)) // A heartbeat may come.
			return true
		}
	}
	return false
}

// hasCarrier reports whether an end of a link says that it has a carrier. No end may say otherwise.
func hasCarrier(n Evidence, hop network.Hop) bool {
	near, far := n.Topology().Ends(hop)
	nearUp, _ := n.Carrier(near)
	farUp, _ := n.Carrier(far)
	return nearUp || farUp
}

func routedAgain(n Evidence, node string) bool {
	agents := n.Agents()
	if agents[node].Stopped.IsZero() || !n.Withdrawn(node).IsZero() {
		return false
	}
	for _, a := range agents {
		if a.isHeard() {
			return true
		}
	}
	return false
}

// provesRepair reports whether the path has got across a hop since a failure. Watched says that
// the link has a session, which will be better evidence than an equal-cost branch.
func (o *Observation) provesRepair(hop network.Hop, failed time.Time, watched bool, clock *clock) bool {
	if !o.working() {
		return false
	}
	route := o.Route()
	from := latest(failed, route.Since)
	if !o.workingSince.After(from) && !clock.reached(from.Add(o.lag(o.Detection))) {
		return false // It may only have yet to fall.
	}
	until, vouched := o.vouchedUntil(hop)
	switch {
	case vouched && until.IsZero():
		return true
	case watched:
		return false
	case !slices.Contains(route.Traced, hop):
		return true // The tables use the link again.
	}
	// If no trace gets through, a route that has shown no sign of a move is all that there will be.
	return !route.Confirmed.Before(latest(failed, o.workingSince)) || clock.reached(latest(from, o.workingSince).Add(traceWait))
}

// stillTakes reports whether the routers that lead a path to a hop have been heard since it came
// up. In band, the report that it has come up by another way may be held up.
func (o *Observation) stillTakes(hop network.Hop, n Evidence, clock *clock) bool {
	if !o.Routed {
		return true
	}
	agents := n.Agents()
	for _, before := range o.Hops[:slices.Index(o.Hops, hop)+1] {
		if a := agents[before.From]; a.InBand && a.isHeard() && !a.Heard.After(o.workingSince) {
			clock.reached(clock.now.Add(reviewInterval)) // A heartbeat may come.
			return false
		}
	}
	return true
}

func latest(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}

// concernsAnyPath reports whether anything is still monitored that the fault has taken down, under any name.
func (in *incident) concernsAnyPath(n Evidence) bool {
	if len(in.active) > 0 || len(in.affected) == 0 {
		return true
	}
	for id := range in.affected {
		if o := n.Observation(id); o != nil && !o.AdminDown {
			return true
		}
	}
	for _, hop := range in.fault.Broken {
		for o := range n.Crossing(hop.Hop) {
			if !o.AdminDown {
				return true
			}
		}
	}
	for ends := range in.ends {
		for o := range n.EndingAt(ends.from) {
			if o.Egress == ends.to && !o.isOwnSession() {
				return true
			}
		}
	}
	return false
}

// settleRepair notes when the fault itself has ended. Its paths may take longer to come back.
func (in *incident) settleRepair(n Evidence, found bool, now time.Time) {
	f := &in.fault
	// What is still down when a router or a group of links has had its time is a fault of its own.
	if in.mending && in.holdUntil.IsZero() && in.kind != LinkFault {
		f.Broken = nil
	}
	ended := in.mending || in.recovering || in.abandoned || !found && !in.anyFailing(n)
	if f.exists() && f.Repaired.IsZero() && len(f.Broken) == 0 && ended {
		f.Repaired = cmp.Or(in.endedAt, now)
	}
}

func (in *incident) anyFailing(n Evidence) bool {
	for id := range in.active {
		if o := n.Observation(id); o != nil && o.Failed() {
			return true
		}
	}
	return false
}
