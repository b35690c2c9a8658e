//go:build bench

package bench

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// mpls returns a router's config, given what is in its mpls container.
func mpls(content string) string {
	return "routing: {control-plane-protocols: {control-plane-protocol: [{type: bfdv1, name: bench, bfd: {mpls: {" + content + "}}}]}}"
}

// pair returns two namespaces on one link, with the addresses 198.18.0.1 and .2.
func pair(b *testing.B) (near, far *rig.Node) {
	near, far = rig.NewNode(b, "near"), rig.NewNode(b, "far")
	rig.Connect(near, "eth0", far, "eth0")
	near.AddAddress("eth0", "198.18.0.1/24")
	far.AddAddress("eth0", "198.18.0.2/24")
	return near, far
}

func awaitUp(b *testing.B, agent *rig.Agent, n int) {
	const path = "/routing/control-plane-protocols/control-plane-protocol[type=bfdv1][name=bench]/bfd/summary/number-of-sessions-up"
	rig.Eventually(b, func() error {
		var up int
		data, err := agent.Get(path, gnmi.GetRequest_STATE)
		if err != nil || json.Unmarshal(data, &up) != nil || up != n {
			return fmt.Errorf("%d of %d sessions are up: %w", up, n, err)
		}
		return nil
	})
}

// BenchmarkLSPs holds sessions at 3 x 50 ms between two agents for a minute. Each
// has a FEC and a label of its own.
func BenchmarkLSPs(b *testing.B) {
	const sessions, hold = 2000, time.Minute
	var ingresses, bindings strings.Builder
	for i := range sessions {
		common := fmt.Sprintf("{name: lsp%d, min-interval: 50000, labels: %d, "+
			"fec: {rsvp: {sender: 198.18.0.1, endpoint: 198.18.0.2, tunnel-id: %[1]d, lsp-id: 1}}", i, 16000+i)
		fmt.Fprintf(&ingresses, "%s, next-hop: 198.18.0.2},\n", common)
		fmt.Fprintf(&bindings, "%s},\n", common)
	}
	near, far := pair(b)
	egress := far.StartAgent(mpls("egress-binding: [" + bindings.String() + "]"))
	started := time.Now()
	ingress := near.StartAgent(mpls("ingress-session: [" + ingresses.String() + "]"))
	awaitUp(b, ingress, sessions)
	awaitUp(b, egress, sessions)
	b.Logf("seconds to all up: %.1f", time.Since(started).Seconds())

	agents := map[string]*rig.Agent{"ingress": ingress, "egress": egress}
	before := make(map[string]time.Duration)
	for name, agent := range agents {
		before[name] = processTime(b, agent.PID())
	}
	machine, started := machineTime(b), time.Now()
	time.Sleep(hold)
	held := time.Since(started).Seconds()
	b.Logf("cores used by the whole machine: %.3f", (machineTime(b)-machine).Seconds()/held)
	for name, agent := range agents {
		report(b, (processTime(b, agent.PID())-before[name]).Seconds()/held, name+"-cores", 0.5)
	}

	for name, agent := range agents {
		flaps, all := 0, agent.Sessions()
		for _, s := range all {
			if flaps += s.DownCount; s.State != "up" || s.Timers.Tx != 50_000 || s.Timers.Detection != 150_000 {
				b.Fatalf("at the end, %s has %+v", name, s)
			}
		}
		report(b, float64(flaps+sessions-len(all)), name+"-flaps", 0)
		report(b, peakMemory(b, agent.PID()), name+"-peak-MB", 150)
		b.Logf("%s stalls: %+v", name, agent.ShowAgent().Stalls)
	}
	b.ReportMetric(0, "ns/op")
}
