//go:build bench

package bench

import (
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/e2e/internal/rig"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
)

// The network has edge routers in the west and in the east, each with a link to each
// of the core routers on its side, and trunks that join the two sides' core routers.
const (
	edges, trunks = 20, 10
	largeLSPs     = 100_000
)

// reporter stands in for an agent. It publishes as one does, and runs no BFD.
type reporter struct {
	*natsbus.Publisher
	mu       sync.Mutex
	sessions []bus.Session
	// onTrunk holds the indexes of the sessions that cross the first trunk.
	onTrunk []int
}

func (r *reporter) ConfigRevision() uint64 { return 1 }

func (r *reporter) Sessions() []bus.Session {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.Clone(r.sessions)
}

func (r *reporter) add(s bus.Session, trunk int) {
	if trunk == 0 {
		r.onTrunk = append(r.onTrunk, len(r.sessions))
	}
	r.sessions = append(r.sessions, s)
}

func (r *reporter) cut() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, i := range r.onTrunk {
		s := &r.sessions[i]
		s.State, s.Reason, s.DownCount, s.LastChange = bus.Down, bus.Timeout, 1, time.Now()
		r.Changed(*s)
	}
}

// deafAddress is an address on loopback that takes connections and says nothing.
func deafAddress(b *testing.B) (addr string, free func()) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Check(b, err)
	b.Cleanup(func() { l.Close() })
	return l.Addr().String(), func() { l.Close() }
}

func largeNetwork(b *testing.B) (intent string, agents map[string]*reporter) {
	var nodes, links, lsps strings.Builder
	agents = map[string]*reporter{}
	for side, name := range []string{"w", "e"} {
		for i := range edges {
			addr, _ := deafAddress(b)
			agents[fmt.Sprint(name, i)] = new(reporter)
			fmt.Fprintf(&nodes, "{name: %s%d, addresses: [192.0.2.%d], agent: %q},\n", name, i, 1+side*edges+i, addr)
			for k := range trunks {
				fmt.Fprintf(&links, "{name: %s%d-%d, a: {node: %[1]s%[2]d}, z: {node: %[1]sc%[3]d, address: 198.18.%[4]d.%[3]d}},\n", name, i, k, 1+side*edges+i)
			}
		}
	}
	for k := range trunks {
		fmt.Fprintf(&nodes, "{name: wc%d}, {name: ec%[1]d},\n", k)
		fmt.Fprintf(&links, "{name: trunk%d, a: {node: wc%[1]d}, z: {node: ec%[1]d}},\n", k)
	}
	for i := range largeLSPs {
		k, from, to := i%trunks, fmt.Sprint("w", i/trunks%edges), fmt.Sprint("e", i/trunks/edges%edges)
		if i >= largeLSPs/2 {
			from, to = to, from
		}
		name := fmt.Sprint("lsp", i)
		fmt.Fprintf(&lsps, "{name: %s, from: %s, to: %s, labels: %d, hops: [%[2]s-%[5]d, trunk%[5]d, %[3]s-%[5]d], fec: {rsvp: {tunnel-id: %d, lsp-id: 1}}},\n",
			name, from, to, 16+i, k, i%(largeLSPs/2))
		in := bus.Session{
			Kind: bus.LSPIngress, Name: name, State: bus.Up, RemoteState: bus.Up, LastChange: time.Now(), Labels: fmt.Sprint(16 + i),
			LocalDiscriminator: uint32(1 + i), RemoteDiscriminator: uint32(1 + i + largeLSPs), FEC: "rsvp " + name,
			Timers: bus.Timers{NegotiatedTx: 50_000, Multiplier: 3, DetectionTime: 150_000},
		}
		out := in
		out.Kind, out.Name, out.Binding = bus.LSPEgress, "#"+name, name
		out.LocalDiscriminator, out.RemoteDiscriminator = in.RemoteDiscriminator, in.LocalDiscriminator
		agents[from].add(in, k)
		agents[to].add(out, k)
	}
	return fmt.Sprintf("network: {profiles: [{name: default, interval: 50ms}], nodes: [%s], links: [%s], lsps: [%s]}", &nodes, &links, &lsps), agents
}

// BenchmarkLargeOutage fails a tenth of 100,000 LSPs. The time runs from the first
// report until an incident with all of them has come over NATS.
func BenchmarkLargeOutage(b *testing.B) {
	intent, agents := largeNetwork(b)
	started := time.Now()
	file := filepath.Join(b.TempDir(), "network.yaml")
	rig.Check(b, os.WriteFile(file, []byte(intent), 0o600))
	controller := startLoneController(b, "--intent", file)
	conn, up := controller.nats, func() int { return controller.metrics()[`lsps{status="up"}`] }
	incidents, err := conn.SubscribeSync("pathpulse.v1.incident.*")
	rig.Check(b, err)
	ctx, stop := context.WithCancel(b.Context())
	var running sync.WaitGroup
	defer running.Wait()
	defer stop()
	for name, r := range agents {
		r.Publisher, err = natsbus.NewPublisher(natsbus.PublisherConfig{URL: conn.ConnectedUrl(), Node: name, BootID: "1", Source: r, Log: slog.New(slog.DiscardHandler)})
		rig.Check(b, err)
		running.Go(func() { _ = r.Run(ctx) }) // Without it, no LSP comes up.
	}
	for deadline := started.Add(3 * time.Minute); up() < largeLSPs; time.Sleep(time.Second) {
		if time.Now().After(deadline) {
			b.Fatalf("only %d LSPs are up", up())
		}
	}
	b.Logf("seconds from the controller's start to all up: %.0f", time.Since(started).Seconds())
	time.Sleep(15 * time.Second) // It is to be at rest.

	early, _, err := incidents.Pending()
	rig.Check(b, err)
	for range early {
		m, err := incidents.NextMsg(time.Second)
		rig.Check(b, err)
		b.Errorf("an incident before the cut: %.300s", m.Data)
	}
	started = time.Now()
	for _, r := range agents {
		r.cut()
	}
	ids := map[string]bool{}
	for in := (bus.Incident{}); len(in.LSPs) < largeLSPs/trunks || !slices.Contains(in.Suspects, "trunk0"); {
		m, err := incidents.NextMsg(10 * time.Second)
		rig.Check(b, err)
		in = bus.Incident{}
		rig.Check(b, json.Unmarshal(m.Data, &in))
		b.Logf("after %.3f s, %s has %d LSPs: %s", time.Since(started).Seconds(), in.ID, len(in.LSPs), in.Cause)
		ids[in.ID] = true
	}
	report(b, time.Since(started).Seconds(), "whole-incident-s", 1)
	report(b, float64(len(ids)), "incidents", 1)
	b.Logf("the controller's peak memory: %.0f MB", peakMemory(b, controller.pid))
	b.ReportMetric(0, "ns/op")
}
