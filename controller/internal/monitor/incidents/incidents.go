// Package incidents keeps the list of incidents: it has them diagnosed while this controller
// leads, mirrors them while it stands by, and corrects their times after a replay.
package incidents

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/view"
)

// closedKept is how many closed incidents stay in the tree.
const closedKept = 1000

// Config configures a List. Its functions must not block.
type Config struct {
	View *view.View
	// Record, Forget, Revise and Replaying are as in the monitor's Config.
	Record, Revise func(correlate.Incident)
	Forget         func(id string)
	Replaying      func() bool
	// LastLive returns when an agent last became live.
	LastLive func() time.Time
}

// List has the open incidents, and the latest closed ones.
type List struct {
	config  Config
	tracker *correlate.Tracker            // nil on standby
	shown   map[string]correlate.Incident // by id
	closed  []string                      // ids, oldest first
	late    late

	onChange []func(id string, shown *correlate.Incident)
}

// NewList returns an empty one, on standby.
func NewList(c Config) *List { return &List{config: c, shown: map[string]correlate.Incident{}} }

// OnChange has a function told of each incident as it is shown, and of nil for one that is forgotten.
func (l *List) OnChange(tell func(id string, shown *correlate.Incident)) {
	l.onChange = append(l.onChange, tell)
}

func (l *List) changed(id string, shown *correlate.Incident) {
	for _, tell := range l.onChange {
		tell(id, shown)
	}
}

// All returns the incidents that are shown.
func (l *List) All() []correlate.Incident { return slices.Collect(maps.Values(l.shown)) }

// Tick reports whether a diagnosis may be made now. Deaf, if set, reports whether agents may be
// unheard through no fault of theirs.
func (l *List) Tick(deaf func() bool, now time.Time) bool {
	if l.tracker == nil || deaf != nil && deaf() {
		l.late.undiagnosed = now
		return false
	}
	l.releaseClosings(now)
	return true
}

// Diagnose brings the incidents up to date with the evidence.
func (l *List) Diagnose(evidence correlate.Evidence, now time.Time) correlate.Outcome {
	outcome := l.tracker.Update(evidence, now)
	for _, incident := range outcome.Changed {
		l.report(incident, now)
	}
	return outcome
}

// Lead has the list diagnose from now on. It carries on with the stored incidents, open and
// closed, and starts the ids of new ones with a prefix.
func (l *List) Lead(prefix string, stored []correlate.Incident, now time.Time) {
	l.Mirror(stored, true)
	open := slices.DeleteFunc(InOrder(stored), func(in correlate.Incident) bool { return !in.Closed.IsZero() })
	l.tracker = correlate.NewTracker(prefix, open, now)
}

// StandBy leaves the diagnosis to another controller.
func (l *List) StandBy() {
	l.tracker = nil
	l.late = late{}
}

// Mirror shows stored incidents. If they are all there are, it forgets any others.
func (l *List) Mirror(stored []correlate.Incident, all bool) {
	if all {
		unlisted := maps.Clone(l.shown)
		for _, incident := range stored {
			delete(unlisted, incident.ID)
		}
		for id := range unlisted {
			l.forget(id)
		}
	}
	for _, incident := range InOrder(stored) {
		l.show(incident)
	}
}

// TakeIn carries on with a change that was never stored, and reports whether that is news: it
// is not if this controller has followed the incident at least as far.
func (l *List) TakeIn(incident correlate.Incident, now time.Time) bool {
	ours, known := l.shown[incident.ID]
	beganAnew := !ours.Closed.IsZero() && incident.Opened.After(ours.Closed)
	if l.tracker == nil || known && ours.Steps() >= incident.Steps() && !beganAnew {
		return false
	}
	l.tracker.TakeIn(incident, now)
	l.show(incident)
	return true
}

// IDs returns the ids of the incidents that are shown.
func (l *List) IDs() []string { return slices.Collect(maps.Keys(l.shown)) }

// InOrder sorts incidents by when they closed, the open ones first, and then by when they opened.
func InOrder(incidents []correlate.Incident) []correlate.Incident {
	return slices.SortedFunc(slices.Values(incidents), func(a, b correlate.Incident) int {
		return cmp.Or(a.Closed.Compare(b.Closed), a.Opened.Compare(b.Opened))
	})
}

func (l *List) show(incident correlate.Incident) {
	l.config.View.PutIncident(incident.Message())
	l.shown[incident.ID] = incident
	l.changed(incident.ID, &incident)
	l.closed = slices.DeleteFunc(l.closed, func(id string) bool { return id == incident.ID }) // It may be back.
	if !incident.Closed.IsZero() {
		l.closed = append(l.closed, incident.ID)
	}
	if len(l.closed) > closedKept {
		l.forget(l.closed[0])
	}
}

func (l *List) forget(id string) {
	l.config.View.RemoveIncident(id)
	delete(l.shown, id)
	l.changed(id, nil)
	l.closed = slices.DeleteFunc(l.closed, func(closed string) bool { return closed == id })
	l.config.Forget(id)
}
