//go:build interop && linux

package interop

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// longLease outlasts a test, so that nothing but the test ends the kernel's sending.
const longLease = "10m"

func startInKernel(t *testing.T, r router, c config, lease string) agent {
	t.Helper()
	return agent{r.StartAgent(c.String(), "--packet-path", "kernel", "--lease", lease), t}
}

// startWitness runs an agent that sees each packet itself.
func startWitness(t *testing.T, r router, c config) agent {
	t.Helper()
	return agent{r.StartAgent(c.String(), "--packet-path", "sockets"), t}
}

func upInKernel(s rig.Session) bool {
	return s.State == "up" && s.PacketPath == "kernel" && s.PacketPathDetail == ""
}

func upOnSockets(why string) condition {
	return func(s rig.Session) bool {
		return s.State == "up" && s.PacketPath == "sockets" && strings.Contains(s.PacketPathDetail, why)
	}
}

// settled is true once a session has left the slow timers that it starts with.
func settled(s rig.Session) bool {
	return s.State == "up" && (s.Kind == "multipoint-head" || s.Timers.Detection == multiplier*300_000)
}

// heardNothing is true of a session whose peer fell silent. A head cannot tell.
func heardNothing(s rig.Session) bool {
	return s.Kind == "multipoint-head" || s.State == "down" && s.Diagnostic == "control-expiry"
}

// site is an agent on the kernel path, with a session of every kind and in each role
// with a witness. The other branch of its trees leads to a second witness.
type site struct {
	*pair
	t                   *testing.T
	agent, peer, branch agent
	// The sessions of each, as they were when all had settled.
	atAgent, atPeer, atBranch []rig.Session
}

// siteSessions is how many sessions everything gives: 2 single-hop, 2 multihop,
// 2 authenticated, 12 LSP ends, the pseudowires, 4 heads and 4 tails.
var siteSessions = 26 + len(samples)

// numbered is the ith tree of a root.
func (tr tree) numbered(i int, root router) string {
	return fmt.Sprintf("name: %s%d, fec: {root: %q, mldp: {lsp-id: %[2]d}}", root.Name, i, root.loopback(tr.family))
}

func tailsOf(root router) (tails []string) {
	for i, tr := range trees {
		tails = append(tails, join(tr.numbered(i, root), fmt.Sprint("labels: ", 5000+i), fmt.Sprint("active: ", i%2 == 0)))
	}
	return tails
}

// everything is the config of either end. The trees also branch to the next hops given.
func everything(near, far router, branches ...string) config {
	c := config{tails: tailsOf(far)}
	for i, f := range families {
		c.singleHop = append(c.singleHop, singleHop("eth0", far.onLink(f)))
		c.multihop = append(c.multihop, multihop(near.loopback(f), far.loopback(f)))

		// Each LSP has a tunnel id of its own.
		fec := func(id int, from, to router) string {
			return fmt.Sprintf("fec: {rsvp: {sender: %q, endpoint: %q, tunnel-id: %d, lsp-id: 1}}", from.loopback(f), to.loopback(f), id)
		}
		onLink := member("next-hop", far.onLink(f))
		for id, l := range []struct{ name, ingress, binding string }{
			{"routed", onLink, ""},
			{"directed", join(onLink, fmt.Sprintf("reverse-path: [{preference: 1, %s}]", fec(0, far, near))), ""},
			{"in-udp", join(member("next-hop", far.loopback(f)), "mpls-in-udp: true"), "mpls-in-udp: true"},
		} {
			both := fmt.Sprintf("name: %s-%v, labels: %d, source-addr: %q, %s", l.name, f, 4000+10*i+id, near.loopback(f), timers)
			c.ingress = append(c.ingress, join(both, fec(id, near, far), l.ingress))
			c.bindings = append(c.bindings, join(both, fec(id, far, near), l.binding))
		}
	}
	for _, auth := range []authType{authTypes[0], authTypes[3]} {
		c.singleHop = append(c.singleHop, singleHop(auth.link(), auth.address(far), auth.use()))
		c.keyChains = append(c.keyChains, auth.chain(oldKey))
	}
	for i, v := range samples {
		v.number = i + 1
		c.pseudowires = append(c.pseudowires, v.entry(near, far))
	}
	for i, tr := range trees {
		var entries []string
		for _, hop := range append([]string{far.onLink(tr.family)}, branches...) {
			entries = append(entries, fmt.Sprintf("name: %q, next-hop: %[1]q, labels: %d", hop, 5000+i))
		}
		c.heads = append(c.heads, join(tr.numbered(i, near), "branch: "+list(entries), "bootstrap-interval: 1",
			fmt.Sprintf("desired-min-tx-interval: 300000, local-multiplier: %d, active-tails: %t", multiplier, i%2 == 0),
			"encapsulation: "+map[string]string{"udp": "ip-udp", "ach": "gach"}[tr.carriage]))
	}
	return c
}

const branchHop = "198.18.100.3"

// newSite returns once every session of the agent is in the kernel.
func newSite(t *testing.T, lease string) *site {
	t.Helper()
	p, y := newTriangle(t), router{rig.NewNode(t, "y"), 3}
	p.addKeyedLinks(authTypes[0], authTypes[3])
	rig.Connect(p.a.Node, "eth1", y.Node, "eth1")
	p.a.AddAddress("eth1", "198.18.100.1/24")
	y.AddAddress("eth1", branchHop+"/24")
	y.AddAddress("lo", y.prefix(ipv4), y.prefix(ipv6))

	s := &site{pair: p, t: t}
	s.peer, s.branch = startWitness(t, p.z, everything(p.z, p.a)), startWitness(t, y, config{tails: tailsOf(p.a)})
	s.agent = startInKernel(t, p.a, everything(p.a, p.z, branchHop), lease)
	s.settle()
	return s
}

func (s *site) settle() {
	s.t.Helper()
	s.atPeer, s.atBranch = s.peer.await(siteSessions, settled), s.branch.await(len(trees), settled)
	s.atAgent = s.agent.await(siteSessions, func(s rig.Session) bool { return settled(s) && upInKernel(s) })
}

// unnoticed checks that the witnesses get so many more packets of each session, and see no change.
func (s *site) unnoticed(packets int) {
	s.t.Helper()
	s.peer.holdsFor(packets, s.atPeer)
	s.branch.holdsFor(0, s.atBranch)
}

// undisturbed is unnoticed for a detection time, and the same at the agent.
func (s *site) undisturbed() {
	s.t.Helper()
	s.unnoticed(multiplier + 1)
	s.agent.holdsFor(0, s.atAgent)
}

// awaitAll waits until all of an agent's sessions but those that the others' failures
// made meet a condition.
func (a agent) awaitAll(c condition) {
	a.t.Helper()
	a.Await(func() error {
		sessions := slices.DeleteFunc(a.Sessions(), func(s rig.Session) bool { return s.Kind == "multipoint-client" })
		if len(sessions) == 0 {
			return fmt.Errorf("%v has no sessions", a)
		}
		if amiss := slices.DeleteFunc(sessions, c); len(amiss) > 0 {
			return fmt.Errorf("%d sessions are still like %+v", len(amiss), amiss[0])
		}
		return nil
	})
}

// iproute2 runs a command line of ip or tc.
func (r router) iproute2(t *testing.T, command string) {
	t.Helper()
	words := strings.Fields(command)
	_, err := r.Run(r.Command(rig.Tool(t, words[0], "iproute2"), words[1:]...))
	rig.Check(t, err)
}
