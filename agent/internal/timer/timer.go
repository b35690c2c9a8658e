// Package timer runs the control plane's timers, each under the control plane's lock.
package timer

import (
	"container/heap"
	"math/rand/v2"
	"sync"
	"time"
)

// Timer calls a function under its Queue's lock. Unlike a time.Timer, it never calls one
// that has been replaced or stopped. It must not be copied while it runs, and its methods
// need the lock held.
type Timer struct {
	// queue is nil unless the timer runs.
	queue *Queue
	call  func()
	due   time.Duration
	index int
}

// Set replaces whatever the timer was to do.
func (t *Timer) Set(q *Queue, d time.Duration, call func()) {
	t.Stop()
	*t = Timer{queue: q, call: call, due: q.now() + d}
	heap.Push(&q.timers, t)
	if t.index == 0 {
		q.alarm.Reset(d)
	}
}

// Stop does nothing to a timer that does not run.
func (t *Timer) Stop() {
	if t.Running() {
		heap.Remove(&t.queue.timers, t.index)
		*t = Timer{}
	}
}

// Running reports whether the timer is set, and has yet to call its function.
func (t *Timer) Running() bool { return t.queue != nil }

// Jittered shortens a wait at random by up to a tenth, to spread sessions out.
func Jittered(d time.Duration) time.Duration { return d - rand.N(d/10) }

// Queue runs many timers on one of the runtime's. With one each, thousands that fall due
// together would be as many goroutines waiting for the lock.
type Queue struct {
	lock   sync.Locker
	epoch  time.Time
	timers byDue
	// alarm goes off no later than the first timer is due.
	alarm *time.Timer
}

// NewQueue returns a Queue whose timers run under a lock.
func NewQueue(lock sync.Locker) *Queue {
	q := &Queue{lock: lock, epoch: time.Now()}
	q.alarm = time.AfterFunc(time.Hour, q.run)
	q.alarm.Stop()
	return q
}

// After sets a timer that cannot be stopped.
func (q *Queue) After(d time.Duration, call func()) { new(Timer).Set(q, d, call) }

func (q *Queue) now() time.Duration { return time.Since(q.epoch) }

// timersPerTurn lets others have the lock while many timers are due.
const timersPerTurn = 256

func (q *Queue) run() {
	q.lock.Lock()
	defer q.lock.Unlock()
	now := q.now()
	for range timersPerTurn {
		if len(q.timers) == 0 || q.timers[0].due > now {
			break
		}
		call := q.timers[0].call
		q.timers[0].Stop()
		call()
	}
	if len(q.timers) > 0 {
		q.alarm.Reset(q.timers[0].due - q.now())
	}
}

// byDue implements heap.Interface.
type byDue []*Timer

func (h *byDue) Len() int { return len(*h) }

func (h *byDue) Less(i, j int) bool { return (*h)[i].due < (*h)[j].due }

func (h *byDue) Swap(i, j int) {
	all := *h
	all[i], all[j] = all[j], all[i]
	all[i].index, all[j].index = i, j
}

func (h *byDue) Push(x any) {
	t := x.(*Timer)
	t.index = len(*h)
	*h = append(*h, t)
}

func (h *byDue) Pop() any {
	all, last := *h, len(*h)-1
	t := all[last]
	all[last] = nil
	*h = all[:last]
	return t
}
