package twins

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// family is an IP version.
type family int

const (
	ipv4 family = 4
	ipv6 family = 6
)

var families = []family{ipv4, ipv6}

func (f family) pick(v4, v6 string) string {
	if f == ipv4 {
		return v4
	}
	return v6
}

// router is one of a network's two. Its addresses all end in its number.
type router int

const (
	routerA router = 1
	routerZ router = 2
)

var routers = []router{routerA, routerZ}

func (r router) String() string { return map[router]string{routerA: "a", routerZ: "z"}[r] }
func (r router) peer() router   { return routerA + routerZ - r }

func (r router) loopback(f family) string {
	return fmt.Sprintf(f.pick("192.0.2.%d", "2001:db8::%d"), r)
}

// routedLink is the link of its routes to the peer's loopback. The two routers use
// different ones, so that a reverse path filter has something to drop.
func (r router) routedLink() link { return link(r) }

// link joins the two routers. Its interface has the same name at both ends.
type link int

const (
	// directLink carries the single-hop sessions and all labelled packets.
	directLink link = 0
	// clockLink carries the clock's session, and no fault touches it.
	clockLink link = 3
)

// faultyLinks are those that faults may touch.
var faultyLinks = []link{directLink, routerA.routedLink(), routerZ.routedLink()}

func (l link) String() string { return fmt.Sprint("eth", int(l)) }

func (l link) host(f family, number int) string {
	return fmt.Sprintf(f.pick("198.18.%d.%d", "2001:db8:10%d::%d"), l, number)
}

func (l link) address(r router, f family) string { return l.host(f, int(r)) }
func (l link) prefix(r router, f family) string  { return l.address(r, f) + f.pick("/24", "/64") }
func (l link) mac(r router) string               { return fmt.Sprintf("02:00:00:00:%02d:%02d", l, r) }

// configure returns the commands that give an interface its addresses and routes.
func (l link) configure(r router, families ...family) string {
	var commands []string
	for _, f := range families {
		commands = append(commands, fmt.Sprintf("ip address replace %s dev %v%s", l.prefix(r, f), l, f.pick("", " nodad")))
		if l == r.routedLink() {
			commands = append(commands, routeToPeer(r, f, l))
		}
	}
	return strings.Join(commands, "; ")
}

func routeToPeer(r router, f family, l link) string {
	return fmt.Sprintf("ip route replace %s via %s", r.peer().loopback(f), l.address(r.peer(), f))
}

// nobody is a hardware address that no interface has.
const nobody = "02:00:00:00:99:99"

// deadEndTable routes everything to nobody, so packets are lost without an error.
const deadEndTable = 100

// clockName names the pseudowire whose packets measure time. It uses neither IP nor a faulty link.
const clockName = "clock"

// sessionEnds is how many the two routers have together, without the clock's.
const sessionEnds = 2 * 10

const multiplier = 5

// agentConfig has, in each family, a single-hop and a multihop session, and an LSP each
// way with routed answers. It also has a pseudowire over MPLS and one over L2TPv3.
func agentConfig(near router, interval time.Duration) string {
	far := near.peer()
	entry := func(format string, args ...any) string {
		return fmt.Sprintf("\n  {%s, local-multiplier: %d, min-interval: %d},", fmt.Sprintf(format, args...), multiplier, interval.Microseconds())
	}
	var singleHop, multihop, ingress, bindings string
	for _, f := range families {
		lsp := func(from, to router) string {
			return fmt.Sprintf("name: %v-%v-ipv%d, labels: 10%[3]d, source-addr: %q, fec: {rsvp: {sender: %q, endpoint: %q, tunnel-id: 1, lsp-id: 1}}",
				from, to, f, near.loopback(f), from.loopback(f), to.loopback(f))
		}
		singleHop += entry("interface: %v, dest-addr: %q", directLink, directLink.address(far, f))
		multihop += entry("source-addr: %q, dest-addr: %q, rx-ttl: 250", near.loopback(f), far.loopback(f))
		ingress += entry("%s, next-hop: %q", lsp(near, far), directLink.address(far, f))
		bindings += entry("%s", lsp(far, near))
	}
	const overMPLS = "name: %s, mpls: {in-label: %d, out-label: %[2]d, next-hop: %q}"
	pseudowires := entry(overMPLS, clockName, 200, clockLink.address(far, ipv4)) +
		entry(overMPLS, "mpls", 201, directLink.address(far, ipv4)) +
		entry("name: l2tp, l2tp: {local-addr: %s, remote-addr: %s, in-session-id: 1, out-session-id: 1}", near.loopback(ipv4), far.loopback(ipv4))
	return fmt.Sprintf(`routing: {control-plane-protocols: {control-plane-protocol: [{type: bfdv1, name: main, bfd: {
		ip-sh: {sessions: {session: [%s]}}, ip-mh: {session-groups: {session-group: [%s]}},
		mpls: {ingress-session: [%s], egress-binding: [%s]}, vccv: {pseudowire: [%s]}}}]}}`,
		singleHop, multihop, ingress, bindings, pseudowires)
}

// network is one of the twins.
type network struct {
	nodes  map[router]*rig.Node
	agents map[router]*rig.Agent
}

func newNetwork(t *testing.T, packetPath string, interval time.Duration) *network {
	t.Helper()
	n := &network{nodes: map[router]*rig.Node{}, agents: map[router]*rig.Agent{}}
	for _, r := range routers {
		n.nodes[r] = rig.NewNode(t, fmt.Sprintf("%v-%s", r, packetPath))
		n.nodes[r].AddAddress("lo", r.loopback(ipv4)+"/32", r.loopback(ipv6)+"/128")
	}
	for l := range clockLink + 1 {
		rig.Connect(n.nodes[routerA], l.String(), n.nodes[routerZ], l.String())
		for r, node := range n.nodes {
			pinNeighbours(node, l)
			node.Script("ip link set %v address %s; %s", l, l.mac(r), l.configure(r, families...))
		}
	}
	for _, r := range routers {
		for _, f := range families {
			n.nodes[r].Script("ip neighbour add %s lladdr %s dev %v; ip -%d route add default via %[1]s table %[5]d",
				clockLink.host(f, 99), nobody, clockLink, f, deadEndTable)
		}
		n.nodes[r].Script("ip rule add preference 1 to %s lookup main", clockLink.address(r.peer(), ipv4)) // No fault's rule comes before it.
		n.agents[r] = n.nodes[r].StartAgent(agentConfig(r, interval), "--packet-path", packetPath)
	}
	return n
}

// pinNeighbours takes chance out of ARP and neighbour discovery. Linux would check a
// neighbour again after a random time, and ask from the source of whichever packet waits.
func pinNeighbours(node *rig.Node, l link) {
	const day = 24 * 60 * 60
	for _, f := range families {
		folder := fmt.Sprintf("net/ipv%d/neigh/%v/", f, l)
		node.Sysctl(folder+"base_reachable_time_ms", fmt.Sprint(day*1000))
		node.Sysctl(folder+"delay_first_probe_time", fmt.Sprint(day))
		node.Sysctl(folder+"gc_stale_time", fmt.Sprint(day))
		node.Sysctl(folder+"retrans_time_ms", "200")
	}
	node.Sysctl(fmt.Sprintf("net/ipv4/conf/%v/arp_announce", l), "2")
}

func (n *network) take(s step) {
	node := n.nodes[s.fault.router]
	node.Script("%s", s.commands())
	if s.fault.usesConntrack {
		node.FlushConntrack()
	}
}
