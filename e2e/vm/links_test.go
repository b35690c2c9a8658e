//go:build interop && linux

package vm

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// feature is a part of a test that shares two agents with the others, since an
// agent is slow to start on an emulated processor.
type feature struct {
	name string
	// The entries of the lists in the config of a, and for pseudowires of z too.
	ingress                  []string
	bindings                 []string // of z
	pseudowireA, pseudowireZ []string
	run                      func(t *testing.T, a, z *rig.Client)
}

func TestKernelTunnelsAndInterfaces(t *testing.T) {
	t.Parallel()
	a, z := newRouter(t, "a", 1), newRouter(t, "z", 2)
	features := []feature{l2tp(a, z, "udp", 10), l2tp(a, z, "ip", 20), srv6(a, z), vlan(a, z), bond(a, z)}
	var all feature
	for _, s := range features {
		all.ingress = append(all.ingress, s.ingress...)
		all.bindings = append(all.bindings, s.bindings...)
		all.pseudowireA = append(all.pseudowireA, s.pseudowireA...)
		all.pseudowireZ = append(all.pseudowireZ, s.pseudowireZ...)
	}
	agentZ := z.StartAgent(config("vccv: {pseudowire: "+entries(all.pseudowireZ...)+"}", "mpls: {egress-binding: "+entries(all.bindings...)+"}"))
	agentA := a.StartAgent(config("vccv: {pseudowire: "+entries(all.pseudowireA...)+"}", "mpls: {ingress-session: "+entries(all.ingress...)+"}"))
	for _, s := range features {
		inParallel(t, s.name, func(t *testing.T) { s.run(t, agentA.Client, agentZ.Client) })
	}
}

// l2tp has the pseudowire's session share its addresses, port, session IDs and
// cookies with the kernel's own static tunnel.
func l2tp(a, z router, encapsulation string, id int) feature {
	underlay, circuit := newLink(), newLink()
	wire := rig.NewWire(a.Node, underlay.String(), z.Node, underlay.String())
	underlay.number(a, z)
	name := "l2tp-" + encapsulation
	cookie := map[router]string{a: "0a:0b:0c:0d", z: "01:02:03:04:05:06:07:08"}
	end := func(near, far router) []string {
		ports, udp := "", ""
		if encapsulation == "udp" {
			ports, udp = "udp_sport 1701 udp_dport 1701", ", udp: {}"
		}
		near.sh("ip l2tp add tunnel tunnel_id %d peer_tunnel_id %[1]d encap %s local %s remote %s %s",
			id, encapsulation, underlay.addr(near), underlay.addr(far), ports)
		// In ip's terms, "cookie" is the one that is sent.
		near.sh("ip l2tp add session name %v tunnel_id %d session_id %d peer_session_id %d peer_cookie %s cookie %s l2spec_type default; ip link set %[1]v up",
			circuit, id, id+near.number, id+far.number, strings.ReplaceAll(cookie[near], ":", ""), strings.ReplaceAll(cookie[far], ":", ""))
		circuit.number(near)
		return []string{fmt.Sprintf("name: %s, l2tp: {local-addr: %s, remote-addr: %s, in-session-id: %d, out-session-id: %d, in-cookie: %q, out-cookie: %q%s}",
			name, underlay.addr(near), underlay.addr(far), id+near.number, id+far.number, cookie[near], cookie[far], udp)}
	}
	return feature{name: name, pseudowireA: end(a, z), pseudowireZ: end(z, a), run: func(t *testing.T, agentA, agentZ *rig.Client) {
		a, near, far := a.in(t), watched{t, agentA, name}, watched{t, agentZ, name}
		up := near.await(isUp)
		far.await(isUp)
		if out := a.sh("ping -n -c 5 -W 60 %s", circuit.addr(z)); !strings.Contains(out, "5 packets transmitted, 5 received") {
			t.Errorf("the customer's pings do not all cross:\n%s", out)
		}
		near.holds(up...)
		if s := far.await(isUp)[0]; s.Counters.Dropped != 0 {
			t.Errorf("the customer's frames reach the session: %+v", s)
		}

		wire.Cut()
		near.await(isDown("timeout"))
		far.await(isDown("timeout"))
		if out, err := a.try("ping -n -c 1 -W 1 %s", circuit.addr(z)); err == nil {
			t.Errorf("the customer's ping crosses the cut:\n%s", out)
		}
		wire.Heal()
		near.await(isUp)
		a.reaches(circuit.addr(z))
	}}
}

