package netsim

import (
	"container/heap"
	"math/rand/v2"
	"time"
)

// transit is how long any packet or message takes.
const transit = time.Millisecond

// timer calls a function once its time has come. The zero value is stopped.
type timer struct {
	do  func()
	due time.Duration
	// order breaks ties: the timer that was set first fires first.
	order uint64
	// place is one more than its index in the queue, and zero while it is stopped.
	place int
}

// queue is a heap of timers.
type queue []*timer

func (q queue) Len() int { return len(q) }

func (q queue) Less(i, j int) bool {
	return q[i].due < q[j].due || q[i].due == q[j].due && q[i].order < q[j].order
}

func (q queue) Swap(i, j int) {
	q[i], q[j] = q[j], q[i]
	q[i].place, q[j].place = i+1, j+1
}

func (q *queue) Push(x any) {
	t := x.(*timer)
	*q = append(*q, t)
	t.place = len(*q)
}

func (q *queue) Pop() any {
	last := len(*q) - 1
	t := (*q)[last]
	*q = (*q)[:last]
	t.place = 0
	return t
}

// clock is virtual time.
type clock struct {
	start   time.Time
	elapsed time.Duration
	timers  queue
	order   uint64
	// random is nil if nothing is left to chance.
	random *rand.Rand
}

// Now returns the virtual time.
func (c *clock) Now() time.Time { return c.start.Add(c.elapsed) }

// Next returns when something next happens, or limit if that is sooner.
func (c *clock) Next(limit time.Time) time.Time {
	if len(c.timers) > 0 && c.timers[0].due < limit.Sub(c.start) {
		return c.start.Add(c.timers[0].due)
	}
	return limit
}

// RunUntil does all that is due by a time.
func (c *clock) RunUntil(until time.Time) {
	end := until.Sub(c.start)
	for len(c.timers) > 0 && c.timers[0].due <= end {
		t := heap.Pop(&c.timers).(*timer)
		c.elapsed = t.due
		t.do()
	}
	c.elapsed = end
}

// After has something done after a delay.
func (c *clock) After(delay time.Duration, do func()) { c.set(&timer{do: do}, delay) }

func (c *clock) set(t *timer, delay time.Duration) {
	c.order++
	t.due, t.order = c.elapsed+delay, c.order
	if t.place == 0 {
		heap.Push(&c.timers, t)
	} else {
		heap.Fix(&c.timers, t.place-1)
	}
}

func (c *clock) stop(timers ...*timer) {
	for _, t := range timers {
		if t.place != 0 {
			heap.Remove(&c.timers, t.place-1)
		}
	}
}

// between draws a time in whole milliseconds. Without chance it takes the middle.
func (c *clock) between(least, most time.Duration) time.Duration {
	extra := (most - least) / 2
	if c.random != nil {
		extra = time.Duration(c.random.Int64N(int64(most-least) + 1))
	}
	return (least + extra).Truncate(time.Millisecond)
}

// jittered shortens an interval by up to a quarter (RFC 5880 §6.8.7).
func (c *clock) jittered(interval time.Duration) time.Duration {
	return c.between(interval*3/4, interval)
}
