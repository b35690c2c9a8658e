package hook

import (
	"container/list"
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

// Config configures a Queue.
type Config struct {
	Node string
	// Run must return soon after its context ends.
	Run func(context.Context, Event) error
	// HoldDown is the least time from the end of a session's run to its next.
	HoldDown time.Duration
	// Timeout bounds each run, and the runs that are left when the agent stops.
	Timeout     time.Duration
	Concurrency int
	Log         *slog.Logger
}

// Queue decides when the hook runs. A session has at most one place in it, which
// holds its latest state. So the queue is bounded, and yet drops no last state.
type Queue struct {
	config Config

	mu       sync.Mutex
	work     sync.Cond // a session is waiting, or the queue is stopping
	sessions map[key]*entry
	waiting  list.List // of *entry, in the order that they became due
	// stopping reports whether the context of Start has ended.
	stopping func() bool
}

type key struct {
	kind bus.Kind
	name string
}

// entry is a session that is idle, waiting, running or held down.
type entry struct {
	key key
	// next is for the next run, which is wanted if it has Changes.
	next    Event
	place   *list.Element
	running bool
	hold    *time.Timer
}

// NewQueue returns a Queue that collects changes, and acts on them once it starts.
func NewQueue(c Config) *Queue {
	q := &Queue{config: c, sessions: map[key]*entry{}, stopping: func() bool { return false }}
	q.work.L = &q.mu
	return q
}

// Observe takes a change to a session. After is nil for one that is removed. It
// never waits for a run.
func (q *Queue) Observe(before, after *bus.Session) {
	s, state := before, removed
	if after != nil {
		s, state = after, stateOf(after)
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if state == "" || q.stopping() {
		return
	}
	k := key{s.Kind, s.Name}
	e := q.sessions[k]
	if e == nil {
		e = &entry{key: k, next: Event{Node: q.config.Node}}
		q.sessions[k] = e
	}
	if state != e.next.State {
		e.next.Changes++
	}
	e.next.State, e.next.Session = state, *s
	q.advance(e)
}

// advance gives an entry a place if it needs a run, or forgets it.
func (q *Queue) advance(e *entry) {
	switch known := e.next.Previous != "" && e.next.Previous != removed; {
	case e.running || e.hold != nil:
	case e.next.State == removed && !known:
		// The program has nothing to undo, and sessions that come and go must not pile up.
		if delete(q.sessions, e.key); e.place != nil {
			q.waiting.Remove(e.place)
		}
	case e.next.Changes > 0 && e.place == nil:
		e.place = q.waiting.PushBack(e)
		q.work.Signal()
	}
}

// Start runs the hook until ctx ends. From that moment it takes no changes, which
// are then the agent's own farewells. It lifts the hold-downs, and works off what
// is left for at most one Timeout. Wait returns after that.
func (q *Queue) Start(ctx context.Context) (wait func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.stopping = func() bool { return ctx.Err() != nil }
	var serving sync.WaitGroup
	serving.Go(func() { q.serve(ctx) })
	return serving.Wait
}

func (q *Queue) serve(ctx context.Context) {
	runs, abandon := context.WithCancel(context.WithoutCancel(ctx))
	defer abandon()
	var workers sync.WaitGroup
	for range q.config.Concurrency {
		workers.Go(func() {
			for runs.Err() == nil {
				e, event := q.take()
				if e == nil {
					return
				}
				q.run(runs, event)
				q.finish(e)
			}
		})
	}
	<-ctx.Done()
	q.stop()
	defer time.AfterFunc(q.config.Timeout, abandon).Stop()
	workers.Wait()

	q.mu.Lock()
	defer q.mu.Unlock()
	if n := q.waiting.Len(); n > 0 {
		q.config.Log.Warn("stopping before the hook has run for every session", "left", n)
	}
}

// take waits for a run that is due. It returns nil once there will be no more.
func (q *Queue) take() (*entry, Event) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for q.waiting.Len() == 0 {
		if q.stopping() {
			return nil, Event{}
		}
		q.work.Wait()
	}
	e := q.waiting.Remove(q.waiting.Front()).(*entry)
	event := e.next
	e.place, e.running = nil, true
	e.next.Previous, e.next.Changes = event.State, 0
	return e, event
}

func (q *Queue) run(ctx context.Context, event Event) {
	ctx, cancel := context.WithTimeout(ctx, q.config.Timeout)
	defer cancel()
	log := q.config.Log.With("kind", event.Session.Kind, "name", event.Session.Name, "state", event.State)
	if err := q.config.Run(ctx, event); err != nil {
		log.Warn("the hook failed", "error", err)
	} else {
		log.Debug("the hook ran")
	}
}

func (q *Queue) finish(e *entry) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if e.running = false; q.config.HoldDown > 0 && !q.stopping() {
		e.hold = time.AfterFunc(q.config.HoldDown, func() {
			q.mu.Lock()
			defer q.mu.Unlock()
			q.release(e)
		})
	}
	q.advance(e)
}

func (q *Queue) release(e *entry) {
	if e.hold != nil {
		e.hold.Stop()
		e.hold = nil
		q.advance(e)
	}
}

func (q *Queue) stop() {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, e := range q.sessions {
		q.release(e)
	}
	q.work.Broadcast()
}