// srv6 has an LSP go straight from a to z, and its answers come back through an
// End behaviour of a third router's kernel. The route from z to a avoids that router.
func srv6(a, z router) feature {
	const segment = "2001:db8:5e9::1"
	middle := newRouter(a.t, "middle", 3)
	direct, toZ, toA := connect(a, z), connect(z, middle), connect(middle, a)
	a.Sysctl("net/ipv6/conf/all/seg6_enabled", "1")
	a.Sysctl(fmt.Sprintf("net/ipv6/conf/%v/seg6_enabled", toA), "1")
	z.AddRoute(segment+"/128", toZ.addr6(middle))
	z.AddRoute(a.loopback6()+"/128", direct.addr6(a))
	middle.AddRoute(a.loopback6()+"/128", toA.addr6(a))
	addEnd := fmt.Sprintf("ip -6 route add %s encap seg6local action End count dev %v", segment, toA)
	middle.sh("%s", addEnd)
	fec := fmt.Sprintf(`name: srv6, fec: {ldp: "%s/128"}, labels: 600`, z.loopback6())
	return feature{
		name: "srv6",
		ingress: []string{fmt.Sprintf("%s, next-hop: %q, source-addr: %q, reverse-path: [{preference: 1, segments: [%q, %[3]q]}]",
			fec, direct.addr6(z), a.loopback6(), segment)},
		bindings: []string{fec + ", allow-explicit: true"},
		run: func(t *testing.T, agent, _ *rig.Client) {
			middle, session := middle.in(t), watched{t, agent, "srv6"}
			isDirected := func(s rig.Session) bool { return isUp(s) && s.Reverse.Status == "in-use" }
			session.holds(session.await(isDirected)...)
			received := session.await(isDirected)[0].Counters.Received
			var routes []struct{ Stats64 struct{ Packets int } }
			out := middle.sh("ip -json -stats -6 route show %s", segment)
			rig.Check(t, json.Unmarshal([]byte(out), &routes))
			if len(routes) != 1 || routes[0].Stats64.Packets < received {
				t.Errorf("the End has not counted the %d packets that the session received: %s", received, out)
			}

			middle.sh("ip -6 route del %s", segment)
			session.await(isDown("timeout", "no-answer"))
			z.in(t).reaches(a.loopback6())
			middle.sh("%s", addEnd)
			session.await(isDirected)
		},
	}
}

// across returns a feature with an LSP of one hop along a link.
func across(name string, l link, a, z router, label int, run func(watched)) feature {
	l.number(a, z)
	fec := fmt.Sprintf("name: %s, fec: {ldp: %s/32}, labels: %d", name, l.addr(z), label)
	return feature{
		name: name, ingress: []string{fec + ", next-hop: " + l.addr(z)}, bindings: []string{fec},
		run: func(t *testing.T, agent, _ *rig.Client) { run(watched{t, agent, name}) },
	}
}

func vlan(a, z router) feature {
	trunk, tagged := connect(a, z), newLink()
	const add = "ip link add %v link %v up type vlan id %d"
	a.sh(add, tagged, trunk, 100)
	z.sh(add, tagged, trunk, 100)
	return across("vlan", tagged, a, z, 700, func(session watched) {
		z := z.in(session.t)
		session.holds(session.await(isUp)...)

		// The frames still reach z's trunk, and the way back is whole, but z is on
		// another VLAN.
		z.sh("ip link del %v", tagged)
		z.sh("ip route add %s via %s", tagged.addr(a), trunk.addr(a))
		z.sh(add, tagged, trunk, 200)
		tagged.number(z)
		session.await(isBroken)

		z.sh("ip link del %v; ip route del %s", tagged, tagged.addr(a))
		z.sh(add, tagged, trunk, 100)
		tagged.number(z)
		session.await(isUp)
	})
}

func bond(a, z router) feature {
	first, second, bundle := newLink(), newLink(), newLink()
	rig.Connect(a.Node, first.String(), z.Node, first.String())
	rig.Connect(a.Node, second.String(), z.Node, second.String())
	for _, r := range []router{a, z} {
		r.sh(`ip link add %v type bond mode active-backup miimon 100
			for member in %v %v; do ip link set $member down; ip link set $member master %[1]v; done
			ip link set %[1]v up type bond primary %[2]v`, bundle, first, second)
	}
	return across("bond", bundle, a, z, 800, func(session watched) {
		z := z.in(session.t)
		up := session.await(isUp)
		z.sh("ip link set %v down", first)
		session.holds(up...)
		z.sh("ip link set %v down", second)
		session.await(isDown("timeout", "cannot-send"))
		z.sh("ip link set %v up", first)
		session.await(isUp)
	})
}
