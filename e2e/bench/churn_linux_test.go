//go:build bench

package bench

import (
	"flag"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

var churnFor = flag.Duration("churn", 20*time.Second, "how long each sort of unrelated change is kept up")

// The router that BenchmarkUnrelatedChanges measures.
const (
	routerInterfaces = 500
	routerNeighbours = 10_000
	// The kinds are single hop, multihop, LSP ingresses and LSP egresses.
	kinds       = 4
	mostPerKind = 250
	changeEvery = 100 * time.Millisecond
)

// BenchmarkUnrelatedChanges measures what an agent spends on changes to its router that no session depends on.
func BenchmarkUnrelatedChanges(b *testing.B) {
	for _, perKind := range []int{5, mostPerKind} {
		b.Run(fmt.Sprint(kinds*perKind), func(b *testing.B) { unrelatedChanges(b, perKind) })
	}
}

func unrelatedChanges(b *testing.B, perKind int) {
	near, far := pair(b)
	populate(near, far)
	near.Script("ip link add spare up type veth peer name spare-peer; ip link set spare-peer up")
	peer := far.StartAgent(mixedSessions(2, 1, perKind))
	agent := near.StartAgent(mixedSessions(1, 2, perKind))
	awaitUp(b, peer, kinds*perKind)
	awaitUp(b, agent, kinds*perKind)
	time.Sleep(5 * time.Second) // The sessions move to the kernel.

	for _, change := range []struct{ name, do, undo string }{
		{"route", "route add 203.0.113.0/24 via 198.18.0.2", "route delete 203.0.113.0/24"},
		{"neighbour", "neighbour add 203.0.113.1 lladdr 02:00:00:00:00:01 dev spare", "neighbour delete 203.0.113.1 dev spare"},
		{"address", "address add 203.0.113.1/24 dev spare", "address delete 203.0.113.1/24 dev spare"},
		{"link", "link set spare down", "link set spare up"},
	} {
		b.Run(change.name, func(b *testing.B) {
			b.ReportMetric(0, "ns/op")
			falls := loggedFalls(agent)
			// The peer has the same sessions and no changes. The machine's own swings move both alike.
			own, peers := sharesOfACore(b, agent, peer, func() { keepChanging(b, near.For(b), change.do, change.undo) })
			fmt.Printf("%s: %.2f%% of a core with the changes, and its peer %.2f%% without\n", b.Name(), own, peers)
			report(b, own-peers, "%-of-a-core-for-changes", 1)
			report(b, float64(loggedFalls(agent)-falls), "flaps", 0)
		})
	}
}

// loopbackOf returns the address of a router, 1 or 2, for its ith multihop session.
func loopbackOf(router, i int) string { return fmt.Sprintf("198.19.%d.%d", router, i+1) }

// linkAddressOf returns the address of a router, 1 or 2, on its ith further link.
func linkAddressOf(router, i int) string { return fmt.Sprintf("10.%d.%d.%d", i/256, i%256, router) }

// populate joins two routers by many links, and gives the near one its neighbours. Those
// are permanent, and so are the sessions' own: the limit on the others is the machine's.
func populate(near, far *rig.Node) {
	for _, node := range []*rig.Node{near, far} {
		node.Sysctl("net/ipv6/conf/default/disable_ipv6", "1") // Its multicast neighbours would count against that limit.
	}
	for i := range routerInterfaces {
		rig.Connect(near, fmt.Sprint("link", i), far, fmt.Sprint("link", i))
	}
	nodes := map[int]*rig.Node{1: near, 2: far}
	for router, node := range nodes {
		var batch strings.Builder
		other := 3 - router
		for i := range routerInterfaces {
			_, mac := nodes[other].Interface(fmt.Sprint("link", i))
			fmt.Fprintf(&batch, "address add %s/24 dev link%d\n", linkAddressOf(router, i), i)
			fmt.Fprintf(&batch, "neighbour add %s lladdr %v dev link%d\n", linkAddressOf(other, i), mac, i)
			for host := 1; node == near && host < routerNeighbours/routerInterfaces; host++ {
				fmt.Fprintf(&batch, "neighbour add %s lladdr 02:00:00:00:01:%02x dev link%d\n", linkAddressOf(10+host, i), host, i)
			}
		}
		for i := range mostPerKind {
			fmt.Fprintf(&batch, "address add %s/32 dev lo\n", loopbackOf(router, i))
			fmt.Fprintf(&batch, "route add %s via %s\n", loopbackOf(other, i), linkAddressOf(other, mostPerKind+i))
		}
		node.Script("ip -batch %s", node.WriteFile("batch", batch.String()))
	}
}

// mixedSessions returns the config of a router, 1 or 2, with sessions at 3 x 300 ms to the other.
func mixedSessions(router, other, perKind int) string {
	const timers = "min-interval: 300000"
	var singleHop, multihop, ingresses, bindings strings.Builder
	for i := range perKind {
		lsp := func(from, to int) string {
			return fmt.Sprintf("name: lsp%d-%d, %s, labels: %d, source-addr: %s, fec: {rsvp: {sender: %s, endpoint: %s, tunnel-id: 1, lsp-id: 1}}",
				from, i, timers, 16000+i, loopbackOf(router, i), loopbackOf(from, i), loopbackOf(to, i))
		}
		fmt.Fprintf(&singleHop, "{interface: link%d, dest-addr: %s, %s},\n", i, linkAddressOf(other, i), timers)
		fmt.Fprintf(&multihop, "{source-addr: %s, dest-addr: %s, rx-ttl: 254, %s},\n", loopbackOf(router, i), loopbackOf(other, i), timers)
		fmt.Fprintf(&ingresses, "{%s, next-hop: %s},\n", lsp(router, other), linkAddressOf(other, i))
		fmt.Fprintf(&bindings, "{%s},\n", lsp(other, router))
	}
	return instance(fmt.Sprintf("ip-sh: {sessions: {session: [%s]}}, ip-mh: {session-groups: {session-group: [%s]}}, mpls: {ingress-session: [%s], egress-binding: [%s]}",
		&singleHop, &multihop, &ingresses, &bindings))
}

// keepChanging gives one ip process the two commands in turn.
func keepChanging(b *testing.B, node *rig.Node, do, undo string) {
	cmd := node.Command(rig.Tool(b, "ip", "iproute2"), "-batch", "-")
	commands, err := cmd.StdinPipe()
	rig.Check(b, err)
	ip := node.Start(cmd)
	tick := time.NewTicker(changeEvery)
	defer tick.Stop()
	for range *churnFor / changeEvery / 2 {
		for _, command := range []string{do, undo} {
			_, err := io.WriteString(commands, command+"\n")
			rig.Check(b, err)
			<-tick.C
		}
	}
	rig.Check(b, commands.Close())
	if code := ip.Wait(); code != 0 {
		b.Fatalf("%v ended with exit status %d", ip, code)
	}
}

// sharesOfACore returns the percentages that two agents' processes use while a function runs.
func sharesOfACore(b *testing.B, one, other *rig.Agent, during func()) (float64, float64) {
	began, ones, others := time.Now(), processTime(b, one.PID()), processTime(b, other.PID())
	during()
	percent := func(used time.Duration) float64 { return 100 * used.Seconds() / time.Since(began).Seconds() }
	return percent(processTime(b, one.PID()) - ones), percent(processTime(b, other.PID()) - others)
}
