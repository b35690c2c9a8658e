package monitor

import (
	"log/slog"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/incidents"
	"github.com/pathpulse/pathpulse/controller/internal/syncstate"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// Replica is a second monitor with the same intent, for a time that has passed. It shows and
// records nothing, and collects the faults that it finds.
type Replica struct {
	monitor  *Monitor
	tracker  *correlate.Tracker
	lastMove time.Time
}

// pastEvidence is a Replica as a diagnosis reads it.
type pastEvidence struct {
	correlate.Evidence
	lastMove time.Time
}

func (e pastEvidence) LastMove() time.Time { return e.lastMove }

// Replica returns one that has heard no agent yet, and whose clock is at start. It carries on with
// the incidents that were open at from, which is a little later.
func (p *Present) Replica(start, from time.Time) *Replica {
	m := New(Config{
		Kinds:   p.kinds,
		Notify:  func(yangtree.Path, *yangtree.Node, *yangtree.Node) {},
		Watched: func(yangtree.Path) bool { return false },
		Log:     slog.New(slog.DiscardHandler),
	}, start)
	m.Commit(&p.intent, 0, start)
	m.routes.Restore(p.traces, start)
	var open []correlate.Incident
	for _, in := range p.incidents {
		ofPaths := in.Kind != correlate.AgentFault && in.Kind != correlate.MonitorFault
		if ofPaths && in.Opened.Before(from) && (in.Closed.IsZero() || in.Closed.After(from)) {
			in.Closed, in.Flaps = time.Time{}, 0
			in.Fault = correlate.Fault{} // It is as the incident is now, and not as it was then.
			open = append(open, in)
		}
	}
	return &Replica{monitor: m, tracker: correlate.NewPastTracker(incidents.InOrder(open), start)}
}

// Event is as for a Monitor. Each agent is taken to have its config.
func (r *Replica) Event(e bus.Event, current bool, now time.Time) {
	if e.Type == bus.RoutesChanged {
		// The tables as they were before are not known, so a change says only that routes were moving.
		if !e.Forwarding.First && !e.Forwarding.Last {
			r.lastMove = now
		}
		return
	}
	r.monitor.Event(e, current, now)
	if r.monitor.paths.Node(e.Node).AwaitsConfig() {
		r.monitor.Synced(e.Node, syncstate.Status{}, now)
	}
}

// PollForeign has each foreign router answer, with no sessions: nothing is known of their past.
func (r *Replica) PollForeign(now time.Time) {
	for name, a := range r.monitor.agents {
		if a.Polled() {
			r.monitor.Polled(name, nil, now)
		}
	}
}

// Tick is as for a Monitor.
func (r *Replica) Tick(now time.Time) (next time.Time) {
	m := r.monitor
	m.view.CancelAll() // Nobody looks at it.
	next = m.Tick(now)
	if m.diagnosisDue(now) {
		m.changed = false
		m.review = r.tracker.Update(pastEvidence{m.evidence(), r.lastMove}, now).Review
	}
	return earlier(next, m.review)
}

// Episodes returns the faults so far, closed or not.
func (r *Replica) Episodes() []correlate.Incident { return r.tracker.Episodes() }
