package monitor

import (
	"cmp"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
)

// path is a monitored path.
type path struct {
	correlate.Observation
	adminDown       bool
	ingress, egress end
	// tail is set for the path to a tail, whose tree shows the head.
	tail *tailOf
	// wire is set for a pseudowire.
	wire *compile.Pseudowire

	// The rest is for LSPs.
	intent  *compile.Path
	reverse reverseVerdict
	// shown is the state in the tree.
	shown *lspRow
	// members are an LSP's further equal-cost paths, and parent is set for each.
	members map[string]*path
	parent  *path
	// traced is the route that traceroute found, for one without hops in the intent.
	traced probe.Route
	// lesson is its place in the queue of those to be traced while they are up.
	lesson *lesson
	// entrance is the last one that the kernel gave its ingress.
	entrance entrance
}

type end struct {
	node *node
	kind bus.Kind
	name string
	// shown is its entry in the tree but for the name, or nil.
	shown *report
}

func (p *path) ends() [2]*end { return [2]*end{&p.ingress, &p.egress} }

func (m *Monitor) setPath(name string, intent *compile.Path, now time.Time) {
	p := m.network.paths[name]
	if p != nil && (intent == nil || p.parent != nil || intent.Ingress != p.Ingress || intent.Egress != p.Egress || intent.Mesh != p.intent.Mesh) {
		m.removePath(p)
		p = nil
	}
	if intent == nil {
		return
	}
	p = cmp.Or(p, &path{
		ingress: end{node: m.node(intent.Ingress), kind: bus.LSPIngress, name: name},
		egress:  end{node: m.node(intent.Egress), kind: bus.LSPEgress, name: name},
	})
	m.unlearn(p)
	if p.members != nil && (intent.Multipath != p.intent.Multipath || intent.Kernel != p.intent.Kernel) {
		m.endMultipath(p)
	}
	if p.intent = intent; p.members == nil && (intent.Multipath || intent.Kernel) {
		p.members = map[string]*path{}
	}
	if intent.Multipath {
		m.learners[p] = true
	}
	for _, member := range p.members {
		member.intent, member.adminDown, member.Detection, m.dirtyPaths[member] = intent, intent.AdminDown, intent.Detection, true
	}
	way := intent.Path
	if way.Back = p.Back; intent.Multipath { // What was learned holds until more is.
		way.Hops = p.Hops
	}
	m.placePath(p, way, intent.AdminDown, now)
	if p.Status == correlate.Up {
		m.study(p, now)
	}
}

func (m *Monitor) endMultipath(p *path) {
	for _, member := range p.members {
		m.removePath(member)
	}
	delete(m.learners, p)
	p.members, p.entrance, p.First = nil, entrance{}, correlate.Hop{}
}

func (m *Monitor) uncross(p *path) {
	for _, hop := range slices.Concat(p.Hops, p.Back) {
		m.network.crossing.Remove(hop, &p.Observation)
	}
}

// route files a path under its name and its hops.
func (m *Monitor) route(p *path, way correlate.Path, now time.Time) {
	m.uncross(p)
	m.network.paths[way.Name], p.Observation = p, p.Replace(way, now)
	for _, hop := range slices.Concat(p.Hops, p.Back) {
		m.network.crossing.Add(hop, &p.Observation)
	}
}

// placePath gives a path, new or not, its intent.
func (m *Monitor) placePath(p *path, intent correlate.Path, adminDown bool, now time.Time) {
	m.route(p, intent, now)
	p.adminDown = adminDown
	for _, e := range p.ends() {
		if e.node.paths[p] = true; e.node.managed() {
			e.node.waiting[p] = true
		}
	}
	for s := range p.egress.node.byBinding.All(p.egress.name) {
		m.touch(s)
	}
	m.dirtyPaths[p] = true
}

func (m *Monitor) removePath(p *path) {
	for _, e := range p.ends() {
		m.showEnd(e, nil)
		delete(e.node.paths, p)
		delete(e.node.waiting, p)
		delete(e.node.awaited, p)
	}
	m.uncross(p)
	delete(m.network.paths, p.Name)
	delete(m.network.troubled, &p.Observation)
	delete(m.dirtyPaths, p)
	switch {
	case p.tail != nil:
		m.tree.removeTail(p.Tree, p.Egress)
	case p.wire != nil:
		m.tree.removeState("pseudowires", p.ingress.name)
	case p.parent != nil:
		delete(p.parent.members, p.Name)
		delete(m.learners, p)
		m.showLSP(p.parent)
	default:
		m.endMultipath(p)
		m.tree.putLSP(p.Name, nil)
	}
}

