//go:build bench

package monitor_test

import (
	"fmt"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/syncstate"
	"github.com/pathpulse/pathpulse/internal/network"
)

const intakeAgents = 500

// BenchmarkIntake gives the CPU that decoding, keeping and diagnosing the measurements of 100,000
// LSPs take, as a share of virtual time. So it holds on a busy machine. It leaves out NATS, which
// BenchmarkMeasurements in e2e/bench has.
func BenchmarkIntake(b *testing.B) {
	for _, lsps := range []int{5000, 100_000} {
		b.Run(fmt.Sprint(lsps), func(b *testing.B) { benchmarkIntake(b, lsps) })
	}
}

func benchmarkIntake(b *testing.B, lsps int) {
	n := newIntake(b, lsps)
	idle, before := n.run(func(int, uint64) []bus.Measurement { return nil }), liveHeap()
	for _, lossy := range []int{0, 1, intakeAgents / 10} {
		b.Run(fmt.Sprintf("%d-lossy-links", lossy), func(b *testing.B) {
			cores := n.run(n.losing(lossy)) - idle
			if got := n.monitor.Summaries()[network.LSP]; got.Counting != lsps || got.Timed != lsps || (len(n.open()) > 0) != (lossy > 0) {
				b.Fatalf("the summary is %+v, with %d incidents", got, len(n.open()))
			}
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(liveHeap()-before, "kept-MB")
			b.ReportMetric(cores, "cores")
			b.ReportMetric(0.5, "target-cores")
		})
	}
}

// intake is a monitor of agents around one core router. All their sessions are up, and only their numbers change.
type intake struct {
	*simulation
	ends [intakeAgents][]bus.Session
	lost [intakeAgents]uint64
	// second counts those that have passed.
	second uint64
}

func newIntake(b *testing.B, count int) *intake {
	n := new(intake)
	nodes, links, lsps := []string{`{"name": "p"}`}, []string{}, []string{}
	for i := range intakeAgents {
		nodes = append(nodes, fmt.Sprintf(`{"name": "pe%d", "addresses": ["198.18.%d.%d"], "agent": "pe%[1]d.example:9339"}`, i, i/250, 1+i%250))
		links = append(links, fmt.Sprintf(`{"name": "up%d", "a": {"node": "pe%[1]d"}, "z": {"node": "p", "address": "198.19.%d.%d"}}`, i, i/250, 1+i%250))
	}
	for i := range count {
		from, to := i%intakeAgents, (i+1+i/intakeAgents)%intakeAgents
		name := fmt.Sprintf("pe%d-pe%d", from, to)
		lsps = append(lsps, fmt.Sprintf(`{"name": %q, "from": "pe%d", "to": "pe%d", "labels": "%d", "hops": ["up%[2]d", "up%[3]d"]}`, name, from, to, 16+i))
		n.ends[from] = append(n.ends[from], bus.Session{Kind: bus.LSPIngress, Name: name, State: bus.Up, LocalDiscriminator: uint32(i + 1)})
		n.ends[to] = append(n.ends[to], bus.Session{Kind: bus.LSPEgress, Name: "#" + name, Binding: name, State: bus.Up, RemoteDiscriminator: uint32(i + 1)})
	}
	intent := must(parseIntent("intake.json", fmt.Appendf(nil, `{"network": {"profiles": [{"name": "default", "interval": "50ms"}], "nodes": [%s], "links": [%s], "lsps": [%s]}}`,
		strings.Join(nodes, ","), strings.Join(links, ","), strings.Join(lsps, ","))))
	n.simulation = newBareSimulation(b, intent)
	n.unwatched = true
	n.startMonitor()
	n.monitor.Commit(&must(n.compiler.PlanWith(intent, n.findings(intent))).Change, 1, n.now)
	n.heartbeats()
	for i, ends := range n.ends {
		node := fmt.Sprint("pe", i)
		n.monitor.Event(bus.Event{Type: bus.Snapshot, Node: node, BootID: "boot", Sessions: ends}, true, n.now)
		n.monitor.Synced(node, syncstate.Status{Revision: 1}, n.now)
	}
	n.monitor.Tick(n.now)
	return n
}

func (n *intake) heartbeats() {
	for i := range intakeAgents {
		n.monitor.Event(bus.Event{Type: bus.Heartbeat, Node: fmt.Sprint("pe", i), BootID: "boot"}, true, n.now)
	}
}

// losing has the links towards the first agents lose 5%. Each of their ends then has news every
// second, and each other end comes every 25 s.
func (n *intake) losing(agents int) func(int, uint64) []bus.Measurement {
	return func(agent int, second uint64) (ends []bus.Measurement) {
		if agent < agents {
			n.lost[agent]++
		}
		for i, s := range n.ends[agent] {
			if agent >= agents && (uint64(i)+second)%25 != 0 {
				continue
			}
			end := bus.Measurement{Kind: s.Kind, Name: s.Name, Loss: bus.Loss{Run: 1, Received: 20*second - n.lost[agent], Lost: n.lost[agent]}}
			if s.Kind == bus.LSPIngress {
				end.Delay = bus.Delay{Probes: 16, RoundTrip: 12_000 + uint32(second*37%100), Variation: 80}
				end.Size = bus.Size{Expected: 9000, Largest: 9000}
			}
			ends = append(ends, end)
		}
		return ends
	}
}

// run lets a minute pass, and returns the cores that the monitor took.
func (n *intake) run(numbers func(agent int, second uint64) []bus.Measurement) float64 {
	var spent time.Duration
	for range 60 {
		n.second++
		n.now = n.now.Add(sec)
		payloads := map[string][]byte{}
		for i := range intakeAgents {
			if ends := numbers(i, n.second); ends != nil {
				m := bus.Measurements{Version: bus.Version, Node: fmt.Sprint("pe", i), BootID: "boot", Seq: n.second, Time: n.now, Ends: ends}
				payloads[m.Subject()] = must(m.Encode())
			}
		}
		before := processorTime()
		n.heartbeats()
		for subject, data := range payloads {
			n.monitor.Measurements(must(bus.DecodeMeasurements(subject, data)), n.now)
		}
		n.monitor.Tick(n.now)
		spent += processorTime() - before
	}
	return spent.Minutes()
}

func processorTime() time.Duration {
	var usage syscall.Rusage
	must(0, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

func liveHeap() (megabytes float64) {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / 1e6
}
