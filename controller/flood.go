package controller

import (
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

// floodGauge tells whether the agents' events are a flood: they are coming in fast, or
// many that heartbeats have announced are still on their way. The latter shows a queue
// in NATS or at the agents, which the rate alone does not.
type floodGauge struct {
	mu sync.Mutex
	// taken has the number of each node's last event, and owed the number that it is
	// to reach, if that is a flood away.
	taken, owed map[string]uint64
	// announced is the last heartbeat that added to owed.
	announced time.Time

	// recent events have come since a time less than a batch ago.
	recent      int
	since, fast time.Time
}

func newFloodGauge() *floodGauge {
	return &floodGauge{taken: map[string]uint64{}, owed: map[string]uint64{}}
}

func (g *floodGauge) note(e bus.Event, now time.Time) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if e.Type == bus.Heartbeat {
		if delete(g.owed, e.Node); e.Seq >= g.taken[e.Node]+flood {
			g.owed[e.Node], g.announced = e.Seq, now
		}
		return
	}
	if g.taken[e.Node] = e.Seq; e.Seq >= g.owed[e.Node] {
		delete(g.owed, e.Node)
	}
	if now.Sub(g.since) >= batch {
		g.recent, g.since = 0, now
	}
	if g.recent++; g.recent >= flood {
		g.fast = now
	}
}

// flooded stops waiting for what an agent announced before it fell silent.
func (g *floodGauge) flooded(now time.Time) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if now.Sub(g.announced) >= bus.SilentAfter {
		clear(g.owed)
	}
	return len(g.owed) > 0 || now.Sub(g.fast) < 2*batch
}