// join works out both ends of a path, and its state from them.
func (m *Monitor) join(p *path, now time.Time) {
	switch {
	case p.tail != nil:
		m.joinTail(p, now)
	case p.wire != nil:
		m.joinPseudowire(p, now)
	default:
		m.joinLSP(p, now)
	}
	p.Pending = p.ingress.node.waiting[p] || p.egress.node.waiting[p]
	if p.Troubled() {
		m.network.troubled[&p.Observation] = true
	} else {
		delete(m.network.troubled, &p.Observation)
	}
	m.changed = true
}

func (m *Monitor) joinLSP(p *path, now time.Time) {
	if p.members != nil {
		m.syncMembers(p, now)
	}
	var in *session
	if p.ingress.node.managed() {
		in = p.ingress.node.sessions[sessionKey{bus.LSPIngress, p.Name}]
	}
	ingress, egress := m.describe(p, &p.ingress, in), m.describe(p, &p.egress, m.findEgress(p, in))
	m.showEnd(&p.ingress, ingress)
	if p.egress.node.polled() {
		egress = m.polledEgress(p.egress.node)
		m.showEnd(&p.egress, nil)
	} else {
		m.showEnd(&p.egress, egress)
	}

	ends := m.ends(ingress, egress)
	if p.intent.Kernel {
		m.followKernel(p, ends, now)
	}
	m.learn(p, ends, now)
	was := p.Status
	if p.Observation = p.Next(ends, now); was != correlate.Up && p.Status == correlate.Up {
		m.study(p, now)
	}
	m.showLSP(cmp.Or(p.parent, p))
}

// ends returns two reports as correlation takes them. They hold until the next call.
func (m *Monitor) ends(ingress, egress *report) correlate.Ends {
	return correlate.Ends{Ingress: ingress.whole(&m.joining[0]), Egress: egress.whole(&m.joining[1])}
}

func (m *Monitor) showLSP(p *path) {
	row := lspRow{verdict: p.overall()}
	if p.intent.Mesh != "" {
		row.derived = p.intent
	}
	if p.intent.Multipath || len(p.members) > 0 {
		for _, each := range append(p.sortedMembers(), p) {
			if each.Status != "" { // It has been joined.
				row.paths = append(row.paths, pathRow{each.verdict(), each.Name, each.Hops})
			}
		}
	}
	if !row.equal(p.shown) {
		p.shown = new(row)
		m.tree.putLSP(p.Name, p.shown)
	}
}

func (p *path) verdict() verdict {
	v := verdictOf(&p.Observation)
	if v.reverse = p.reverse; p.Learned {
		for _, hop := range p.Hops {
			v.learned += hop.Link + "\x00"
		}
	}
	return v
}

// findEgress returns the session that answers the ingress. Failing that, it takes
// the best of those that the path's binding admitted and no other path claims.
func (m *Monitor) findEgress(p *path, in *session) *session {
	n := p.egress.node
	if in != nil {
		if answering := n.byPeer[in.peer()]; answering != nil {
			return answering
		}
	}
	candidates := slices.DeleteFunc(slices.Collect(n.byBinding.All(p.Name)), func(s *session) bool {
		return s.Kind != bus.LSPEgress || m.pathByPeer(s) != nil
	})
	return liveliest(candidates)
}

// liveliest returns the session that has replaced the others, or nil.
func liveliest(candidates []*session) *session {
	if len(candidates) == 0 {
		return nil
	}
	return slices.MaxFunc(candidates, func(a, b *session) int {
		return cmp.Or(cmp.Compare(vigour(a), vigour(b)), a.LastChange.Compare(b.LastChange), cmp.Compare(a.Name, b.Name))
	})
}

// vigour ranks a session above the orphan that it replaces.
func vigour(s *session) int {
	switch {
	case s.State == bus.Up:
		return 2
	case s.Reason != bus.Timeout:
		return 1
	}
	return 0
}

// describe returns an end as it is to be shown but for its name, given the agent's session if it
// has one. It returns nil for an end that is not managed.
func (m *Monitor) describe(p *path, e *end, found *session) *report {
	if !e.node.managed() {
		return nil
	}
	var r *report
	switch {
	case found != nil:
		if r = found.report; !found.ours {
			found.ours, m.dirtySessions[sessionID{e.node, found.key()}] = true, true
		}
	case e.shown != nil:
		r = m.reporter.absence(e.kind, e.shown.DownCount)
	default:
		r = m.reporter.absence(e.kind, 0)
	}
	if p.adminDown {
		r = m.reporter.overrule(r, disabledByIntent)
	}
	return m.qualify(e.node, r)
}

func (m *Monitor) showEnd(e *end, r *report) {
	if r != e.shown && (r == nil || e.shown == nil || *r != *e.shown) {
		e.shown = r
		m.tree.putSession(e.node.name, e.kind, e.name, r)
	}
}
