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

	toB, toC := fmt.Sprintf("fec: {ldp: %s/32}", b.loopback()), fmt.Sprintf("fec: {ldp: %s/32}", c.loopback())
	reflector := c.StartAgent(config("reflector: {discriminators: [3221225987]}"), "--lease", "5m")
	agent := a.StartAgent(config(fmt.Sprintf("mpls: {sbfd-session: %s, loop-session: %s}", entries("name: seamless, "+toC),
		entries("name: routed, "+toC, "name: labelled, return-labels: 301, "+toC, "name: neighbour, "+toB))))
	named := func(name string) watched { return watched{t, agent.Client, name} }
	var all []rig.Session
	for _, name := range []string{"seamless", "routed", "labelled", "neighbour"} {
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

	t.Log("b ends the LSP, and sends the loop's packets back")
	b.sh("ip -M route replace 103 via inet %s", ab.addr(a))
	named("routed").await(isDown("short-circuit"))
	named("seamless").await(isDown("timeout"))

	t.Log("a loses its label, and b routes the loop's packets back")
	a.sh("ip route replace %s via %s", c.loopback(), ab.addr(b))
	named("routed").await(isDown("no-label"))
	named("neighbour").holds(all[3])
}
