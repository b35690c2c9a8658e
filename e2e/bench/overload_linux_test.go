//go:build bench

package bench

import (
	"flag"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

var overloadWith = flag.Int("overload", 10_000, "how many sessions at 10 ms the agents are asked for")

// earlier is how many LSPs run before the overload.
const earlier = 100

// BenchmarkOverload asks two agents that hold some LSPs at 3 x 50 ms for far more than they can
// carry, at 3 x 10 ms. The earlier LSPs must not notice, and gNMI must go on answering.
func BenchmarkOverload(b *testing.B) {
	for _, path := range []string{sockets, kernel} {
		b.Run(path, func(b *testing.B) { overload(b, path) })
	}
}

func overload(b *testing.B, path string) {
	b.ReportMetric(0, "ns/op")
	near, far := pair(b)
	first := work{earlier, 50 * time.Millisecond, path}
	ingresses, bindings := lspEntries(0, first)
	moreIngresses, moreBindings := lspEntries(earlier, work{*overloadWith, 10 * time.Millisecond, path})
	egress := startSpeaker(far, first, mpls("egress-binding: ["+bindings+moreBindings+"]")).agent
	ingress := startSpeaker(near, first, mpls("ingress-session: ["+ingresses+"]")).agent
	awaitUp(b, ingress, earlier)
	rig.Check(b, ingress.Apply(mpls("ingress-session: ["+ingresses+moreIngresses+"]")))

	var slowest time.Duration
	ask := func(lasting time.Duration) {
		for end := time.Now().Add(lasting); time.Now().Before(end); time.Sleep(100 * time.Millisecond) {
			for _, agent := range []*rig.Agent{ingress, egress} {
				began := time.Now()
				_, err := agent.Get("/agent", gnmi.GetRequest_STATE)
				rig.Check(b, err)
				slowest = max(slowest, time.Since(began))
			}
		}
	}
	ask(*holdFor / 2)
	busy, fallen := busyTime(b), loggedFalls(ingress)
	ask(*holdFor / 2)
	cores := busy().Seconds() / (*holdFor / 2).Seconds()
	lateFalls := loggedFalls(ingress) - fallen

	for name, agent := range map[string]*rig.Agent{"ingress": ingress, "egress": egress} {
		state := agent.ShowAgent()
		fmt.Printf("%s: %s: %d up, %d slowed, %d refused; load %d%%; %d stalls\n",
			b.Name(), name, countUp(agent), state.Load.Slowed, state.Load.Refused, state.Load.Percent, state.Stalls.Count)
	}
	flaps := 0
	for i := range earlier {
		flaps += strings.Count(ingress.Output(), fmt.Sprintf(`msg="session down" kind=lsp-ingress name=lsp%d `, i))
	}
	fmt.Printf("%s: %d falls in all, %d in the second half; %.2f cores then\n", b.Name(), loggedFalls(ingress), lateFalls, cores)
	report(b, float64(flaps), "flaps-of-earlier-LSPs", 0)
	report(b, slowest.Seconds(), "s-slowest-gNMI-answer", 1)
	refused := ingress.ShowAgent().Load.Refused + egress.ShowAgent().Load.Refused
	report(b, float64(earlier+*overloadWith-countUp(ingress)-refused), "neither-up-nor-refused", 0)
}
