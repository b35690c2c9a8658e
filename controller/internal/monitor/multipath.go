package monitor

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

// syncMembers gives an LSP a path for each further session that its ingress runs
// on an equal-cost path.
func (m *Monitor) syncMembers(p *path, now time.Time) {
	n := p.ingress.node
	for name, member := range p.members {
		if !n.managed() || !n.flows.Has(p.Name, name) {
			m.removePath(member)
		}
	}
	for name := range n.flows.All(p.Name) {
		if !n.managed() || m.network.paths[name] != nil {
			continue
		}
		member := &path{
			intent: p.intent, parent: p, adminDown: p.adminDown,
			ingress: end{node: p.ingress.node, kind: bus.LSPIngress, name: name}, egress: end{node: p.egress.node, kind: bus.LSPEgress, name: name},
		}
		intent := p.intent.Path
		intent.Name, intent.Parent, intent.Hops, p.members[name] = name, p.Name, nil, member
		m.route(member, intent, now)
		member.ingress.node.paths[member], member.egress.node.paths[member] = true, true
		m.join(member, now)
	}
}

// learn follows what the ends report of the way that packets take.
func (m *Monitor) learn(p *path, ends correlate.Ends, now time.Time) {
	way := p.Path
	if way.Route = ""; p.intent.Multipath && ends.Ingress != nil {
		way.Hops, way.Route = m.network.follow(p.Ingress, p.Egress, probe.ParseRoute(ends.Ingress.Route))
	}
	if p.traced != nil {
		var words string
		if way.Hops, words = m.network.follow(p.Ingress, p.Egress, p.traced); len(cmp.Or(p.parent, p).members) > 0 {
			way.Route = words
		}
	}
	p.Learned = p.traced != nil && way.Hops != nil
	if reverse := ends.Reverse(); reverse.Status != "" || len(p.intent.Returns) == 0 {
		back := p.intent.Returns[reverse.Path]
		if way.Back, p.reverse = nil, (reverseVerdict{back.LSP, reverse.Status}); reverse.Status == bus.ReverseInUse {
			way.Back = back.Hops
		}
	}
	if way.Route != p.Route || !slices.Equal(way.Hops, p.Hops) || !slices.Equal(way.Back, p.Back) {
		m.route(p, way, now)
	}
}

// follow turns a route into links, and into words. The links are nil unless all
// are known, up to the egress.
func (n *network) follow(from, to string, route probe.Route) (hops []correlate.Hop, words string) {
	var names []string
	for _, hop := range route {
		next := n.addresses[hop.Router]
		crossing, ok := n.crossingInto(from, next, hop)
		switch {
		case ok:
			hops, names, next = append(hops, crossing), append(names, crossing.Link), crossing.To
		case next != "":
			names = append(names, next)
		default:
			names = append(names, probe.Route{hop}.String())
		}
		from = next
	}
	if from != to || len(hops) < len(route) {
		hops = nil
	}
	return hops, strings.Join(names, ", ")
}

// crossingInto finds the link by the interface that it ends at, or else as the
// only one between two nodes.
func (n *network) crossingInto(from, to string, hop probe.Hop) (correlate.Hop, bool) {
	var joining []correlate.Hop
	for c := range n.leaving.All(from) {
		if c.Address.IsValid() && c.Address == hop.Interface && (to == "" || c.To == to) {
			return c.Hop, true
		}
		if c.To == to {
			joining = append(joining, c.Hop)
		}
	}
	if len(joining) == 1 {
		return joining[0], true
	}
	return correlate.Hop{}, false
}

// relearn has the routes turned into links again.
func (m *Monitor) relearn() {
	for p := range m.learners {
		m.dirtyPaths[p] = true
		for _, member := range p.members {
			m.dirtyPaths[member] = true
		}
	}
}

// overall returns the verdict on an LSP, which may have several paths.
func (p *path) overall() verdict {
	v, up := p.verdict(), 0
	if len(p.members) == 0 {
		return v
	}
	var amiss *path
	for _, each := range append([]*path{p}, p.sortedMembers()...) {
		switch {
		case each.Status == correlate.Up:
			up++
			if v.status == correlate.Up {
				v.detail = cmp.Or(v.detail, each.Detail)
			}
		case amiss == nil && each.Status != correlate.Starting:
			amiss = each
		}
	}
	if up > 0 && amiss != nil {
		v.status, v.direction, v.since = degraded, "", amiss.Since
		v.detail = fmt.Sprintf("%d of %d paths are up; %s is %s", up, len(p.members)+1, amiss.Name, amiss.Status)
		if amiss.Route != "" {
			v.detail += " (by " + amiss.Route + ")"
		}
	}
	return v
}

const degraded correlate.Status = "degraded"

func (p *path) sortedMembers() []*path {
	return slices.SortedFunc(maps.Values(p.members), func(a, b *path) int { return strings.Compare(a.Name, b.Name) })
}
