// Package webhook posts the changes of incidents to HTTP servers. Each has a queue
// and a goroutine of its own, so none waits for another, and no caller for any.
package webhook

import (
	"context"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"
)

// Message is one change of an incident.
type Message struct {
	// ID names the change, and Incident the incident.
	ID, Incident     string
	Closed, Silenced bool
	// AboutWebhook says that the incident is a webhook's fault.
	AboutWebhook bool
	// Body makes the JSON. It is called for each try, and may be called concurrently.
	Body func() ([]byte, error)
}

// Status is how delivery to a webhook goes.
type Status struct {
	Delivered, Dropped uint64
	// Failures counts tries.
	Failures uint64
	Pending  int
	// LastError is set while a message that has failed waits.
	LastError string
	// FailingSince is set once that is more than a blip.
	FailingSince time.Time
	// Removed says that the webhook has left the intent, and is still owed closings.
	Removed bool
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
	// Removed has the webhooks that have left the intent, by name.
	Removed map[string]Target
	// LoopbackOnly is the rule of --insecure.
	LoopbackOnly bool
	// Report is told of each status in order, and of nil when a webhook is forgotten.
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

// hook is one webhook. All but its name and channel is guarded by the Sender's mutex.
type hook struct {
	name string
	// wake says that something may be due sooner than the worker thinks.
	wake chan struct{}

	target Target
	queue  queue
	pace   pace
	status Status
	// lastFailed says how the latest try went.
	lastFailed bool
	// leaveBy is set once it has been removed.
	leaveBy time.Time
	stop    context.CancelFunc
}

// New returns a Sender that queues messages, and posts none until Start.
func New(c Config) *Sender {
	s := &Sender{
		loopbackOnly: c.LoopbackOnly, report: c.Report, log: c.Log, transport: newTransport(),
		progressed: make(chan struct{}, 1), hooks: map[string]*hook{}, unsaved: map[string]bool{},
	}
	s.Configure(c.Targets)
	for name, progress := range c.Progress {
		former, lingers := c.Removed[name]
		switch h := s.hooks[name]; {
		case h != nil:
			h.queue.resume(progress, c.Latest)
			s.changed(h)
		case lingers:
			h = s.add(name, former)
			h.queue.resume(progress, c.Latest)
			s.retire(h)
		default:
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
// again at once. One that is left out is still sent the closings that it is owed.
func (s *Sender) Configure(targets map[string]Target) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for name, h := range s.hooks {
		if _, kept := targets[name]; !kept && !h.removed() {
			s.retire(h)
		}
	}
	for name, target := range targets {
		switch h := s.hooks[name]; {
		case h == nil:
			s.changed(s.add(name, target))
		case h.target != target || h.removed():
			h.target, h.pace, h.leaveBy = target, pace{}, time.Time{}
			s.changed(h)
			signal(h.wake)
		}
	}
}

func (s *Sender) add(name string, target Target) *hook {
	h := &hook{name: name, wake: make(chan struct{}, 1), target: target, queue: newQueue(), stop: func() {}}
	s.hooks[name] = h
	if s.launch != nil {
		s.launch(h)
	}
	return h
}

// Send queues a message for each webhook that should have it. It never blocks.
func (s *Sender) Send(m Message) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, h := range s.hooks {
		if !h.queue.wants(m) || h.removed() && !h.queue.owes(m) {
			continue
		}
		if h.removed() && h.queue.len() == 0 {
			h.leaveBy = time.Now().Add(linger)
		}
		if h.queue.add(m) {
			h.status.Dropped++
		}
		s.changed(h)
		signal(h.wake)
	}
}

// Names returns those of the webhooks that have a status, including the removed ones.
func (s *Sender) Names() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Sorted(maps.Keys(s.hooks))
}

// Owes reports whether a message about an incident waits for any webhook.
func (s *Sender) Owes(incident string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, h := range s.hooks {
		if h.queue.count[incident] > 0 {
			return true
		}
	}
	return false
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
	s.show(h)
	s.unsaved[h.name] = true
	signal(s.progressed)
}

func (s *Sender) show(h *hook) {
	h.review()
	h.status.Removed = h.removed()
	s.report(h.name, new(h.status))
}

// try is one post of a message.
type try struct {
	entry  *entry
	target Target
}

func (s *Sender) work(ctx context.Context, h *hook) {
	for ctx.Err() == nil {
		t, lookAgain := s.next(h)
		if t.entry != nil {
			s.settle(ctx, h, t, s.post(ctx, t.target, t.entry.Message))
			continue
		}
		var due <-chan time.Time
		if !lookAgain.IsZero() {
			due = time.After(time.Until(lookAgain))
		}
		select {
		case <-ctx.Done():
		case <-h.wake:
		case <-due:
		}
	}
}

// next begins the try that is due. If none is, it says when to look again, or gives zero.
func (s *Sender) next(h *hook) (t try, lookAgain time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	if s.hooks[h.name] != h || s.leaveIfDone(h, now) {
		return try{}, time.Time{}
	}
	e := h.queue.next()
	if e == nil {
		if h.status.Pending != h.queue.len() {
			s.changed(h)
		}
		return try{}, time.Time{}
	}
	if due := h.pace.due(e); now.Before(due) {
		if h.removed() && h.leaveBy.Before(due) {
			due = h.leaveBy
		}
		return try{}, due
	}
	h.queue.begin(e)
	if e.failures == 0 {
		s.changed(h)
	}
	return try{e, h.target}, time.Time{}
}

// settle notes the outcome of a try.
func (s *Sender) settle(ctx context.Context, h *hook, t try, f failure) {
	s.mu.Lock()
	h.queue.current = nil
	if s.hooks[h.name] != h || ctx.Err() != nil && f.why != "" {
		s.mu.Unlock()
		return
	}
	errorBefore, waiting, givenUp := h.status.LastError, h.queue.len(), false
	h.lastFailed = f.why != ""
	if h.lastFailed {
		givenUp = h.failed(t.entry, f, time.Now())
	} else {
		h.delivered(t.entry)
	}
	if t.target != h.target {
		h.pace = pace{} // The new target has yet to be tried.
	}
	if h.removed() {
		h.queue.keepOnlyOwed()
	}
	if h.queue.len() == waiting {
		s.show(h)
	} else {
		s.changed(h)
	}
	errorNow := h.status.LastError
	s.mu.Unlock()

	switch {
	case givenUp:
		s.log.Warn("gave up a message to a webhook", "webhook", h.name, "incident", t.entry.Incident, "error", f.why)
	case errorNow == errorBefore:
	case errorNow != "":
		s.log.Warn("cannot post to a webhook; retrying", "webhook", h.name, "error", errorNow)
	default:
		s.log.Info("a webhook takes messages again", "webhook", h.name)
	}
}

// signal wakes the reader of a channel with room for one, without blocking.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
