//go:build bench

package bench

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

var countedLSPs = flag.Int("counted", 10_000, "how many LSPs BenchmarkCounting has")

// BenchmarkCounting measures what it costs the kernel path to number and count packets. The same
// LSPs run without and with that in turns. A virtual machine's speed drifts by more than the
// difference, so each turn is set against its neighbours, and the median of those ratios is reported.
func BenchmarkCounting(b *testing.B) {
	const turns = 12
	b.ReportMetric(0, "ns/op")
	w := work{*countedLSPs, 50 * time.Millisecond, kernel}
	near, far := pair(b)
	ends := lsps(b, near, far, w)
	ingresses, bindings := lspEntries(0, w)
	configs := [2]string{mpls(echoRate(w) + "ingress-session: [" + ingresses + "]"), mpls("egress-binding: [" + bindings + "]")}

	falls := func() int { return loggedFalls(ends[0].agent) + loggedFalls(ends[1].agent) }
	var switching, holding []int
	perPacket := map[bool][]time.Duration{}
	for turn := range 2 * turns {
		counting := turn%2 == 1
		awaitUp(b, ends[0].agent, w.sessions)
		awaitUp(b, ends[1].agent, w.sessions)
		began := falls()
		for i, end := range ends {
			rig.Check(b, end.agent.Apply(strings.ReplaceAll(configs[i], "min-interval:", fmt.Sprintf("count-loss: %t, min-interval:", counting))))
		}
		for _, end := range ends {
			awaitCountingInKernel(b, end.agent, counting)
		}
		switched := falls()
		time.Sleep(2 * time.Second)
		packets := func() uint64 { return near.Sent("eth0") + far.Sent("eth0") }
		before, busy := packets(), busyTime(b)
		time.Sleep(*holdFor / turns)
		perPacket[counting] = append(perPacket[counting], busy()/time.Duration(packets()-before))
		switching, holding = append(switching, switched-began), append(holding, falls()-switched)
	}

	lost := 0
	for _, end := range ends {
		for _, s := range end.agent.Sessions() {
			if s.LostPackets != nil {
				lost += *s.LostPackets
			}
		}
	}
	fmt.Printf("%s: %v: a packet takes %v without counting and %v with; flaps at each switch %v, and after it %v; %d packets lost in the last turn\n",
		b.Name(), w, perPacket[false], perPacket[true], switching, holding, lost)
	var ratios []float64
	for turn, with := range perPacket[true] {
		for _, without := range perPacket[false][turn:min(turn+2, turns)] {
			ratios = append(ratios, float64(with)/float64(without))
		}
	}
	slices.Sort(ratios)
	report(b, 100*(ratios[len(ratios)/2]-1), "%-more-CPU", 15)
}

func awaitCountingInKernel(b *testing.B, agent *rig.Agent, counting bool) {
	rig.Eventually(b, func() error {
		for _, s := range agent.Sessions() {
			if s.PacketPath != kernel || (s.LostPackets != nil) != counting {
				return fmt.Errorf("a session is still %+v", s)
			}
		}
		return nil
	})
}
