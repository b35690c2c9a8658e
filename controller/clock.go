package controller

import (
	"context"
	"sync"
	"time"
)

// batch is how long the reports of one event are gathered before a diagnosis.
const batch, maxBatch = 20 * time.Millisecond, 200 * time.Millisecond

// tell gives the monitor an input.
func (c *core) tell(input func(now time.Time)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	input(time.Now())
	signal(c.input)
}

// tick is the monitor's clock, and runs the traces that it asks for.
func (c *core) tick(ctx context.Context) {
	var traces sync.WaitGroup
	defer traces.Wait()
	for ctx.Err() == nil {
		c.mu.Lock()
		began := time.Now()
		next := c.monitor.Tick(began)
		c.mu.Unlock()
		// In a large outage, most of the time must go to taking in its reports.
		pause := min(max(batch, 3*time.Since(began)), maxBatch)
		select {
		case <-ctx.Done():
		case <-time.After(time.Until(next)):
		case r := <-c.tracer:
			traces.Go(func() { c.trace(ctx, r) })
		case <-c.input:
			time.Sleep(pause)
		}
	}
}

// signal wakes the reader of a channel with room for one, without blocking.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
