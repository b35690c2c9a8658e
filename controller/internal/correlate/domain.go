package correlate

import (
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/internal/network"
)

// domain is a router or a risk group: links that fail as one.
type domain struct {
	name string
	node bool
	hops []network.Hop
	// cuts are those that its failure would explain.
	cuts []*cut
}

// blameDomains makes one finding of the cuts that one router or risk group explains,
// the most first. Where it explains only one, it joins that cut's suspects.
func (d *Diagnosis) blameDomains() {
	if len(d.cuts) == 0 {
		return
	}
	domains := d.domains()
	for left := slices.Clone(d.cuts); len(left) > 0; {
		var best []*domain
		for _, dom := range domains {
			switch dom.cuts = d.explainedBy(dom, left); {
			case len(dom.cuts) == 0:
			case best == nil || len(dom.cuts) > len(best[0].cuts):
				best = []*domain{dom}
			case slices.Equal(dom.cuts, best[0].cuts):
				best = append(best, dom)
			}
		}
		if best == nil {
			return
		}
		d.blameAll(best)
		left = slices.DeleteFunc(left, func(c *cut) bool { return slices.Contains(best[0].cuts, c) })
		domains = slices.DeleteFunc(domains, func(dom *domain) bool { return len(dom.cuts) == 0 })
	}
}

// domains returns the risk groups, and the routers on the way of some cut's paths.
func (d *Diagnosis) domains() (all []*domain) {
	nodes := map[string]bool{}
	for _, c := range d.cuts {
		for _, hop := range c.witnesses[0].candidates {
			nodes[hop.From], nodes[hop.To] = true, true
		}
	}
	for _, name := range slices.Sorted(maps.Keys(nodes)) {
		all = append(all, &domain{name: name, node: true, hops: d.topology.HopsOf(name)})
	}
	groups := d.topology.RiskGroups()
	for _, name := range slices.Sorted(maps.Keys(groups)) {
		group := &domain{name: name}
		for _, link := range groups[name] {
			group.hops = append(group.hops, d.topology.HopsOf(link)...)
		}
		all = append(all, group)
	}
	return all
}

// explainedBy returns the cuts that came together and that a domain's failure would
// explain, unless the evidence speaks against such a failure.
func (d *Diagnosis) explainedBy(dom *domain, cuts []*cut) (most []*cut) {
	inside := func(h network.Hop) bool { return slices.Contains(dom.hops, h) }
	escapes := func(v *failedPath) bool { return !slices.ContainsFunc(v.candidates, inside) }
	cuts = slices.DeleteFunc(slices.Clone(cuts), func(c *cut) bool {
		return slices.ContainsFunc(c.witnesses, escapes) || d.cleared(dom.hops, c.first)
	})
	for _, c := range cuts {
		if near := slices.DeleteFunc(slices.Clone(cuts), func(other *cut) bool { return !d.cameWith(c, other) }); len(near) > len(most) {
			most = near
		}
	}
	if len(most) == 0 {
		return nil
	}
	// To stand in for several cuts it is enough that nothing has cleared it. Beside
	// a single link, or with an agent that runs, it must have nothing left that works.
	alive := dom.node && d.outlived(dom.name, most)
	if len(most) == 1 && alive || (len(most) == 1 || alive) && d.carries(dom.hops, most[0].first) {
		return nil
	}
	return most
}

// cameWith allows for a link that was found down when an agent that had been cut off was heard again.
func (d *Diagnosis) cameWith(c, other *cut) bool {
	o := other.first
	later := o.Failure.At.Sub(c.first.Failure.At)
	foundLate := o.isOwnSession() && !o.standIn && !o.Failure.seenLive && d.agents[o.Ingress].InBand && later > 0 && later < convergence
	return foundLate || simultaneous(c.first, o)
}

func simultaneous(a, b *Observation) bool {
	return a.Failure.At.Sub(b.Failure.At).Abs() <= together+max(a.Detection, b.Detection)
}

// cleared reports whether any of some hops worked when a path failed.
func (d *Diagnosis) cleared(hops []network.Hop, o *Observation) bool {
	// An egress learns that the way back is lost by a packet that came along the LSP.
	delivered := func(r *Observation) bool {
		return r.Failure.Turned.After(o.Failure.At.Add(-o.Detection/2)) && !r.hasMoved() && slices.ContainsFunc(r.Hops, func(hop network.Hop) bool {
			until, vouched := r.vouchedUntil(hop)
			return vouched && until.IsZero() && slices.Contains(hops, hop)
		})
	}
	worked := func(hop network.Hop) bool {
		if o.Planned != nil && d.carriesLoop(hop, o) {
			return true
		}
		proof := d.provenUpOf(hop)
		return proof.workedAt(o.Failure.At) || !d.routesMoving(o) && !o.isOver() && proof.covers(o.Failure.At)
	}
	return slices.ContainsFunc(hops, worked) || slices.ContainsFunc(d.returnLost, delivered)
}

// carries reports whether a path across any of some hops is shown as up, and was when another failed.
func (d *Diagnosis) carries(hops []network.Hop, failed *Observation) bool {
	return slices.ContainsFunc(hops, func(hop network.Hop) bool {
		proof := d.provenUpOf(hop)
		return proof.growing && !proof.growingSince.After(failed.Failure.At)
	})
}

// outlived reports whether a node's agent was running after some cuts had begun.
func (d *Diagnosis) outlived(node string, cuts []*cut) bool {
	a, managed := d.agents[node]
	if !managed {
		return false
	}
	for _, c := range cuts {
		reported := func(v *failedPath) bool {
			f := v.Failure
			all := !f.Confirmed.IsZero() && !v.Multipoint || f.told
			return v.Ingress == node && (all || f.reported[0]) || v.Egress == node && (all || f.reported[1])
		}
		if c.outage != nil && c.outage.Node == node {
			return true
		}
		if a.Heard.After(c.first.Failure.At) && !d.diedWith(node, c.first) || slices.ContainsFunc(c.witnesses, reported) {
			return true
		}
	}
	if a.Silence == NotSilent {
		d.clock.reached(d.clock.now.Add(reviewInterval)) // A heartbeat may come.
	}
	return false
}

// blameAll puts some cuts down to domains that explain them equally well.
func (d *Diagnosis) blameAll(domains []*domain) {
	cuts := domains[0].cuts
	f := cuts[0].finding
	var links, nodes, dead, groups []string
	for _, c := range cuts {
		links = append(links, c.links...)
		d.absorb(f, c.finding)
	}
	for _, dom := range domains {
		switch {
		case !dom.node:
			groups = append(groups, dom.name)
		case d.diedWith(dom.name, cuts[0].first) && !d.agents[dom.name].InBand:
			dead = append(dead, dom.name)
		default:
			nodes = append(nodes, dom.name)
		}
	}
	if len(dead) > 0 {
		f.blameDead(dead)
		f.Cause = deadRouterCause(dead, d.agents[dead[0]])
		return
	}
	f.Suspects = slices.Compact(slices.Sorted(slices.Values(slices.Concat(links, nodes, groups))))
	for i := range f.sites {
		f.sites[i] = slices.Concat(f.sites[i], nodes)
	}
	switch {
	case len(cuts) > 1 && len(groups) > 0:
		f.Kind = RiskGroupFault
	case len(cuts) > 1:
		f.Kind = NodeFault
	case cuts[0].outage != nil:
		return // That says more.
	}
	f.Cause = domainCause(nodes, groups, cuts)
}
