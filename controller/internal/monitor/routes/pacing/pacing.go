// Package pacing decides when the controller's own traceroutes may start. A trace sends each router
// on its way one request, or two, so the pace of all traces also bounds what any router has to answer.
package pacing

import (
	"time"

	"golang.org/x/time/rate"
)

const (
	// MaxRunning is how many traces may run at once, and maxPerIngress how many of them from one
	// ingress. That is half of what an agent takes, so operators can trace too.
	MaxRunning    = 256
	maxPerIngress = 16
	// perSecond is how many start in a second, and perIngressSecond how many of them from one ingress.
	perSecond        = 100
	perIngressSecond = 40
	// Interval is how often to call Next while traces wait. That much of the pace may be used at once.
	Interval  = time.Second / intervals
	intervals = 10
	// An ingress that could not run a trace rests, for twice as long each time.
	shortestRest, longestRest = time.Second, 30 * time.Second
)

// Priority says which traces go first.
type Priority int

// The priorities, the highest first.
const (
	Urgent Priority = iota
	Routine
	priorities
)

// budget is how many traces may run, and how fast they may start.
type budget struct {
	running, most int
	starts        *rate.Limiter
}

func newBudget(most, perSecond int) budget {
	return budget{most: most, starts: rate.NewLimiter(rate.Limit(perSecond), perSecond/intervals)}
}

// allows leaves a quarter of the room to the traces that do not queue.
func (b *budget) allows(queued bool, now time.Time) bool {
	most := b.most
	if queued {
		most -= b.most / 4
	}
	return b.running < most && b.starts.TokensAt(now) >= 1
}

func (b *budget) spend(now time.Time) {
	b.running++
	b.starts.AllowN(now, 1)
}

// lane has the traces of one ingress.
type lane[T any] struct {
	budget
	waiting   [priorities][]T
	rest      time.Duration
	restUntil time.Time
}

// Queue holds the traces that wait. Their ingresses take turns.
type Queue[T any] struct {
	budget
	lanes map[string]*lane[T]
	// turns has the lanes in which traces of each priority wait.
	turns [priorities][]*lane[T]
}

// NewQueue returns an empty one.
func NewQueue[T any]() *Queue[T] {
	return &Queue[T]{budget: newBudget(MaxRunning, perSecond), lanes: map[string]*lane[T]{}}
}

func (q *Queue[T]) lane(ingress string) *lane[T] {
	if q.lanes[ingress] == nil {
		q.lanes[ingress] = &lane[T]{budget: newBudget(maxPerIngress, perIngressSecond)}
	}
	return q.lanes[ingress]
}

// Add has a trace wait for its turn.
func (q *Queue[T]) Add(ingress string, trace T, p Priority) {
	l := q.lane(ingress)
	if len(l.waiting[p]) == 0 {
		q.turns[p] = append(q.turns[p], l)
	}
	l.waiting[p] = append(l.waiting[p], trace)
}

// Waiting reports whether any trace waits.
func (q *Queue[T]) Waiting() bool { return len(q.turns[Urgent])+len(q.turns[Routine]) > 0 }

// Admit reports whether a trace may start now, ahead of all that wait. If so, it counts as running.
func (q *Queue[T]) Admit(ingress string, now time.Time) bool {
	l := q.lane(ingress)
	if !q.allows(false, now) || !l.allows(false, now) {
		return false
	}
	q.spend(now)
	l.spend(now)
	return true
}

// Next returns a trace that may start now, and counts it as running. It drops those that are no longer needed.
func (q *Queue[T]) Next(needed func(T) bool, now time.Time) (trace T, ok bool) {
	if !q.Waiting() || !q.allows(true, now) {
		return trace, false
	}
	for p := range priorities {
		for range len(q.turns[p]) {
			l := q.turns[p][0]
			q.turns[p] = q.turns[p][1:]
			trace, ok = l.take(p, needed, now)
			if len(l.waiting[p]) > 0 {
				q.turns[p] = append(q.turns[p], l)
			}
			if ok {
				q.spend(now)
				return trace, true
			}
		}
	}
	return trace, false
}

func (l *lane[T]) take(p Priority, needed func(T) bool, now time.Time) (trace T, ok bool) {
	for len(l.waiting[p]) > 0 && !needed(l.waiting[p][0]) {
		l.pop(p)
	}
	if len(l.waiting[p]) == 0 || now.Before(l.restUntil) || !l.allows(true, now) {
		return trace, false
	}
	l.spend(now)
	return l.pop(p), true
}

func (l *lane[T]) pop(p Priority) T {
	trace := l.waiting[p][0]
	if l.waiting[p] = l.waiting[p][1:]; len(l.waiting[p]) == 0 {
		l.waiting[p] = nil
	}
	return trace
}

// Done follows the end of a trace. Ran says that the ingress was able to run it.
func (q *Queue[T]) Done(ingress string, ran bool, now time.Time) {
	l := q.lane(ingress)
	q.running--
	l.running--
	switch {
	case ran:
		l.rest = 0
	case !now.Before(l.restUntil):
		l.rest = min(max(2*l.rest, shortestRest), longestRest)
		l.restUntil = now.Add(l.rest)
	}
}
