package controller

import (
	"context"
	"sync"
	"time"
)

// batch is how long the reports of one event are gathered before a diagnosis.
const batch = 20 * time.Millisecond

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
		next := c.monitor.Tick(time.Now())
		c.mu.Unlock()
		select {
		case <-ctx.Done():
		case <-time.After(time.Until(next)):
		case r := <-c.tracer:
			traces.Go(func() { c.trace(ctx, r) })
		case <-c.input:
			time.Sleep(batch)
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
