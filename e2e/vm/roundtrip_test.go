//go:build interop && linux

package vm

import (
	"fmt"
	"syscall"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// The routers are a - b - c, and check reverse paths strictly. Only a and c have agents, and the loops need none on c.
func TestInitiatorsAndLoopsOverLinuxLabels(t *testing.T) {
	t.Parallel()
	a, b, c := newRouter(t, "a", 1), newRouter(t, "b", 2), newRouter(t, "c", 3)
	ab, bc := connect(a, b), connect(b, c)
	a.switchLabels(ab.String())
	b.switchLabels(ab.String(), bc.String())
	c.switchLabels(bc.String())
	for _, r := range []router{a, b, c} {
		r.Sysctl("net/ipv4/conf/all/rp_filter", "1")
	}
	a.sh("ip route add %s via %s; ip route add %s encap mpls 103 via %[2]s; ip -M route add 201 dev lo", b.loopback(), ab.addr(b), c.loopback())
	b.sh("ip route add %s via %s; ip route add %s via %s", a.loopback(), ab.addr(a), c.loopback(), bc.addr(c))
	b.sh("ip -M route add 103 via inet %s; ip -M route add 101 via inet %s; ip -M route add 301 as 201 via inet %[2]s", bc.addr(c), ab.addr(a))
	c.sh("ip route add %s encap mpls 101 via %s src %s; ip -M route add 301 as 301 via inet %[2]s", a.loopback(), bc.addr(b), c.loopback())
	c.sh("ip -M route add 302 as 101 via inet %s", bc.addr(b))

	toB, toC := fmt.Sprintf("fec: {ldp: %s/32}", b.loopback()), fmt.Sprintf("fec: {ldp: %s/32}", c.loopback())
	reflector := c.StartAgent(config("reflector: {discriminators: [3221225987]}"), "--lease", "5m")
	agent := a.StartAgent(config(fmt.Sprintf("mpls: {sbfd-session: %s, loop-session: %s}", entries("name: seamless, "+toC),
		entries("name: routed, "+toC, "name: labelled, return-labels: 301, "+toC, "name: neighbour, "+toB, "name: popped, return-labels: 302, "+toC))))
	named := func(name string) watched { return watched{t, agent.Client, name} }
	var all []rig.Session
	for _, name := range []string{"seamless", "routed", "labelled", "neighbour", "popped"} {
		all = append(all, named(name).await(isUpInKernel)...)
	}
	rig.Eventually(t, func() error {
		var state rig.AgentState
		if err := reflector.Read("/agent", &state); err != nil || state.Reflector.InitiatorsInKernel != 1 {
			return fmt.Errorf("the reflector is still %+v (%w)", state.Reflector, err)
		}
		return nil
	})
	reflector.Signal(syscall.SIGSTOP)
	holdAll(t, agent.Client, all)
	reflector.Signal(syscall.SIGCONT)

	t.Log("b hides its hops, so one healthy loop comes back with a TTL of 254")
	b.Sysctl("net/mpls/ip_ttl_propagate", "0")
	named("popped").await(func(s rig.Session) bool { return s.ArrivalTTL == 254 })
	holdAll(t, agent.Client, all)
	b.Sysctl("net/mpls/ip_ttl_propagate", "1")

	t.Log("b ends the LSP, and sends the loop's packets back")
	b.sh("ip -M route replace 103 via inet %s", ab.addr(a))
	named("routed").await(isDown("short-circuit"))
	named("seamless").await(isDown("timeout"))

	t.Log("a loses its label, and b routes the loop's packets back")
	a.sh("ip route replace %s via %s", c.loopback(), ab.addr(b))
	named("routed").await(isDown("no-label"))
	named("neighbour").holds(all[3])
}

// The routers are a - b - c - d - e, and only a has an agent. Its LSP to e comes to end at c.
func TestALoopOverLinuxLabelsFindsAShortCircuitBeyondTheFirstHop(t *testing.T) {
	t.Parallel()
	a, b, c, d, e := newRouter(t, "a", 1), newRouter(t, "b", 2), newRouter(t, "c", 3), newRouter(t, "d", 4), newRouter(t, "e", 5)
	ab, bc, cd, de := connect(a, b), connect(b, c), connect(c, d), connect(d, e)
	b.switchLabels(ab.String())
	c.switchLabels(bc.String())
	d.switchLabels(cd.String())
	const routes = "ip route add %s via %s; ip route add %s via %s"
	for _, hop := range []struct {
		before, r, after router
		in, out          link
	}{{a, b, c, ab, bc}, {b, c, d, bc, cd}, {c, d, e, cd, de}} {
		hop.r.sh(routes+"; "+routes,
			a.loopback(), hop.in.addr(hop.before), e.loopback(), hop.out.addr(hop.after),
			a.loopback6(), hop.in.addr6(hop.before), e.loopback6(), hop.out.addr6(hop.after))
	}
	a.sh("ip route add %s encap mpls 105 via %s; ip route add %s encap mpls 105 via %s", e.loopback(), ab.addr(b), e.loopback6(), ab.addr6(b))
	b.sh("ip -M route add 105 as 105 via inet %s", bc.addr(c))
	c.sh("ip -M route add 105 as 105 via inet %s", cd.addr(d))
	d.sh("ip -M route add 105 via inet %s", de.addr(e))
	e.sh(routes, a.loopback(), de.addr(d), a.loopback6(), de.addr6(d))

	agent := a.StartAgent(config(fmt.Sprintf("mpls: {loop-session: %s}", entries(
		fmt.Sprintf("name: four, source-addr: %s, fec: {ldp: %s/32}", a.loopback(), e.loopback()),
		fmt.Sprintf("name: six, source-addr: %q, fec: {ldp: '%s/128'}", a.loopback6(), e.loopback6())))))
	four, six := watched{t, agent.Client, "four"}, watched{t, agent.Client, "six"}
	for _, mode := range []struct {
		propagate  string
		arrivalTTL uint8
	}{{"0", 250}, {"1", 121}} {
		t.Logf("ip_ttl_propagate is %s", mode.propagate)
		for _, r := range []router{b, c, d} {
			r.Sysctl("net/mpls/ip_ttl_propagate", mode.propagate)
		}
		isHealthy := func(s rig.Session) bool { return isUpInKernel(s) && s.ArrivalTTL == mode.arrivalTTL }
		six.await(isHealthy)
		four.stays(isHealthy)
		c.sh("ip -M route replace 105 dev lo")
		t.Log(four.await(isDown("short-circuit"))[0].Detail)
		t.Log(six.await(isDown("short-circuit"))[0].Detail)
		c.sh("ip -M route replace 105 as 105 via inet %s", cd.addr(d))
		four.await(isHealthy)
		six.await(isHealthy)
	}
}
