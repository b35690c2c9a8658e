package incidents

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/grey"
)

// DiagnoseGrey brings the incidents of loss, delay and size up to date. No replay corrects those.
func (l *List) DiagnoseGrey(d *grey.Diagnoser, now time.Time) grey.Outcome {
	outcome := d.Tick(l.tracker, now)
	for _, incident := range outcome.Changed {
		delete(l.late.closings, incident.ID)
		l.record(incident)
	}
	return outcome
}

// withoutGrey takes those incidents out of the known ones, and the falls that they account for out of a past.
func withoutGrey(past correlate.Past, known map[string]correlate.Incident) correlate.Past {
	for id, incident := range known {
		if incident.Kind.Grey() {
			delete(known, id)
			past.Episodes = slices.DeleteFunc(slices.Clone(past.Episodes), func(e correlate.Incident) bool { return grey.Accounts(incident, e) })
		}
	}
	return past
}
