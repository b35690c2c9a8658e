// Package webhook posts the changes of incidents to HTTP servers. Each has a queue
// and a goroutine of its own, so none waits for another, and no caller for any.
package webhook

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"sync"
	"time"
)

// The wait after a failed try doubles from the first to the last.
const (
	firstBackoff = time.Second
	lastBackoff  = time.Minute
)

// Message is one change of an incident.
type Message struct {
	// ID names the change, and Incident the incident.
	ID, Incident     string
	Closed, Silenced bool
	// Body makes the JSON. It is called for each try, and may be called concurrently.
	Body func() ([]byte, error)
}

// Status is how delivery to a webhook goes.
type Status struct {
	Delivered, Dropped uint64
	Pending            int
	LastError          string
}

// Progress is what a webhook keeps across a restart, as ids of incidents.
type Progress struct {
	// Told are those that the receiver may believe to be open.
	Told []string `json:"told,omitempty"`
	// Owed are those of the messages that it has yet to take, in order.
	Owed []string `json:"owed,omitempty"`
}

// Config configures a Sender.
type Config struct {
	// Targets are the webhooks, by name.
	Targets map[string]Target
	// Progress, by webhook, and Latest, by incident, are from before a restart.
	Progress map[string]Progress
	Latest   map[string]Message
	// LoopbackOnly is the rule of --insecure.
	LoopbackOnly bool
	// Report is told of each status in order, and of nil when a webhook is removed.
	// It must not block.
	Report func(name string, s *Status)
	Log    *slog.Logger
}

// Sender is safe for concurrent use.
type Sender struct {
	loopbackOnly bool
	report       func(name string, s *Status)
	log          *slog.Logger
	transport    http.RoundTripper
	progressed   chan struct{}
	workers      sync.WaitGroup

	mu    sync.Mutex
	hooks map[string]*hook
	// unsaved names the webhooks whose progress has changed since it was taken.
	unsaved map[string]bool
	// launch starts a hook's worker. It is nil unless the Sender is running.
	launch func(*hook)
}

// hook is one webhook. All but its name and channels is guarded by the Sender's mutex.
type hook struct {
	name string
	// more says that a message has come, and retargeted that the target has changed.
	more, retargeted chan struct{}

	target Target
	queue  queue
	status Status
	stop   context.CancelFunc
}

// New returns a Sender that queues messages, and posts none until Start.
func New(c Config) *Sender {
	s := &Sender{
		loopbackOnly: c.LoopbackOnly, report: c.Report, log: c.Log, transport: newTransport(),
		progressed: make(chan struct{}, 1), hooks: map[string]*hook{}, unsaved: map[string]bool{},
	}
	s.Configure(c.Targets)
	for name, progress := range c.Progress {
		if h := s.hooks[name]; h != nil {
			h.queue.resume(progress, c.Latest)
			s.changed(h)
		} else {
			s.unsaved[name] = true
		}
	}
	return s
}

// Start posts until ctx ends or stop is called, which waits for the workers. A
// message that was being tried stays owed.
func (s *Sender) Start(ctx context.Context) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.launch = func(h *hook) {
		own, stop := context.WithCancel(ctx)
		h.stop = stop
		s.workers.Go(func() { s.work(own, h) })
	}
	for _, h := range s.hooks {
		s.launch(h)
	}
	return func() {
		s.mu.Lock()
		s.launch = nil
		s.mu.Unlock()
		cancel()
		s.workers.Wait()
	}
}

// Configure sets the webhooks. One whose target changes keeps what waits, and tries
// again at once.
func (s *Sender) Configure(targets map[string]Target) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for name, h := range s.hooks {
		if _, kept := targets[name]; !kept {
			h.stop()
			delete(s.hooks, name)
			s.report(name, nil)
			s.unsaved[name] = true
			signal(s.progressed)
		}
	}
	for name, target := range targets {
		switch h := s.hooks[name]; {
		case h == nil:
			h = &hook{name: name, more: make(chan struct{}, 1), retargeted: make(chan struct{}, 1), target: target, queue: newQueue(), stop: func() {}}
			s.hooks[name] = h
			s.changed(h)
			if s.launch != nil {
				s.launch(h)
			}
		case h.target != target:
			h.target = target
			signal(h.retargeted)
		}
	}
}

// Send queues a message for each webhook that should have it. It never blocks.
func (s *Sender) Send(m Message) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, h := range s.hooks {
		if !h.queue.wants(m) {
			continue
		}
		if h.queue.add(m) {
			h.status.Dropped++
		}
		s.changed(h)
		signal(h.more)
	}
}

// Progressed is ready when there may be progress to take.
func (s *Sender) Progressed() <-chan struct{} { return s.progressed }

// TakeProgress returns the progress that has changed since the last call, by
// webhook. It is nil for one that was removed.
func (s *Sender) TakeProgress() map[string]*Progress {
	s.mu.Lock()
	defer s.mu.Unlock()
	all := map[string]*Progress{}
	for name := range s.unsaved {
		if all[name] = nil; s.hooks[name] != nil {
			all[name] = s.hooks[name].queue.progress()
		}
	}
	clear(s.unsaved)
	return all
}

// changed follows a change to a hook's queue.
func (s *Sender) changed(h *hook) {
	h.status.Pending = h.queue.len()
	s.report(h.name, new(h.status))
	s.unsaved[h.name] = true
	signal(s.progressed)
}

func (s *Sender) work(ctx context.Context, h *hook) {
	for backoff := firstBackoff; ctx.Err() == nil; {
		m, target := s.next(h)
		if m == nil {
			select {
			case <-ctx.Done():
			case <-h.more:
			}
			continue
		}
		f := s.post(ctx, target, *m)
		if !s.settle(ctx, h, f) {
			backoff = firstBackoff
			continue
		}
		select {
		case <-ctx.Done():
		case <-h.retargeted:
			backoff = firstBackoff
		case <-time.After(max(backoff+rand.N(backoff/4), f.retryAfter)):
			backoff = min(2*backoff, lastBackoff)
		}
	}
}

func (s *Sender) next(h *hook) (*Message, Target) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.hooks[h.name] != h {
		return nil, Target{}
	}
	select {
	case <-h.retargeted: // This try has the new target.
	default:
	}
	if h.queue.current == nil && h.queue.len() > 0 {
		h.queue.next()
		s.changed(h)
	}
	return h.queue.current, h.target
}

// settle notes the outcome of a try, and reports whether to try again.
func (s *Sender) settle(ctx context.Context, h *hook, f failure) (again bool) {
	s.mu.Lock()
	if s.hooks[h.name] != h || ctx.Err() != nil && f.why != "" {
		s.mu.Unlock()
		return false
	}
	news, incident := f.why != h.status.LastError, h.queue.current.Incident
	h.status.LastError = f.why
	if again = f.why != "" && !f.final; again {
		s.report(h.name, new(h.status))
	} else {
		if f.final {
			h.status.Dropped++
		} else {
			h.status.Delivered++
		}
		h.queue.done()
		s.changed(h)
	}
	s.mu.Unlock()

	switch {
	case f.final:
		s.log.Warn("gave up a message to a webhook", "webhook", h.name, "incident", incident, "error", f.why)
	case news && again:
		s.log.Warn("cannot post to a webhook; retrying", "webhook", h.name, "error", f.why)
	case news:
		s.log.Info("a webhook takes messages again", "webhook", h.name)
	}
	return again
}

// signal wakes the reader of a channel with room for one, without blocking.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
