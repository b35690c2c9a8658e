package replay

import (
	"slices"
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

const (
	// A replay waits until no event has been missed for calm. While an agent is not heard it waits
	// for straggling, and in all for at most longestWait.
	calm        = 2 * time.Second
	straggling  = 15 * time.Second
	longestWait = time.Minute
)

// Watch follows what the controller hears, and knows when it has missed something. The zero value
// is ready, and it is safe for concurrent use.
type Watch struct {
	mu     sync.Mutex
	agents map[string]*watched
	// heard is when the last event came that the history has.
	heard time.Time
	// firstMissed and lastMissed are zero unless a replay is owed.
	firstMissed, lastMissed time.Time
	replaying               bool
}

type watched struct {
	clock agentClock
	// behind says that its last event came late, so that more may follow.
	behind bool
	seq    uint64
}

// Heard follows an event as natsbus.Hub.Follow passes it on, and returns whether the node's events
// really add up to its present. They do not while they come long after they happened.
func (w *Watch) Heard(e *bus.Event, current bool, now time.Time) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	a := w.agents[e.Node]
	if a == nil {
		if a = new(watched); w.agents == nil {
			w.agents = map[string]*watched{}
		}
		w.agents[e.Node] = a
	}
	late := a.clock.lateness(e, now)
	if e.Type == bus.Heartbeat {
		a.clock.heartbeat(e, now)
		a.behind = a.behind && (late >= bus.SilentAfter || e.Seq > a.seq)
		return current && !a.behind
	}
	w.heard = now
	a.seq = e.Seq
	a.behind = late >= bus.SilentAfter
	if (!current || late >= time.Second) && telling(e) {
		w.miss(now)
	}
	return current && !a.behind
}

// Miss notes that events may have gone undiagnosed.
func (w *Watch) Miss(now time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.miss(now)
}

func (w *Watch) miss(now time.Time) {
	if w.firstMissed.IsZero() {
		w.firstMissed = now
	}
	w.lastMissed = now
}

// Owed reports whether anything has been missed that no replay has dealt with.
func (w *Watch) Owed() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return !w.firstMissed.IsZero() || w.replaying
}

// HeardSince reports whether any event has come since a time.
func (w *Watch) HeardSince(t time.Time) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.heard.After(t)
}

// TakeDue reports whether to replay now, which Replayed must follow. Agents come back seconds apart,
// and a diagnosis needs them all.
func (w *Watch) TakeDue(allHeard bool, now time.Time) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	wait := straggling
	if allHeard {
		wait = calm
	}
	if w.firstMissed.IsZero() || now.Sub(w.lastMissed) < wait && now.Sub(w.firstMissed) < longestWait {
		return false
	}
	w.firstMissed, w.lastMissed = time.Time{}, time.Time{}
	w.replaying = true
	return true
}

// Replayed notes the end of a replay.
func (w *Watch) Replayed() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.replaying = false
}

func (w *Watch) clockOf(node string) agentClock {
	w.mu.Lock()
	defer w.mu.Unlock()
	if a := w.agents[node]; a != nil {
		return slices.Clone(a.clock)
	}
	return nil
}
