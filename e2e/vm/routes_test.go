//go:build interop && linux

package vm

import (
	"fmt"
	"net/netip"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// path is the part of a network with static labels that one subtest has to
// itself. Two links lead from the ingress a to the transit router m, and one from
// there to the egress z. The answers are routed.
type path struct {
	watched
	a, m, z     router
	left, right link
	onward      link
	fec         netip.Prefix
	// base is the first of ten numbers that it may use for labels and for the ids
	// of next hops.
	base int
}

// via returns a link's far end, in the FEC's family.
func (p path) via(l link) string {
	if p.fec.Addr().Is6() {
		return l.linkLocal(p.m)
	}
	return l.addr(p.m)
}

// hop returns a next hop, as ip writes it, that pushes the path's nth label.
func (p path) hop(n int, l link) string {
	return fmt.Sprintf("encap mpls %d via %s dev %v", p.base+n, p.via(l), l)
}

// by is the condition of a session that is up along that next hop.
func (p path) by(n int, l link) condition { return isUpBy(fmt.Sprint(p.base+n), l, p.via(l)) }

func (p path) route(format string, args ...any) {
	p.t.Helper()
	p.a.sh("ip route replace %v %s", p.fec, fmt.Sprintf(format, args...))
}

// pop has m pop these of the path's labels towards z.
func (p path) pop(ns ...int) {
	p.t.Helper()
	for _, n := range ns {
		p.m.sh("ip -M route add %d via %s", p.base+n, p.toZ())
	}
}

func (p path) toZ() string {
	if p.fec.Addr().Is6() {
		return "inet6 " + p.onward.addr6(p.z)
	}
	return "inet " + p.onward.addr(p.z)
}

// forget takes a label out of m's table, so that a session which still used it would fall.
func (p path) forget(n int) {
	p.t.Helper()
	p.m.sh("ip -M route del %d", p.base+n)
}

// moved checks that a session has come to meet a condition, and never fell.
func (p path) moved(was []rig.Session, now condition, retire func()) {
	p.t.Helper()
	p.await(now)
	retire()
	p.holds(was...)
}

var routeCases = []struct {
	name string
	run  func(path)
	ipv6 bool
	// more is added to the session's entry.
	more string
	// group has it configured as RFC 9314's session-group.
	group bool
	// terse puts it on a router whose kernel does not spell out the next-hop
	// objects of its routes.
	terse bool
}{
	{name: "moves", run: followsMoves},
	{name: "moves-ipv6", run: followsMoves, ipv6: true},
	{name: "multipath", run: followsMultipath},
	{name: "multipath-ipv6", run: followsMultipath, ipv6: true},
	{name: "session-group", run: followsMultipath, group: true},
	{name: "objects", run: followsObjects},
	{name: "objects-terse", run: followsObjects, terse: true},
	{name: "objects-terse-ipv6", run: followsObjects, terse: true, ipv6: true},
	{name: "table", run: keepsToItsTable, more: ", table: 1000"},
	{name: "egress-label", run: endsWithTheEgressLabel},
	{name: "no-route", run: saysWhatIsMissing},
	{name: "new-interface", run: outlivesItsInterface},
	{name: "new-mac", run: followsItsNeighbour},
}

func TestStaticRoutes(t *testing.T) {
	t.Parallel()
	plain, terse, m, z := newRouter(t, "a", 1), newRouter(t, "b", 2), newRouter(t, "m", 3), newRouter(t, "z", 4)
	terse.Sysctl("net/ipv4/nexthop_compat_mode", "0")
	onward := connect(m, z)
	m.switchLabels()
	z.switchLabels(onward.String())
	z.AddRoute("0.0.0.0/0", onward.addr(m))
	z.AddRoute("::/0", onward.addr6(m))

	paths := make([]path, len(routeCases))
	sessions, groups := map[router][]string{}, map[router][]string{}
	for i, c := range routeCases {
		p := path{a: plain, m: m, z: z, onward: onward, base: 1000 + 10*i}
		if c.terse {
			p.a = terse
		}
		p.left, p.right = connect(p.a, m), connect(p.a, m)
		m.switchLabels(p.left.String(), p.right.String())
		p.name, p.fec = c.name, netip.MustParsePrefix(fmt.Sprintf("203.0.113.%d/32", 1+i))
		if c.ipv6 {
			p.fec = netip.MustParsePrefix(fmt.Sprintf("2001:db8:fec::%d/128", 1+i))
		}
		z.AddAddress("lo", p.fec.String())
		if c.group {
			p.name = p.fec.String()
			groups[p.a] = append(groups[p.a], fmt.Sprintf("mpls-fec: %q", p.fec))
		} else {
			sessions[p.a] = append(sessions[p.a], fmt.Sprintf("name: %s, fec: {ldp: %q}, verify-interval: 5%s", c.name, p.fec, c.more))
		}
		paths[i] = p
	}

	agents := map[router]*rig.Agent{z: z.StartAgent(config("mpls: {" + ownPrefixes + "}"))}
	for _, a := range []router{plain, terse} {
		back := connect(a, m)
		m.AddRoute(a.loopback()+"/32", back.addr(a))
		m.AddRoute(a.loopback6()+"/128", back.addr6(a))
		agents[a] = a.StartAgent(config(fmt.Sprintf("mpls: {ingress-session: %s, session-groups: {session-group: %s}}",
			entries(sessions[a]...), entries(groups[a]...))))
	}
	for i, c := range routeCases {
		inParallel(t, c.name, func(t *testing.T) {
			p := paths[i]
			p.t, p.agent = t, agents[p.a].Client
			p.a, p.m, p.z = p.a.in(t), m.in(t), z.in(t)
			c.run(p)
		})
	}
}

func followsMoves(p path) {
	p.pop(0, 1, 2)
	p.route("%s", p.hop(0, p.left))
	up := p.await(p.by(0, p.left))
	p.route("%s", p.hop(1, p.left))
	p.moved(up, p.by(1, p.left), func() { p.forget(0) })
	p.route("%s", p.hop(2, p.right))
	p.moved(up, p.by(2, p.right), func() { p.forget(1) })
	if up[0].DownCount != 0 {
		p.t.Errorf("the session has fallen: %+v", up[0])
	}
}

func followsMultipath(p path) {
	p.pop(0, 1)
	p.route("%s", p.hop(0, p.left))
	first := p.await(p.by(0, p.left))
	p.route("nexthop %s nexthop %s", p.hop(1, p.right), p.hop(0, p.left))
	if second := p.await(p.by(0, p.left), p.by(1, p.right))[1]; second.Name != p.name+"@2" {
		p.t.Errorf("the second session is named %q", second.Name)
	}

	p.forget(1)
	p.await(p.by(0, p.left), isBroken)
	p.pop(1)
	second := p.await(p.by(0, p.left), p.by(1, p.right))[1]

	// The session with the plain name joins the other on the next hop that is left.
	p.route("%s", p.hop(1, p.right))
	isOnTheRight := func(was rig.Session) condition {
		return func(s rig.Session) bool { return s.Name == was.Name && p.by(1, p.right)(s) }
	}
	p.await(isOnTheRight(first[0]), isOnTheRight(second))
	p.forget(0)
	p.holds(first[0], second)
}

// followsObjects changes next-hop objects, and never touches the route again.
func followsObjects(p path) {
	one, other, group := p.base, p.base+1, p.base+2
	nexthop := func(id int, is string) { p.a.sh("ip nexthop replace id %d %s", id, is) }
	p.pop(0, 1, 2)
	nexthop(one, p.hop(0, p.left))
	nexthop(other, p.hop(2, p.right))
	p.route("nhid %d", one)
	up := p.await(p.by(0, p.left))
	nexthop(one, p.hop(1, p.left))
	p.await(p.by(1, p.left))
	p.forget(0)

	nexthop(group, fmt.Sprintf("group %d/%d", one, other))
	p.route("nhid %d", group)
	p.await(p.by(1, p.left), p.by(2, p.right))
	p.a.sh("ip nexthop del id %d", other)
	p.moved(up, p.by(1, p.left), func() { p.forget(2) })

	// The kernel removes the group with its last member, and the route with that.
	p.a.sh("ip nexthop del id %d", one)
	p.await(isDown("no-route"))
}

func keepsToItsTable(p path) {
	p.pop(0, 1)
	p.route("%s", p.hop(0, p.left))
	p.route("table 1000 %s", p.hop(1, p.right))
	p.await(p.by(1, p.right))
	p.a.sh("ip route del %v table 1000", p.fec)
	p.await(isDown("no-route"))
}

// endsWithTheEgressLabel has no penultimate hop popping, and no binding at z.
func endsWithTheEgressLabel(p path) {
	last := p.base + 1
	p.m.sh("ip -M route add %d as %d via %s", p.base, last, p.toZ())
	p.z.sh("ip -M route add %d dev lo", last)
	p.route("%s", p.hop(0, p.left))
	isVerified := func(s rig.Session) bool { return p.by(0, p.left)(s) && s.Verification.ReturnCode == codeEgress }
	p.await(isVerified)

	// The packets still arrive, but z's kernel would now drop a customer's.
	p.z.sh("ip -M route del %d", last)
	p.await(isBroken)
	p.z.sh("ip -M route add %d dev lo", last)
	p.await(isVerified)
}

func saysWhatIsMissing(p path) {
	p.pop(0)
	p.m.AddRoute(p.fec.String(), p.onward.addr(p.z))
	p.await(isDown("no-route"))
	p.route("%s", p.hop(0, p.left))
	p.await(p.by(0, p.left))

	p.route("via %s", p.via(p.left))
	p.a.reaches(p.fec.Addr().String())
	p.stays(isDown("no-label"))

	p.route("%s", p.hop(0, p.left))
	p.await(p.by(0, p.left))
	p.a.sh("ip route del %v", p.fec)
	p.await(isDown("no-route"))
}

func outlivesItsInterface(p path) {
	p.pop(0)
	p.route("%s", p.hop(0, p.left))
	p.await(p.by(0, p.left))

	// The kernel does not announce the IPv4 routes that go with an interface.
	p.a.sh("ip link del %v", p.left)
	p.await(isDown("no-route"))
	p.left.plug(p.a, p.m)
	p.m.switchLabels(p.left.String())
	p.route("%s", p.hop(0, p.left))
	p.await(p.by(0, p.left))

	renamed := newLink()
	p.a.sh("ip link set %v down; ip link set %[1]v name %v; ip link set %[2]v up", p.left, renamed)
	p.route("encap mpls %d via %s", p.base, p.via(p.left))
	p.await(isUpBy(fmt.Sprint(p.base), renamed, p.via(p.left)))
}

func followsItsNeighbour(p path) {
	// By default the kernel trusts a neighbour's address for up to 50 s.
	p.a.Sysctl(fmt.Sprintf("net/ipv4/neigh/%v/base_reachable_time_ms", p.left), "3000")
	p.a.Sysctl(fmt.Sprintf("net/ipv4/neigh/%v/delay_first_probe_time", p.left), "1")
	p.pop(0)
	p.route("%s", p.hop(0, p.left))
	up := p.await(p.by(0, p.left))

	// The neighbour is forgotten, and then announces another address.
	p.a.sh("ip neighbour flush dev %v", p.left)
	p.m.Sysctl(fmt.Sprintf("net/ipv4/conf/%v/arp_notify", p.left), "1")
	p.holds(up...)
	p.m.sh("ip link set %v address 02:00:00:00:00:01", p.left)
	p.holds(up...)

	// It changes again without a word. The answers come by another link, so only
	// the agent's own use of the neighbour can make the kernel ask again.
	p.m.Sysctl(fmt.Sprintf("net/ipv4/conf/%v/arp_notify", p.left), "0")
	p.m.sh("ip link set %v address 02:00:00:00:00:02", p.left)
	p.await(steadily(p.by(0, p.left)))
}
