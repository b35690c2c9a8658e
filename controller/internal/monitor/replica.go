package monitor

import (
	"log/slog"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/reconcile"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Replica is a second monitor with the same intent, for a time that has passed. It shows and
// records nothing, and collects the faults that it finds.
type Replica struct {
	monitor *Monitor
	tracker *correlate.Tracker
	review  time.Time
	ended   []correlate.Incident
}

// Replica returns one that has heard no agent yet, and whose clock is at start. It carries on with
// the incidents that were open at from, which is a little later.
func (p *Present) Replica(start, from time.Time) *Replica {
	m := New(Config{
		Notify:  func(yangtree.Path, *yangtree.Node, *yangtree.Node) {},
		Watched: func(yangtree.Path) bool { return false },
		Log:     slog.New(slog.DiscardHandler),
	}, start)
	m.Commit(&p.intent, 0, start)
	for name, route := range p.routes {
		m.network.paths[name].traced = route
	}
	var open []correlate.Incident
	for _, in := range p.incidents {
		ofPaths := in.Kind != correlate.AgentFault && in.Kind != correlate.MonitorFault
		if ofPaths && in.Opened.Before(from) && (in.Closed.IsZero() || in.Closed.After(from)) {
			in.Closed, in.Flaps = time.Time{}, 0
			open = append(open, in)
		}
	}
	return &Replica{monitor: m, tracker: correlate.NewTracker("past", inOrder(open), start)}
}

// Event is as for a Monitor. Each agent is taken to have its config.
func (r *Replica) Event(e bus.Event, current bool, now time.Time) {
	r.monitor.Event(e, current, now)
	if len(r.monitor.node(e.Node).waiting) > 0 {
		r.monitor.Synced(e.Node, reconcile.Status{}, now)
	}
}

// PollForeign has each foreign router answer, with no sessions: nothing is known of their past.
func (r *Replica) PollForeign(now time.Time) {
	for name, n := range r.monitor.network.nodes {
		if n.polled() {
			r.monitor.Polled(name, nil, now)
		}
	}
}

// Tick is as for a Monitor.
func (r *Replica) Tick(now time.Time) (next time.Time) {
	m := r.monitor
	clear(m.dirtyTrees) // Nobody looks at them.
	next = m.Tick(now)
	if m.changed || !r.review.IsZero() && !now.Before(r.review) {
		m.changed = false
		r.review = r.tracker.Update(&m.network, now).Review
		r.ended = append(r.ended, r.tracker.TakeEnded()...)
	}
	return earlier(next, r.review)
}

// Episodes returns the faults so far, closed or not.
func (r *Replica) Episodes() []correlate.Incident { return slices.Concat(r.ended, r.tracker.Open()) }
