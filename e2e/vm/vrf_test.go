//go:build interop && linux

package vm

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// In each VRF a router has the same addresses on the VRF's own interface, as VRFs may.
func (r router) inVRF() string  { return fmt.Sprint("203.0.113.", r.number) }
func (r router) inVRF6() string { return fmt.Sprint("2001:db8:f::", r.number) }

// joinVRF makes a VRF with one link, and routes to the far router's addresses in it. Those
// of IPv4 have no label, and those of IPv6 one that the far router pops.
func (r router) joinVRF(name string, table int, l link, far router) {
	r.t.Helper()
	r.sh("ip link add %s up type vrf table %d; ip link set %v master %[1]s", name, table, l)
	r.sh("ip address flush %v", l)
	l.number(r)
	r.AddAddress(name, r.inVRF()+"/32", r.inVRF6()+"/128")
	r.switchLabels(l.String())
	r.sh("ip -M route replace %d dev %s", 1000+table, name)
	r.sh("ip route add %s via %s vrf %s", far.inVRF(), l.addr(far), name)
	r.sh("ip route add %s encap mpls %d via %s vrf %s", far.inVRF6(), 1000+table, l.addr6(far), name)
}

func because(reason, words string) condition {
	return func(s rig.Session) bool { return isDown(reason)(s) && strings.Contains(s.Detail, words) }
}

func TestSessionsInVRFs(t *testing.T) {
	t.Parallel()
	a, z := newRouter(t, "a", 1), newRouter(t, "z", 2)
	red, green, blue, late := connect(a, z), connect(a, z), connect(a, z), newLink()
	a.joinVRF("red", 10, red, z)
	z.joinVRF("red", 10, red, a)
	a.joinVRF("green", 20, green, z)
	z.joinVRF("green", 20, green, a)
	a.sh("ip address add 203.0.113.101/32 dev green; ip route add 203.0.113.102 via %s vrf green", green.addr(z))
	z.sh("ip address add 203.0.113.102/32 dev green; ip route add 203.0.113.101 via %s vrf green", green.addr(a))

	agentOf := func(near, far router, inRed, unnamed, inBlue []string) *rig.Agent {
		multihop := func(from, to string) string {
			return fmt.Sprintf("source-addr: %q, dest-addr: %q, rx-ttl: 250", from, to)
		}
		groups := func(all ...string) string { return "ip-mh: {session-groups: {session-group: " + entries(all...) + "}}" }
		oneHop := func(l link) string {
			return "ip-sh: {sessions: {session: " + entries(
				fmt.Sprintf("interface: %v, dest-addr: %s", l, l.addr(far)), fmt.Sprintf("interface: %v, dest-addr: %q", l, l.addr6(far))) + "}}"
		}
		l2tp := fmt.Sprintf("name: l2tp, l2tp: {local-addr: %s, remote-addr: %s, in-session-id: %d, out-session-id: %d}",
			near.inVRF(), far.inVRF(), near.number, far.number)
		return near.StartAgent(instances(
			instance("red", "vrf: red", oneHop(red), "vccv: {pseudowire: "+entries(l2tp)+"}", "mpls: {ingress-session: "+entries(inRed...)+"}",
				groups(multihop(near.inVRF(), far.inVRF()), multihop(near.inVRF6(), far.inVRF6()))),
			instance("unnamed", oneHop(green), "mpls: {"+ownPrefixes+", ingress-session: "+entries(unnamed...)+"}",
				groups(multihop(fmt.Sprint("203.0.113.10", near.number), fmt.Sprint("203.0.113.10", far.number)))),
			instance("blue", "vrf: blue", groups(multihop(near.inVRF(), far.inVRF())), "mpls: {ingress-session: "+entries(inBlue...)+"}"),
		))
	}
	fec, fec6 := fmt.Sprintf("fec: {ldp: %s/32}", z.inVRF()), fmt.Sprintf(`fec: {ldp: "%s/128"}`, z.inVRF6())
	agentOf(z, a, nil, nil, nil)
	agent := agentOf(a, z, []string{"name: red, " + fec, "name: red6, " + fec6}, []string{
		"name: by-table, table: 20, " + fec,
		fmt.Sprintf("name: by-interface, interface: %v, %s", green, fec6),
		fmt.Sprintf("name: by-next-hop, labels: 1020, next-hop: %s, %s", green.addr(z), fec),
		fmt.Sprintf("name: other-vrfs-fec, labels: implicit-null, next-hop: %s, fec: {ldp: %s/32}", green.addr(z), z.loopback()),
		fmt.Sprintf("name: other-vrfs-label, labels: 1010, next-hop: %s, %s", green.addr(z), fec),
		fmt.Sprintf("name: late-interface, interface: %v, fec: {ldp: %s/32}", late, z.loopback()),
	}, []string{"name: blue, " + fec})
	session := func(name string) watched { return watched{t, agent.Client, name} }
	multihop := z.inVRF() + " from " + a.inVRF()

	up := map[string][]rig.Session{}
	for _, name := range []string{
		"red", "red6", "l2tp", multihop + " in red", z.inVRF6() + " from " + a.inVRF6() + " in red",
		fmt.Sprint(red.addr(z), " on ", red), fmt.Sprint(red.addr6(z), " on ", red), fmt.Sprint(green.addr(z), " on ", green),
		"by-table", "by-interface", "by-next-hop", "203.0.113.102 from 203.0.113.101",
	} {
		up[name] = session(name).await(isUpInKernel)
	}
	if from := up["red"][0].LocalAddress; from != a.inVRF() {
		t.Errorf("an LSP in a VRF sends from %s", from)
	}
	for _, name := range []string{"red", "red6", "by-table"} {
		if out, err := agent.CLI("ping", name, "--count", "1", "--timeout", "20s"); err != nil {
			t.Errorf("ping %s: %v\n%s", name, err, out)
		}
	}
	session("other-vrfs-fec").await(because("bootstrap-failed", "code 4"))
	session("other-vrfs-label").await(because("bootstrap-failed", "code 10"))

	session("late-interface").await(because("cannot-send", fmt.Sprintf("interface %q does not exist", late)))
	late.plug(a, z)
	a.AddRoute(z.loopback()+"/32", late.addr(z))
	z.AddRoute(a.loopback()+"/32", late.addr(a))
	session("late-interface").await(isUpInKernel)

	for range 2 {
		session("blue").await(because("cannot-send", `VRF "blue" does not exist`))
		session(multihop + " in blue").await(because("cannot-send", `VRF "blue" does not exist`))
		a.joinVRF("blue", 30, blue, z)
		z.joinVRF("blue", 30, blue, a)
		session("blue").await(isUpInKernel)
		session(multihop + " in blue").await(isUpInKernel)
		a.sh("ip link del blue; ip route flush table 30; ip -6 route flush table 30")
		z.sh("ip link del blue; ip route flush table 30; ip -6 route flush table 30")
	}
	for name, was := range up {
		session(name).holds(was...)
	}
}

