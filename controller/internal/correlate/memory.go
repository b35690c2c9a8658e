package correlate

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/network"
)

// memory is what a diagnosis is told of the incidents so far.
type memory struct {
	// blamedAgents are the nodes whose agents have an incident of their own.
	blamedAgents map[string]bool
	// recentAgents are those that have just had one.
	recentAgents map[string]bool
	// standing are the faults that last, or were repaired so recently that routes may still be moving.
	standing []*standing
	// recovering are the links of a router that is coming back.
	recovering map[string]bool
	// withoutLinks has the paths of each open incident that is not about links.
	withoutLinks []map[network.PathID]member
	// falls are over, and are in no incident.
	falls []*Observation
}

// standing is the fault of an incident.
type standing struct {
	Fault
	id       string
	suspects []string
	members  map[network.PathID]member
	// ends has the ingress and egress of each path that it has taken down.
	ends map[routerPair]bool
	// displaced has the same of each that it has taken down or made move.
	displaced map[routerPair]bool
	// wasBroken has the routers at the ends of each link that it has had broken, in both orders.
	wasBroken map[routerPair]bool
}

func (t *Tracker) memory(falls []*Observation) memory {
	m := memory{falls: falls, blamedAgents: map[string]bool{}, recentAgents: map[string]bool{}, recovering: map[string]bool{}}
	remember := func(in *incident) {
		if in.fault.exists() {
			m.standing = append(m.standing, &standing{
				Fault: in.fault, id: in.shown.ID, suspects: in.suspects,
				members: in.active, ends: in.ends, displaced: in.displaced, wasBroken: in.wasBroken,
			})
		}
	}
	for _, in := range t.open {
		if in.kind == AgentFault && len(in.suspects) > 0 {
			m.blamedAgents[in.suspects[0]] = true
		}
		for _, hop := range in.fault.Broken {
			m.recovering[hop.Link] = m.recovering[hop.Link] || in.mending && in.kind != LinkFault
		}
		if !in.fault.exists() && !in.converging {
			m.withoutLinks = append(m.withoutLinks, in.active)
		}
		remember(in)
	}
	for _, e := range t.ended {
		if e.kind == AgentFault && len(e.suspects) > 0 {
			m.recentAgents[e.suspects[0]] = true
		}
		remember(e.incident)
	}
	return m
}

func (m memory) isBroken(link string) bool {
	return slices.ContainsFunc(m.standing, func(s *standing) bool { return s.breaks(link) })
}

// isReportedBroken leaves out the links that are only suspects.
func (m memory) isReportedBroken(link string) bool {
	return slices.ContainsFunc(m.standing, func(s *standing) bool { return s.Proof != Inferred && s.breaks(link) })
}

func (m memory) hasMember(id network.PathID) bool {
	return slices.ContainsFunc(m.standing, func(s *standing) bool {
		_, has := s.members[id]
		return has
	})
}

// isBackOn reports whether a path is known to take a link that the fault had broken.
func (s *standing) isBackOn(o *Observation) bool {
	return slices.ContainsFunc(addHops(o.Hops, o.Route().Branches), s.concerns)
}

// concerns reports whether the fault may have broken a hop, also by way of a router at its end.
func (s *standing) concerns(hop network.Hop) bool {
	return s.breaks(hop.Link) || s.wasBroken[endsOf(hop)] || slices.Contains(s.suspects, hop.From) || slices.Contains(s.suspects, hop.To)
}

// disturbed returns when the fault last made the routers converge.
func (f *Fault) disturbed() time.Time {
	if f.Repaired.IsZero() {
		return f.Began
	}
	return f.Repaired
}

// parted reports whether the links that are known to be down are all that join two routers.
func (d *Diagnosis) parted(a, b string) bool {
	if d.islands == nil {
		down := map[string]bool{}
		for name := range d.failedLinks {
			down[name] = true
		}
		for _, s := range d.memory.standing {
			for _, hop := range s.Broken {
				down[hop.Link] = true
			}
		}
		d.islands = d.topology.Islands(down)
	}
	_, joined := d.distancesFrom(a)[b]
	return joined && d.islands[a] != d.islands[b]
}
