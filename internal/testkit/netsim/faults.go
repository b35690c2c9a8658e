package netsim

import (
	"slices"
	"time"
)

// agentStartup is how long after its router's boot an agent starts.
const agentStartup = time.Second

// SetMetric changes the link's cost, both ways.
func (l *Link) SetMetric(metric int) {
	l.metric = metric
	l.net.linksChanged(l)
}

// Cut drops what some routers send on the link, or else all. It keeps its carrier.
func (l *Link) Cut(senders ...*Router) {
	for i := range l.ends {
		if p := &l.ends[i]; len(senders) == 0 || slices.Contains(senders, p.router) {
			p.cut = true
		}
	}
	l.net.linksChanged(l)
}

// Heal ends a cut.
func (l *Link) Heal() {
	l.ends[0].cut, l.ends[1].cut = false, false
	l.net.linksChanged(l)
}

// Unplug takes the carrier from both ends.
func (l *Link) Unplug() {
	l.unplugged = true
	l.net.linksChanged(l)
}

// Plug gives the carrier back.
func (l *Link) Plug() {
	l.unplugged = false
	l.net.linksChanged(l)
}

// Crash takes the router's power. Its neighbours keep their carriers if a switch or a transport
// network is between them.
func (r *Router) Crash(takesCarriers bool) {
	if r.Agent != nil {
		r.Agent.Kill()
	}
	r.off, r.dark = true, takesCarriers
	clear(r.known)
	clear(r.table)
	r.net.linksChanged(r.Links()...)
}

// Boot starts the router with empty tables, and soon its agent.
func (r *Router) Boot() {
	n := r.net
	r.off, r.dark = false, false
	n.flood(r, n.Links, n.linkStates(n.Links))
	n.linksChanged(r.Links()...)
	if r.Agent != nil {
		n.After(agentStartup, r.Agent.Start)
	}
}

// ClearLDP ends the router's LDP sessions for a time. It and its neighbours keep their routes,
// and lose each other's labels.
func (r *Router) ClearLDP(lasting time.Duration) {
	for _, p := range r.ports {
		for _, end := range [...]*port{p, p.far} {
			end.withholdLabels(lasting)
			end.router.install()
		}
	}
}

// DeleteLabel removes the router's entry for its incoming label towards an egress. No routing
// daemon notices.
func (r *Router) DeleteLabel(egress *Router) {
	r.table[egress.index].deleted = true
	r.install()
}

// RestoreLabel puts that entry back.
func (r *Router) RestoreLabel(egress *Router) {
	r.table[egress.index].deleted = false
	r.install()
}
