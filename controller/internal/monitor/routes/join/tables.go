package join

import (
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/monitor/routes/forwarding"
	"github.com/pathpulse/pathpulse/internal/network"
)

func (w *walker) readsTables() bool { return w.FEC.Prefix.IsValid() }

func (w *walker) read(r *forwarding.Router, key forwarding.Key) (e forwarding.Entry, listed bool) {
	if read := (Read{r, key}); !slices.Contains(w.Read, read) {
		w.Read = append(w.Read, read)
	}
	return r.Entry(key)
}

// routeKey returns the key of a router's route to the FEC. Only the ingress is told of another table.
func (w *walker) routeKey(r *forwarding.Router) forwarding.Key {
	if r.Name == w.Ingress {
		return w.FEC.Key()
	}
	return forwarding.FEC{Prefix: w.FEC.Prefix}.Key()
}

// leaveIngress starts as the session sends, which is on just one of the route's next hops.
func (w *walker) leaveIngress() {
	if w.First == (forwarding.NextHop{}) {
		if !w.followTable() {
			w.crossUnseen()
		}
		return
	}
	r := w.routers.Get(w.Ingress)
	if !w.readsTables() {
		w.forward(r, []forwarding.NextHop{w.First}, "", true)
		return
	}
	w.read(r, w.routeKey(r)) // The path depends on whether the router is live.
	live, last := r.Live()
	if !live {
		w.doubt(last)
	}
	w.forward(r, []forwarding.NextHop{w.First}, "", !live)
}

// followTable leaves a router as its table says, or notes a break. It returns false if it can do neither.
func (w *walker) followTable() bool {
	if !w.readsTables() {
		return false
	}
	at := w.here()
	r := w.routers.Get(at.node)
	entry, listed, beneath := w.lookUp(r, at.labels)
	current, last := r.Current()
	if !r.HasTable() || !current && w.tracedSince(at.node, r) {
		return false
	}
	doubtful := at.doubtful || !current
	if len(entry.NextHops) == 0 {
		// An agent reports only the labels that go where its own route does. Those of another
		// protocol, or that steer by way of other routers, may work all the same.
		w.Unlisted = w.Unlisted || !listed
		missing := !entry.Local && beneath == "" && (listed || !w.Delivers)
		return !doubtful && missing && w.explainMissing(r)
	}
	if !current {
		w.doubt(last)
	}
	w.forward(r, entry.NextHops, beneath, doubtful)
	return true
}

// tracedSince reports whether a trace has left a router since its table was last current.
func (w *walker) tracedSince(node string, r *forwarding.Router) bool {
	_, last := r.Current()
	_, distance := w.Sighting.Onward(node)
	return distance > 0 && w.Sighting.Began.After(last)
}

// lookUp returns the entry that some labels select at a router, and the labels beneath.
func (w *walker) lookUp(r *forwarding.Router, labels forwarding.Stack) (entry forwarding.Entry, listed bool, beneath forwarding.Stack) {
	var key forwarding.Key
	if labels == "" {
		key = w.routeKey(r)
	} else {
		key, beneath = labels.Pop()
	}
	entry, listed = w.read(r, key)
	if entry.Local && beneath != "" {
		return w.lookUp(r, beneath)
	}
	return entry, listed, beneath
}

// explainMissing notes why a router has no entry for the path, if its route to the FEC is known.
func (w *walker) explainMissing(r *forwarding.Router) bool {
	route, listed := w.read(r, w.routeKey(r))
	if !listed || route.Local {
		return false
	}
	if len(route.NextHops) == 0 {
		w.fail(network.Break{Kind: network.NoRoute, Node: r.Name})
		return true
	}
	b := network.Break{Kind: network.NoLabelEntry, Node: r.Name}
	for _, next := range route.NextHops {
		hop, known := r.Hop(next)
		if next.Labels != "" || !known || !w.isNotEgress(hop.To) {
			b = network.Break{Kind: network.NoLabelEntry, Node: r.Name, Next: hop.To}
			break
		}
		b = network.Break{Kind: network.Unlabelled, Node: r.Name, Next: hop.To}
	}
	w.fail(b)
	return true
}

// forward takes each of a router's next hops.
func (w *walker) forward(r *forwarding.Router, nextHops []forwarding.NextHop, beneath forwarding.Stack, doubtful bool) {
	w.forked = w.forked || len(nextHops) > 1
	for _, next := range nextHops {
		hop, known := r.Hop(next)
		labels := next.Labels + beneath
		switch {
		case !known:
			w.crossUnseen()
		case labels == "" && !doubtful && w.isNotEgress(hop.To):
			w.fail(network.Break{Kind: network.Unlabelled, Node: r.Name, Next: hop.To})
		default:
			w.Tabled = w.readsTables()
			w.cross(hop, place{hop.To, labels, doubtful})
		}
	}
}

// isNotEgress reports whether a node is known to be another router than the egress. One that only a
// next hop has revealed may be an egress without an agent, under a second name.
func (w *walker) isNotEgress(node string) bool {
	if node == w.Egress {
		return false
	}
	return len(w.routers.Topology.Addresses(node)) > 0 || w.routers.Get(node).HasTable() || w.routers.Get(w.Egress).HasTable()
}