func TestTheSourceOfALabelIsReadFromTheLabelTable(t *testing.T) {
	t.Parallel()
	a, z := newRouter(t, "a", 1), newRouter(t, "z", 2)
	l := connect(a, z)
	a.switchLabels()
	z.switchLabels(l.String())
	z.sh("ip -M route add 100 dev lo; ip route add %s via %s", a.loopback(), l.addr(a))
	a.sh("ip route add %s encap mpls 100 via %s", z.loopback(), l.addr(z))
	z.StartAgent(config("mpls: {" + ownPrefixes + "}"))
	agent := a.StartAgent(config("mpls: {ingress-session: " + entries(fmt.Sprintf("name: sr, fec: {sr-prefix: {prefix: %s/32}}", z.loopback())) + "}"))

	shows := func(result, words string) {
		t.Helper()
		rig.Eventually(t, func() error {
			var state struct {
				Verification struct{ Result, Detail string }
			}
			rig.Check(t, agent.Read("/sessions/session[kind=lsp-ingress][name=sr][node=a]", &state))
			if v := state.Verification; v.Result != result || !strings.Contains(v.Detail, words) || (v.Detail == "") != (words == "") {
				return fmt.Errorf("the verification is %+v", v)
			}
			return nil
		})
	}
	watched{t, agent.Client, "sr"}.await(isUp)
	shows("verified", "does not tell")
	a.sh("ip -M route add 200 as 100 via inet %s proto ldp", l.addr(z))
	shows("mismatch", "label 100 comes from LDP")
	a.sh("ip -M route replace 200 as 100 via inet %s proto ospf", l.addr(z))
	shows("verified", "")
	a.sh("ip -M route del 200")
	shows("verified", "does not tell")
}
