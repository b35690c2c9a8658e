// Package flood tells a large outage's flood of events from an ordinary flow. During a
// flood, diagnoses and large pushes wait, so that the time goes to taking in the events.
package flood

import (
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

const (
	// Batch is how long the reports of one failure are gathered before a diagnosis.
	Batch = 20 * time.Millisecond
	// Threshold is the number of events in one Batch that makes a flood.
	Threshold = 100
)

// Gauge reports a flood when events arrive fast, or when many that heartbeats have
// announced are still on their way. The latter shows a queue in NATS or at the agents,
// which the rate alone does not. It is safe for concurrent use.
type Gauge struct {
	mu sync.Mutex
	// received has the sequence number of each node's last event.
	received map[string]uint64
	// expected has the sequence number that a node has announced, if that is at least
	// Threshold ahead of received. lastAnnounced is when an entry was last added.
	expected      map[string]uint64
	lastAnnounced time.Time

	// batchSize counts the events since batchStart, which is less than a Batch ago.
	batchSize  int
	batchStart time.Time
	// lastFull is when batchSize was last at or above Threshold.
	lastFull time.Time
}

// NewGauge returns a Gauge that has seen no events.
func NewGauge() *Gauge {
	return &Gauge{received: map[string]uint64{}, expected: map[string]uint64{}}
}

// Observe counts an event or a heartbeat.
func (g *Gauge) Observe(e bus.Event, now time.Time) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if e.Type == bus.Heartbeat {
		delete(g.expected, e.Node)
		if e.Seq >= g.received[e.Node]+Threshold {
			g.expected[e.Node] = e.Seq
			g.lastAnnounced = now
		}
		return
	}
	g.received[e.Node] = e.Seq
	if e.Seq >= g.expected[e.Node] {
		delete(g.expected, e.Node)
	}
	if now.Sub(g.batchStart) >= Batch {
		g.batchSize = 0
		g.batchStart = now
	}
	g.batchSize++
	if g.batchSize >= Threshold {
		g.lastFull = now
	}
}

// Flooded reports whether there is a flood now. It stops waiting for the events that an
// agent announced before it fell silent.
func (g *Gauge) Flooded(now time.Time) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if now.Sub(g.lastAnnounced) >= bus.SilentAfter {
		clear(g.expected)
	}
	return len(g.expected) > 0 || now.Sub(g.lastFull) < 2*Batch
}
