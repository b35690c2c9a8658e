//go:build bench

package bench

import (
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

// BenchmarkMeasurements has 500 simulated agents report on 100,000 LSPs: loss at both ends, and
// delay and size at the ingress. It gives the cores that the controller, with its NATS server,
// uses beyond what it does while they measure nothing.
func BenchmarkMeasurements(b *testing.B) {
	for _, sessions := range []int{2000, 100_000} {
		b.Run(fmt.Sprint(sessions), func(b *testing.B) {
			b.ReportMetric(0, "ns/op")
			n := startSimulatedNetwork(b, simulatedAgents, nil)
			n.converge(sessions)
			idle := n.coresUsed()
			b.Logf("with no measurements it uses %.3f cores", idle)

			n.measure(&measuring{})
			n.awaitMetric(`measured_paths{figure="loss",kind="lsp"}`, sessions)
			n.awaitMetric(`measured_paths{figure="delay",kind="lsp"}`, sessions)
			report(b, n.coresUsed()-idle, "cores-healthy", 0.5)
			n.checkNoIncident()

			// A tenth of all ends then have news every second.
			n.measure(&measuring{lossyCore: true})
			n.await(func() error {
				if n.controller.metrics()[`lossy_paths{kind="lsp"}`] == 0 {
					return fmt.Errorf("none of the %d LSPs shows loss", sessions)
				}
				return nil
			})
			report(b, n.coresUsed()-idle, "cores-lossy", 0.5)
			report(b, peakMemory(b, n.controller.pid), "peak-measuring-MB", 1000)
		})
	}
}

func (n *simulatedNetwork) awaitMetric(series string, want int) {
	n.await(func() error {
		if got := n.controller.metrics()[series]; got != want {
			return fmt.Errorf("%s is %d, not %d", series, got, want)
		}
		return nil
	})
}

// coresUsed averages over a time in which each end is refreshed.
func (n *simulatedNetwork) coresUsed() float64 {
	before, started := processTime(n.b, n.controller.pid), time.Now()
	time.Sleep(bus.MeasurementRefresh)
	return (processTime(n.b, n.controller.pid) - before).Seconds() / time.Since(started).Seconds()
}

func (n *simulatedNetwork) measure(how *measuring) {
	for _, a := range n.agents {
		a.meter.how.Store(how)
	}
}

type measuring struct {
	// lossyCore has the links from the core router p0 to its edge routers lose 5%.
	lossyCore bool
}

// simulatedMeter has the numbers of a simulated agent. Like a real one, it gives the ends that
// have lost a packet, and each of the others every 25 s.
type simulatedMeter struct {
	agent *simulatedAgent
	// behindP0 says that the agent's link leads to p0.
	behindP0 bool
	// how is nil while it measures nothing.
	how         atomic.Pointer[measuring]
	takes, lost uint64
}

// Repeat implements natsbus.Measurer.
func (*simulatedMeter) Repeat() {}

// Take implements natsbus.Measurer.
func (m *simulatedMeter) Take() (ends []bus.Measurement, measuring bool) {
	const turns, packetsPerSecond = 25, 20
	how := m.how.Load()
	if how == nil {
		return nil, false
	}
	m.takes++
	lossy := how.lossyCore && m.behindP0
	if lossy {
		m.lost++
	}
	m.agent.mu.Lock()
	defer m.agent.mu.Unlock()
	for i, s := range m.agent.ends {
		if !lossy && (uint64(i)+m.takes)%turns != 0 {
			continue
		}
		end := bus.Measurement{Kind: s.Kind, Name: s.Name, Loss: bus.Loss{Run: s.LocalDiscriminator, Received: m.takes*packetsPerSecond - m.lost, Lost: m.lost}}
		if s.Kind == bus.LSPIngress {
			jitter := uint32(m.takes * 37 % 100)
			end.Delay = bus.Delay{Probes: 16, RoundTrip: 12_000 + jitter, Variation: 80, ForwardChange: int32(jitter), ReturnChange: -15}
			end.Size = bus.Size{Expected: 9000, Largest: 9000}
		}
		ends = append(ends, end)
	}
	return ends, true
}
