package view

import "time"

const (
	// burst is how many changes are written to the tree between two ticks, or in one.
	burst = 500
	// maxWait is how long a backlog waits for a lull, and maxBacklog how long it gets.
	maxWait    = time.Second
	maxBacklog = 100_000
)

// backlog holds changes to the tree during a burst, in order. Writing one costs
// several times as much as correlating it, and the incident must not wait for that.
type backlog struct {
	queue []func()
	// recent counts the changes since the last tick.
	recent int
	// since is the first tick that found the queue not empty.
	since time.Time
}

func (b *backlog) do(change func()) {
	if b.recent++; b.recent <= burst && len(b.queue) == 0 {
		change()
		return
	}
	b.queue = append(b.queue, change)
	b.write(len(b.queue) - maxBacklog)
}

func (b *backlog) write(n int) {
	for ; n > 0 && len(b.queue) > 0; n-- {
		b.queue[0]()
		b.queue[0], b.queue = nil, b.queue[1:]
	}
}

// catchUp writes some of the backlog, and reports whether any is left.
func (b *backlog) catchUp(now time.Time) (more bool) {
	if b.since.IsZero() {
		b.since = now
	}
	if b.recent < burst/10 || now.Sub(b.since) >= maxWait {
		b.write(burst)
	}
	if b.recent = 0; len(b.queue) == 0 {
		b.since = time.Time{}
	}
	return len(b.queue) > 0
}
