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
	configured = 10_000
	// controllerAddr is free in a node that also has an agent.
	controllerAddr = "127.0.0.1:9340"
)

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }

// percentile sorts its samples.
func percentile(samples []time.Duration, p int) time.Duration {
	slices.Sort(samples)
	return samples[(len(samples)*p+99)/100-1]
}

// measureCommits loads a list whole, adds entries to it one by one, and reads the
// root as a client with default settings does.
func measureCommits(b *testing.B, server *rig.Client, list string, entry func(i int) string, loaded func()) {
	entries := make([]string, configured)
	for i := range entries {
		entries[i] = entry(i)
	}
	parent, name := filepath.Split(list)
	started := time.Now()
	rig.Check(b, server.Update(strings.TrimSuffix(parent, "/"), fmt.Sprintf("{%q: [%s]}", name, strings.Join(entries, ","))))
	report(b, time.Since(started).Seconds(), "first-load-s", 5)
	loaded()
	b.Logf("seconds until all is applied: %.2f", time.Since(started).Seconds())

	var took []time.Duration
	for i := configured; i < configured+200; i++ {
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

// BenchmarkAgentCommits has an agent bootstrap sessions that nobody answers.
func BenchmarkAgentCommits(b *testing.B) {
	near, _ := pair(b)
	agent := near.StartAgent("{}")
	const list = "/routing/control-plane-protocols/control-plane-protocol[type=bfdv1][name=bench]/bfd/mpls/ingress-session"
	measureCommits(b, agent.Client, list, func(i int) string {
		return rsvpEntry(i, `"fec": {"rsvp": {"sender": "198.18.0.1", "endpoint": "198.18.0.2", `)
	}, func() {})
}

// BenchmarkControllerCommits has a controller push each commit to such an agent.
func BenchmarkControllerCommits(b *testing.B) {
	near, _ := pair(b)
	const nats = "127.0.0.1:4222"
	intent := near.WriteFile("network.yaml",
		`network: {nodes: [{name: near, addresses: [198.18.0.1], agent: "127.0.0.1:9339"}, {name: far, addresses: [198.18.0.2]}]}`)
	process := near.Start(near.Command(rig.Binary(b), "controller", "--state-dir", filepath.Join(near.Dir, "controller"),
		"--intent", intent, "--listen", controllerAddr, "--nats-listen", nats, "--insecure"))
	near.StartAgent("{}", "--nats", "nats://"+nats)
	controller := near.Dial(controllerAddr, nil)
	await := func(path, want string) {
		process.Await(func() error {
			got, err := controller.Get(path, gnmi.GetRequest_STATE)
			if err == nil && !strings.Contains(string(got), want) {
				err = fmt.Errorf("%s is %s, without %s", path, got, want)
			}
			return err
		})
	}
	await("/network/nodes[name=near]/state", "connected")
	measureCommits(b, controller, "/network/lsps", func(i int) string {
		return rsvpEntry(i, `"from": "near", "to": "far", "fec": {"rsvp": {`)
	}, func() {
		await("/sessions/session[node=near][kind=lsp-ingress][name=lsp9999]/local-discriminator", "")
		await("/network/nodes[name=near]/state", "in-sync")
	})
}
