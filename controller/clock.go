package controller

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// batch is how long the reports of one event are gathered before a diagnosis.
	batch = 20 * time.Millisecond
	// While each batch brings a flood of inputs, gathering goes on, for a multiple
	// of the time that the last tick took.
	flood                               = 100
	gatheringPerTick                    = 10
	shortestGathering, longestGathering = 500 * time.Millisecond, time.Second
	// longestHold is how long the monitor may go without a tick and still count as
	// alive. A commit of 100,000 LSPs holds it for tens of seconds.
	longestHold = 3 * time.Minute
)

// pulse is when the monitor last ticked.
type pulse struct{ last atomic.Pointer[time.Time] }

func newPulse() *pulse {
	p := new(pulse)
	p.beat()
	return p
}

func (p *pulse) beat() { p.last.Store(new(time.Now())) }

func (p *pulse) check(context.Context) error {
	if silence := time.Since(*p.last.Load()); silence > longestHold {
		return fmt.Errorf("the monitor has not ticked for %v", silence.Round(time.Second))
	}
	return nil
}

// tell gives the monitor an input.
func (c *core) tell(input func(now time.Time)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	input(time.Now())
	c.inputs.Add(1)
	signal(c.input)
}

// tick is the monitor's clock, and runs the traces that it asks for.
func (c *core) tick(ctx context.Context, pulse *pulse, behind func() bool) {
	var traces sync.WaitGroup
	defer traces.Wait()
	for ctx.Err() == nil {
		c.mu.Lock()
		began := time.Now()
		if behind() {
			c.monitor.Behind(began)
		}
		next := c.monitor.Tick(began)
		took := time.Since(began)
		c.mu.Unlock()
		pulse.beat()
		select {
		case <-ctx.Done():
		case <-time.After(time.Until(next)):
		case r := <-c.tracer:
			traces.Go(func() { c.trace(ctx, r) })
		case <-c.input:
		}
		c.gather(min(max(shortestGathering, gatheringPerTick*took), longestGathering))
	}
}

// gather waits a moment for further inputs, if there have been any. In a large
// outage most of the time must go to taking in its reports.
func (c *core) gather(limit time.Duration) {
	for waited, n := time.Duration(0), c.inputs.Swap(0); n > 0 && waited < limit; waited += batch {
		time.Sleep(batch)
		if n = c.inputs.Swap(0); n < flood {
			return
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

// every calls a function now and then at intervals, until ctx ends.
func every(ctx context.Context, interval time.Duration, do func()) {
	for tick := time.Tick(interval); ctx.Err() == nil; {
		do()
		select {
		case <-ctx.Done():
		case <-tick:
		}
	}
}
