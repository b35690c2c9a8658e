//go:build bench

package bench

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

const (
	configured, sets = 10_000, 200
	// controllerAddr is free in a node that also has an agent.
	controllerAddr = "127.0.0.1:9340"
)

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }

// percentile sorts its samples.
func percentile(samples []time.Duration, p int) time.Duration {
	slices.Sort(samples)
	return samples[(len(samples)*p+99)/100-1]
}

// withEgress returns a namespace whose neighbour's agent answers for every LSP.
func withEgress(b *testing.B) (near *rig.Node, egress *rig.Agent) {
	var bindings strings.Builder
	for i := range configured + sets {
		fmt.Fprintf(&bindings, "{name: lsp%d, labels: %d, fec: {rsvp: {sender: 198.18.0.1, endpoint: 198.18.0.2, tunnel-id: %[1]d, lsp-id: 1}}},\n", i, 16000+i)
	}
	near, far := pair(b)
	return near, far.StartAgent(mpls("egress-binding: [" + bindings.String() + "]"))
}

// measureCommits loads a list whole and, once its sessions are up, adds entries to it
// one by one. Then it reads the root as a client with default settings does.
func measureCommits(b *testing.B, server *rig.Client, list string, entry func(i int) string, egress *rig.Agent) {
	entries := make([]string, configured)
	for i := range entries {
		entries[i] = entry(i)
	}
	parent, name := filepath.Split(list)
	baseline := jsonBaseline(b)
	started := time.Now()
	rig.Check(b, server.Update(strings.TrimSuffix(parent, "/"), fmt.Sprintf("{%q: [%s]}", name, strings.Join(entries, ","))))
	firstLoad := time.Since(started)
	report(b, firstLoad.Seconds(), "first-load-s", 5)
	compare(b, "a first load of "+name+" / plain JSON", firstLoad, baseline)
	awaitUp(b, egress, configured)
	b.Logf("seconds until all are up: %.1f", time.Since(started).Seconds())
	time.Sleep(10 * time.Second) // It is to be at rest.

	var took []time.Duration
	for i := configured; i < configured+sets; i++ {
		time.Sleep(50 * time.Millisecond)
		started = time.Now()
		rig.Check(b, server.Update(fmt.Sprintf("%s[name=lsp%d]", list, i), entry(i)))
		took = append(took, time.Since(started))
	}
	b.Logf("one Set: median %v, longest %v", percentile(took, 50), percentile(took, 100))
	report(b, milliseconds(percentile(took, 99)), "set-p99-ms", 20)

	started = time.Now()
	leaves, err := server.CountLeaves("/")
	rig.Check(b, err)
	b.Logf("a subscription to the root: %d leaves in %.2f s", leaves, time.Since(started).Seconds())
	b.ReportMetric(0, "ns/op")
}

func rsvpEntry(i int, more string) string {
	return fmt.Sprintf(`{"name": "lsp%d", "labels": "%d", "next-hop": "198.18.0.2", %s"tunnel-id": %[1]d, "lsp-id": 1}}}`, i, 16000+i, more)
}

// BenchmarkAgentCommits configures an ingress directly.
func BenchmarkAgentCommits(b *testing.B) {
	near, egress := withEgress(b)
	agent := near.StartAgent("{}")
	const list = "/routing/control-plane-protocols/control-plane-protocol[type=bfdv1][name=bench]/bfd/mpls/ingress-session"
	measureCommits(b, agent.Client, list, func(i int) string {
		return rsvpEntry(i, `"fec": {"rsvp": {"sender": "198.18.0.1", "endpoint": "198.18.0.2", `)
	}, egress)
}

// BenchmarkControllerCommits has a controller push each commit to such an agent.
func BenchmarkControllerCommits(b *testing.B) {
	near, egress := withEgress(b)
	const nats = "127.0.0.1:4222"
	intent := near.WriteFile("network.yaml",
		`network: {profiles: [{name: default, interval: 1s}], nodes: [{name: near, addresses: [198.18.0.1], agent: "127.0.0.1:9339"}, {name: far, addresses: [198.18.0.2]}]}`)
	process := near.Start(near.Command(rig.Binary(b), "controller", "--state-dir", filepath.Join(near.Dir, "controller"),
		"--intent", intent, "--listen", controllerAddr, "--nats-listen", nats, "--insecure"))
	near.StartAgent("{}", "--nats", "nats://"+nats)
	controller := near.Dial(controllerAddr, nil)
	process.Await(func() error {
		got, err := controller.Get("/network/nodes[name=near]/state", gnmi.GetRequest_STATE)
		if err == nil && !strings.Contains(string(got), "connected") {
			err = fmt.Errorf("the agent's state is %s", got)
		}
		return err
	})
	measureCommits(b, controller, "/network/lsps", func(i int) string {
		return rsvpEntry(i, `"from": "near", "to": "far", "fec": {"rsvp": {`)
	}, egress)
}
