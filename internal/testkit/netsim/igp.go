package netsim

import (
	"math"
	"slices"
	"time"
)

// linkState is what the IGP says of a link.
type linkState struct {
	// up needs both directions, since an adjacency does.
	up     bool
	metric int
	// version is greater for later news.
	version uint64
}

// entry is how a router forwards towards another's loopback.
type entry struct {
	// shortest are the next hops that the IGP last chose.
	shortest []*port
	// routed are those of them that are installed, and switched those that labelled packets take.
	routed, switched []*port
	// labelled are those of the routed ones whose router's label is known.
	labelled []*port
	// deleted says that the entry for the incoming label has been removed by hand.
	deleted bool
}

func (n *Network) linkStates(links []*Link) []linkState {
	n.changes++
	states := make([]linkState, len(links))
	for i, l := range links {
		states[i] = linkState{up: l.ends[0].delivers() && l.ends[1].delivers(), metric: l.metric, version: n.changes}
	}
	return states
}

// linksChanged lets packets and carriers feel a change at once, and each router's IGP in its own time.
func (n *Network) linksChanged(links ...*Link) {
	if !n.started {
		return
	}
	states := n.linkStates(links)
	n.reviewSessions(nil)
	for _, l := range links {
		for _, r := range l.Ends() {
			r.install()
			if r.Agent != nil {
				r.Agent.followCarriers()
			}
		}
	}
	for _, r := range n.Routers {
		n.flood(r, links, states)
	}
}

func (n *Network) flood(r *Router, links []*Link, states []linkState) {
	if !r.off {
		n.After(n.Convergence(r), func() { r.learn(links, states) })
	}
}

// learn takes news of some links into the router's database, and installs what follows.
func (r *Router) learn(links []*Link, states []linkState) {
	if r.off {
		return
	}
	for i, l := range links {
		known := &r.known[l.index]
		if states[i].version < known.version {
			continue
		}
		if side := slices.Index([]*Router{l.ends[0].router, l.ends[1].router}, r); side >= 0 && states[i].up && !known.up && r.net.started {
			l.ends[side].withholdLabels(r.net.LabelDelay)
		}
		*known = states[i]
	}
	r.findShortestPaths()
	r.install()
}

// withholdLabels leaves the port without an LDP session for a time.
func (p *port) withholdLabels(lasting time.Duration) {
	if n := p.router.net; !n.SegmentRouting && lasting > 0 {
		p.labelsFrom = n.elapsed + lasting
		n.After(lasting, p.router.install)
	}
}

// findShortestPaths is Dijkstra's algorithm over the router's own database, with all equal-cost next hops.
func (r *Router) findShortestPaths() {
	routers := r.net.Routers
	distance := slices.Repeat([]int{math.MaxInt}, len(routers))
	// firstHops has a bit for each of the router's ports.
	firstHops := make([]uint64, len(routers))
	distance[r.index] = 0
	for candidates := []int{r.index}; len(candidates) > 0; {
		nearest := slices.MinFunc(candidates, func(a, b int) int { return distance[a] - distance[b] })
		candidates = slices.DeleteFunc(candidates, func(c int) bool { return c == nearest })
		for i, p := range routers[nearest].ports {
			state, far, via := r.known[p.link.index], p.far.router.index, firstHops[nearest]
			if !state.up {
				continue
			}
			if nearest == r.index {
				via = 1 << i
			}
			if distance[far] == math.MaxInt {
				candidates = append(candidates, far)
			}
			switch length := distance[nearest] + state.metric; {
			case length < distance[far]:
				distance[far], firstHops[far] = length, via
			case length == distance[far]:
				firstHops[far] |= via
			}
		}
	}
	for to := range r.table {
		e := &r.table[to]
		e.shortest = e.shortest[:0]
		for i, p := range r.ports {
			if firstHops[to]&(1<<i) != 0 {
				e.shortest = append(e.shortest, p)
			}
		}
	}
}

// install brings the kernel's tables in line with the IGP's choice, the carriers and the labels.
func (r *Router) install() {
	n := r.net
	moved := make([]bool, len(r.table))
	hasLabel := func(p *port) bool { return p.labelsFrom <= n.elapsed }
	for to := range r.table {
		e := &r.table[to]
		routed := keep(&e.routed, e.shortest, (*port).hasCarrier)
		labelled := keep(&e.labelled, e.routed, hasLabel)
		switched := keep(&e.switched, e.labelled, func(*port) bool { return !e.deleted })
		moved[to] = routed || labelled || switched
	}
	if !n.started || !slices.Contains(moved, true) {
		return
	}
	n.changes++
	n.logf("%s changes its tables", r.Name)
	if r.Agent != nil {
		r.Agent.followTables(moved)
	}
	n.reviewSessions(moved)
}

// keep sets a list to the ports that pass a test, and reports whether that changes it.
func keep(list *[]*port, from []*port, test func(*port) bool) bool {
	kept := make([]*port, 0, 8)
	for _, p := range from {
		if test(p) {
			kept = append(kept, p)
		}
	}
	if slices.Equal(kept, *list) {
		return false
	}
	*list = append([]*port(nil), kept...)
	return true
}

// labelFor returns the label by which the router takes packets for an egress.
func (r *Router) labelFor(egress *Router) uint32 {
	if r.net.SegmentRouting {
		return uint32(16000 + egress.index)
	}
	return uint32(16 + r.index + egress.index)
}

// labelsOut returns the labels with which packets for an egress leave by a port. The hop
// before the egress pops.
func (p *port) labelsOut(egress *Router) []uint32 {
	if p.far.router == egress || !slices.Contains(p.router.table[egress.index].labelled, p) {
		return nil
	}
	return []uint32{p.far.router.labelFor(egress)}
}
