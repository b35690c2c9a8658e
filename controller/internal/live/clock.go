package live

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/flood"
)

const (
	// During a flood, inputs are gathered for gatheringPerTick times as long as the last
	// tick took, within these bounds.
	gatheringPerTick  = 10
	shortestGathering = 500 * time.Millisecond
	longestGathering  = time.Second
	// longestHold is how long the monitor may go without a tick and still count as
	// alive. A commit of 100,000 LSPs holds it for tens of seconds.
	longestHold = 3 * time.Minute
)

// Run ticks the monitor, and runs the traces that it asks for, until ctx ends.
func (m *Monitor) Run(ctx context.Context, prober Prober) {
	var traces sync.WaitGroup
	defer traces.Wait()
	m.lastTick.Store(new(time.Now()))
	for ctx.Err() == nil {
		next, took := m.tick()
		m.lastTick.Store(new(time.Now()))
		select {
		case <-ctx.Done():
		case <-time.After(time.Until(next)):
		case request := <-m.traces:
			traces.Go(func() { m.trace(ctx, prober, request) })
		case <-m.wake:
		}
		m.gather(min(max(shortestGathering, gatheringPerTick*took), longestGathering))
	}
}

// tick returns when the next tick is due, and how long this one held the lock.
func (m *Monitor) tick() (next time.Time, took time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	began := time.Now()
	if m.config.Behind() {
		m.monitor.Behind(began)
	}
	next = m.monitor.Tick(began)
	return next, time.Since(began)
}

// gather waits one batch for further inputs, if there have been any, and goes on waiting
// while they are a flood. In a large outage most of the time must go to taking in its reports.
func (m *Monitor) gather(limit time.Duration) {
	if m.inputs.Swap(0) == 0 {
		return
	}
	for waited := time.Duration(0); waited < limit; waited += flood.Batch {
		time.Sleep(flood.Batch)
		if m.inputs.Swap(0) < flood.Threshold {
			return
		}
	}
}

// Alive is the check for a watchdog. It fails if the monitor has hung.
func (m *Monitor) Alive(context.Context) error {
	last := m.lastTick.Load()
	if last == nil {
		return nil
	}
	if silence := time.Since(*last); silence > longestHold {
		return fmt.Errorf("the monitor has not ticked for %v", silence.Round(time.Second))
	}
	return nil
}
