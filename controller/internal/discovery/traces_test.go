package discovery

import "testing"

// edgeOnly has a and b, each with a next hop that has no agent.
func (w *world) edgeOnly() {
	w.report(
		"a lo 192.0.2.1/32", "a e1 10.0.1.1/30 mpls via=10.0.1.2,x/1 sees=fe80::9,x/1",
		"b lo 192.0.2.2/32", "b e1 10.0.2.1/30 mpls via=10.0.2.2,x/2")
}

func TestNextHopsRevealRouters(t *testing.T) {
	w := newWorld(t)
	w.evidence.Incomplete = true
	w.edgeOnly()
	w.wantLinks()
	w.evidence.Incomplete = false
	w.update()
	w.wantLinks("a-10.0.1.2: a e1 10.0.1.1, 10.0.1.2 10.0.1.2", "b-10.0.2.2")
}

func TestATraceUnitesTheSightingsOfOneRouter(t *testing.T) {
	w := newWorld(t)
	w.edgeOnly()
	w.trace("a", "192.0.2.9 at=10.0.1.2 to=10.0.2.1", "192.0.2.2")
	w.wantLinks("a-10.0.1.2", "b-10.0.2.2: b e1 10.0.2.1, 10.0.1.2 10.0.2.2")
	w.wantLoopbacks("10.0.1.2", "[192.0.2.9]")

	w.declare("{name: p, addresses: [192.0.2.9]}", "{name: a-10.0.1.2, monitored: false}")
	w.update()
	w.wantLinks("a-10.0.1.2: a e1 10.0.1.1, p 10.0.1.2", "b-p: b e1 10.0.2.1, p 10.0.2.2")
}

func TestTracesRevealTheLinksBetweenRoutersWithoutAgents(t *testing.T) {
	w := newWorld(t)
	w.declare("{name: p, addresses: [192.0.2.8]}, {name: q, addresses: [192.0.2.9]}", "")
	w.edgeOnly()
	w.trace("a", "192.0.2.8", "*", "192.0.2.2")
	w.wantLinks("a-p", "b-10.0.2.2")
	w.trace("a", "192.0.2.8 to=10.0.7.2", "192.0.2.9 at=10.0.3.2")
	w.wantLinks("a-p", "b-10.0.2.2")

	w.trace("a", "192.0.2.8 to=10.0.3.2", "192.0.2.9 to=10.0.2.1", "192.0.2.2")
	w.trace("b", "192.0.2.9", "192.0.2.8 at=10.0.3.1", "192.0.2.1")
	w.wantLinks("a-p", "b-q", "p-q: p 10.0.3.1, q 10.0.3.2")
}

func TestARevealedRouterGivesWayToItsAgent(t *testing.T) {
	w := newWorld(t)
	w.edgeOnly()
	w.report("a e1 10.0.1.1/30 mpls via=10.0.1.2,c/e1", "b e1 10.0.2.1/30 mpls via=10.0.2.2,c/e2", "c e1 10.0.1.2/30", "c e2 10.0.2.2/30")
	w.wantLinks("a-c: a e1 10.0.1.1, c e1 10.0.1.2", "b-c")
}

func TestARouterThatTheIntentMayHaveIsNotRevealedAgain(t *testing.T) {
	w := newWorld(t)
	w.declare("{name: p}", "{name: left, a: {node: a, interface: e1}, z: {node: p}}, {name: right, a: {node: p}, z: {node: b}}")
	w.edgeOnly()
	w.wantLinks("left: a e1 10.0.1.1, p 10.0.1.2", "right: p, b")
}
