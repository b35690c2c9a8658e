//go:build bench

package bench

import (
	"cmp"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// BenchmarkScale gives BIRD, FRR and pathpulse the same multihop IP sessions, and then
// pathpulse LSPs and trees, beside loops that only send and receive.
func BenchmarkScale(b *testing.B) {
	var bare time.Duration
	b.Run("floor/packet", func(b *testing.B) { bare = floor(b, false) })
	b.Run("floor/udp", func(b *testing.B) { floor(b, true) })
	bird := slices.Concat(
		climb(b, "bird", multihop(birdIP), work{sessions: 100, interval: 10 * time.Millisecond}), // BIRD does best with few sessions.
		climb(b, "bird", multihop(birdIP), at50ms("", 1000, 2000, 4000)...))
	climb(b, "frr", multihop(frrIP), at50ms("", 500, 1000, 2000)...)
	ip := climb(b, "ip", multihop(pathpulseIP), at50ms(sockets, 1000, 6000, 10000)...)
	lsp := climb(b, "lsp", lsps, at50ms(sockets, 2000, 10000, 20000)...)
	climb(b, "tree", trees, at50ms(sockets, 4000)...)
	climb(b, "kernel-ip", multihop(pathpulseIP), at50ms(kernel, 6000)...)
	lent := climb(b, "kernel-lsp", lsps, append(at50ms(kernel, 10000), work{50000, 100 * time.Millisecond, kernel})...)
	climb(b, "kernel-tree", trees, at50ms(kernel, 4000)...)

	b.Run("ratios", func(b *testing.B) {
		b.ReportMetric(0, "ns/op")
		if bare == 0 || len(bird) == 0 || len(ip) == 0 || len(lsp) == 0 || len(lent) == 0 {
			b.Fatal("a baseline is missing, or the least load of some kind was not held")
		}
		compare(b, "a packet of 1,000 IP sessions on sockets / BIRD's of 100", ip[0].perPacket, bird[0].perPacket)
		compare(b, "a packet of 2,000 LSPs on sockets / the bare loop's", lsp[0].perPacket, bare)
		compare(b, "a packet of 10,000 LSPs in the kernel / the bare loop's", lent[0].perPacket, bare)
	})
	b.Run("kernel-targets", func(b *testing.B) {
		b.ReportMetric(0, "ns/op")
		if len(lent) == 0 || lent[len(lent)-1].sessions < 50000 {
			fmt.Printf("%s: the target is 50,000 LSPs held: MISSED\n", b.Name())
			return
		}
		many := lent[len(lent)-1]
		report(b, float64(many.perPacket)/1e3, "µs/LSP-packet", 1)
		report(b, float64(lent[0].absent+many.absent), "flaps-without-the-agents", 0)
	})
	b.Run("targets", func(b *testing.B) {
		b.ReportMetric(0, "ns/op")
		if len(lsp) < 2 || len(lsp[1].late) == 0 || len(ip) == 0 || len(bird) == 0 {
			fmt.Printf("%s: the target is 10,000 LSPs held, beside IP sessions and BIRD: MISSED\n", b.Name())
			return
		}
		few, many := lsp[0], lsp[1]
		report(b, few.cores, "cores-for-2000-LSPs", 0.5) // Each agent may have that, so this is stricter.
		report(b, few.megabytes, "MB-for-2000-LSPs", 150)
		best := func(all []*outcome) time.Duration {
			return slices.MinFunc(all, func(x, y *outcome) int { return cmp.Compare(x.perPacket, y.perPacket) }).perPacket
		}
		report(b, float64(many.perPacket)/1e3, "µs/LSP-packet", 2.5)
		report(b, float64(best(ip))/float64(best(bird)), "of-BIRD's-best", 0.2)
		report(b, 1e3*(many.megabytes-few.megabytes)/float64(many.sessions-few.sessions), "KB/session", 4)
		report(b, -many.late[0].Seconds()*1e3, "ms-early", 0)
		report(b, percentile(many.late, 99).Seconds()*1e3, "ms-late-p99", 2)
	})
}

// BenchmarkIdle measures an agent that has no session.
func BenchmarkIdle(b *testing.B) {
	const lasting = 20 * time.Second
	agent := rig.NewNode(b, "idle").StartAgent("{}")
	before := processTime(b, agent.PID())
	time.Sleep(lasting)
	report(b, 100*(processTime(b, agent.PID())-before).Seconds()/lasting.Seconds(), "%-of-a-core", 1)
	fmt.Printf("%s: %.0f MB\n", b.Name(), residentMemory(b, agent.PID()))
	b.ReportMetric(0, "ns/op")
}
