package forwarding

import (
	"net/netip"
	"time"
	"unique"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/network"
)

// Router is a node, with its table if its agent has reported one.
type Router struct {
	Name  string
	table table

	// live says that its agent is heard, with no event missing. That was last so at liveAt.
	live   bool
	liveAt time.Time
	// interrupted says that it has not been live all the time, so it may have to send everything
	// again. outdated says that it has begun to, and that the table is yet to come.
	interrupted, outdated bool
	currentAt             time.Time

	topology *network.Topology
	// hops remembers where its exits lead. The zero hop stands for one that the topology lacks.
	hops map[unique.Handle[network.Exit]]network.Hop
}

// HasTable reports whether its table is known, however long ago that was.
func (r *Router) HasTable() bool { return r.table.whole }

// Current reports whether its table is the one that it has now, and when it last was.
func (r *Router) Current() (current bool, last time.Time) { return r.current(), r.currentAt }

func (r *Router) current() bool { return r.live && r.table.whole && !r.outdated }

// Live reports whether its agent's sessions are as they were reported, and when they last were.
func (r *Router) Live() (live bool, last time.Time) { return r.live, r.liveAt }

// Entry looks up a key. One that the router has lost stays listed, with no next hops.
func (r *Router) Entry(key Key) (e Entry, listed bool) {
	e, listed = r.table.entries[key]
	return e, listed
}

// SetLive follows a change to its agent's liveness.
func (r *Router) SetLive(live bool) Changes {
	changed := r.live != live
	r.live = live
	if changed && !live {
		r.interrupted = true
	}
	return Changes{All: changed}
}

// Forget drops its table.
func (r *Router) Forget() Changes {
	r.table = table{}
	return Changes{All: true}
}

// Event follows an event of its agent, after any call of SetLive that the event has caused.
func (r *Router) Event(e *bus.Event, now time.Time) (c Changes) {
	was := r.current()
	switch {
	case e.Type == bus.RoutesChanged && e.Forwarding != nil:
		if r.table.apply(e.Forwarding, &c, now) {
			r.interrupted, r.outdated = false, false
		}
	case e.Type == bus.Snapshot && r.interrupted:
		r.outdated = true
	case e.Type == bus.Heartbeat && r.live:
		r.interrupted = false
	}
	if r.live {
		r.liveAt = now
	}
	if r.current() {
		r.currentAt = now
	}
	c.All = c.All || r.current() != was
	return c
}

// Hop returns the hop that one of its next hops is across, if the topology has it.
func (r *Router) Hop(next NextHop) (network.Hop, bool) {
	hop, known := r.hops[next.exit]
	if !known {
		hop, _ = r.topology.HopBy(r.Name, next.Exit())
		r.hops[next.exit] = hop
	}
	return hop, hop != network.Hop{}
}

// TopologyChanged finds out whether any of its next hops is across another link now.
func (r *Router) TopologyChanged() Changes {
	for exit, old := range r.hops {
		if hop, _ := r.topology.HopBy(r.Name, exit.Value()); hop != old {
			clear(r.hops)
			return Changes{All: true}
		}
	}
	return Changes{}
}

// Routers has every node that has been asked for.
type Routers struct {
	Topology *network.Topology
	ByName   map[string]*Router
}

// NewRouters returns a set with none.
func NewRouters(topology *network.Topology) Routers {
	return Routers{Topology: topology, ByName: map[string]*Router{}}
}

// Get returns a node's router, and adds it if it is new.
func (rs Routers) Get(name string) *Router {
	r := rs.ByName[name]
	if r == nil {
		r = &Router{Name: name, topology: rs.Topology, hops: map[unique.Handle[network.Exit]]network.Hop{}}
		rs.ByName[name] = r
	}
	return r
}

// Withdrawn returns since when no live agent has had a route to a node, though some had. Otherwise
// it returns zero. A router with no route to anywhere is itself cut off, and has no say.
func (rs Routers) Withdrawn(node string) time.Time {
	var lost, lastHeld time.Time
	for _, addr := range rs.Topology.Addresses(node) {
		key := FEC{Prefix: netip.PrefixFrom(addr, addr.BitLen())}.Key()
		for _, r := range rs.ByName {
			switch routed := r.table.entries[key].leadsOn(); {
			case r.Name == node || r.table.routed == 0:
			case routed && r.current():
				return time.Time{}
			case routed:
				lastHeld = later(lastHeld, r.currentAt)
			case r.current():
				lost = later(lost, r.table.lostAt[key])
			}
		}
	}
	if lost.IsZero() {
		return time.Time{}
	}
	return later(lost, lastHeld)
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
