package control

import (
	"container/heap"
	"time"
)

// timer calls a function under the Plane's mutex. Unlike a time.Timer, it never
// calls one that has been replaced or stopped. It must not be copied while it runs.
type timer struct {
	// agenda is nil unless it runs.
	agenda *agenda
	call   func()
	due    time.Duration
	index  int
}

func (t *timer) set(p *Plane, d time.Duration, f func()) {
	t.stop()
	a := &p.agenda
	t.agenda, t.call, t.due = a, f, a.now()+d
	if heap.Push(&a.timers, t); t.index == 0 {
		a.alarm.Reset(d)
	}
}

func (t *timer) stop() {
	if t.running() {
		heap.Remove(&t.agenda.timers, t.index)
		*t = timer{}
	}
}

func (t *timer) running() bool { return t.agenda != nil }

// agenda runs all of a Plane's timers on one of the runtime's. With one each, thousands
// that fall due together would be as many goroutines waiting for the mutex.
type agenda struct {
	epoch  time.Time
	timers byDue
	// alarm goes off no later than the first timer is due.
	alarm *time.Timer
}

func newAgenda(ring func()) agenda {
	alarm := time.AfterFunc(time.Hour, ring)
	alarm.Stop()
	return agenda{epoch: time.Now(), alarm: alarm}
}

func (a *agenda) now() time.Duration { return time.Since(a.epoch) }

// timersPerTurn lets others have the mutex while many timers are due.
const timersPerTurn = 256

func (p *Plane) runTimers() {
	p.mu.Lock()
	defer p.mu.Unlock()
	a := &p.agenda
	for n, now := 0, a.now(); n < timersPerTurn && len(a.timers) > 0 && a.timers[0].due <= now; n++ {
		call := a.timers[0].call
		a.timers[0].stop()
		call()
	}
	if len(a.timers) > 0 {
		a.alarm.Reset(a.timers[0].due - a.now())
	}
}

// byDue implements heap.Interface.
type byDue []*timer

func (h *byDue) Len() int { return len(*h) }

func (h *byDue) Less(i, j int) bool { return (*h)[i].due < (*h)[j].due }

func (h *byDue) Swap(i, j int) {
	all := *h
	all[i], all[j] = all[j], all[i]
	all[i].index, all[j].index = i, j
}

func (h *byDue) Push(x any) {
	t := x.(*timer)
	t.index, *h = len(*h), append(*h, t)
}

func (h *byDue) Pop() any {
	all, last := *h, len(*h)-1
	t := all[last]
	all[last], *h = nil, all[:last]
	return t
}
