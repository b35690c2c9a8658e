package incidents

import (
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
)

const (
	// lastingFor is how long an episode that was not over waits for its incident to open.
	lastingFor = 3 * correlate.Recovery
	// An incident that closes within foundOver of our hearing the agents again ended unseen. Its
	// closing waits for a replay to tell when, for at most closingWait.
	foundOver   = time.Second
	closingWait = 5 * time.Second
)

// late is what the list needs to give incidents their real times, after a time that it missed.
type late struct {
	// undiagnosed is the last tick at which it could not diagnose.
	undiagnosed time.Time
	// lasting are the faults that began unseen and had no incident, as of replayed.
	lasting  []correlate.Incident
	replayed time.Time
	// closings are those that wait, since when the first came.
	closings map[string]correlate.Incident
	since    time.Time
}

// AdoptPast records the incidents that a replay has found and nobody has told of, and corrects
// the times of the others. It reports whether that settles the past: a fault that lasts and has
// no incident yet may still end without one.
func (l *List) AdoptPast(past correlate.Past, now time.Time) (settled bool) {
	if l.tracker == nil {
		return false
	}
	known := maps.Clone(l.shown)
	maps.Copy(known, l.late.closings)
	past = withoutGrey(past, known)
	r := past.Reconcile(slices.Collect(maps.Values(known)), now)
	for _, incident := range r.Revised {
		l.tracker.Revise(incident)
		if _, waits := l.late.closings[incident.ID]; waits {
			l.announceCause(incident)
			l.late.closings[incident.ID] = incident
		} else if incident.Summary != known[incident.ID].Summary { // It has another cause, or more paths.
			l.record(incident)
		} else {
			l.show(incident)
			l.config.Revise(incident)
		}
	}
	l.recordClosings()
	for _, incident := range r.Missed {
		incident.ID = l.tracker.NewID()
		l.record(incident)
	}
	l.late.lasting, l.late.replayed = r.Lasting, now
	return len(r.Lasting) == 0
}

// announceCause records the cause that late reports give an incident whose closing waits, as a change
// of its own. A closing then says what the last change said.
func (l *List) announceCause(closing correlate.Incident) {
	if closing.Cause != l.shown[closing.ID].Cause {
		l.record(closing.BeforeClosing())
	}
}

// report records a change of an incident, with its real times if it began or ended unseen.
func (l *List) report(incident correlate.Incident, now time.Time) {
	if closing, waits := l.late.closings[incident.ID]; waits { // It is back.
		delete(l.late.closings, incident.ID)
		l.record(closing)
	}
	was, known := l.shown[incident.ID]
	if !known && now.Sub(l.late.replayed) < lastingFor {
		incident = incident.Backdate(l.late.lasting, now)
		l.tracker.Revise(incident)
	}
	if !known || !l.endedUnseen(was, incident, now) {
		l.record(incident)
		return
	}
	if len(l.late.closings) == 0 {
		l.late.closings, l.late.since = map[string]correlate.Incident{}, now
	}
	l.late.closings[incident.ID] = incident
}

func (l *List) record(incident correlate.Incident) {
	l.show(incident)
	l.config.Record(incident)
}

func (l *List) endedUnseen(was, is correlate.Incident, now time.Time) bool {
	if !was.Closed.IsZero() || is.Closed.IsZero() || is.Kind == correlate.AgentFault || is.Kind == correlate.MonitorFault || !l.replaying() {
		return false
	}
	return now.Sub(l.late.undiagnosed) <= foundOver || now.Sub(l.config.LastLive()) <= foundOver
}

func (l *List) replaying() bool { return l.config.Replaying != nil && l.config.Replaying() }

// releaseClosings records the closings for which no replay comes in time.
func (l *List) releaseClosings(now time.Time) {
	if len(l.late.closings) > 0 && (!l.replaying() || now.Sub(l.late.since) >= closingWait) {
		l.recordClosings()
	}
}

func (l *List) recordClosings() {
	for _, incident := range InOrder(slices.Collect(maps.Values(l.late.closings))) {
		l.record(incident)
	}
	l.late.closings = nil
}
