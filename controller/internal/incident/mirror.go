package incident

import (
	"context"
	"log/slog"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/controller/internal/alerting"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/store"
)

// mirrorInterval is how often a standby looks for the leader's changes to incidents.
const mirrorInterval = 250 * time.Millisecond

// Mirror shows the stored incidents and their alarms on a controller that does not lead.
type Mirror struct {
	JetStream jetstream.JetStream
	Alarms    *alerting.Tree
	// Show is given the incidents that have changed, or all that there are.
	Show func(incidents []correlate.Incident, all bool)
	Log  *slog.Logger
}

// Load shows all stored incidents.
func (m Mirror) Load(ctx context.Context) error {
	_, err := m.showAll(ctx)
	return err
}

// Follow shows all stored incidents, in place of those that this controller may have failed
// to store, and then each change until ctx ends.
func (m Mirror) Follow(ctx context.Context) {
	var notes *store.Notes[Record]
	complain := rate.Sometimes{Interval: time.Minute}
	for tick := time.Tick(mirrorInterval); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
		var err error
		if notes == nil {
			notes, err = m.showAll(ctx)
		} else {
			err = m.showChanges(ctx, notes)
		}
		if err != nil && ctx.Err() == nil {
			complain.Do(func() { m.Log.Warn("cannot follow the incidents", "error", err) })
		}
	}
}

func (m Mirror) showAll(ctx context.Context) (*store.Notes[Record], error) {
	notes, records, err := store.OpenNotes[Record](ctx, m.JetStream, incidentNotes)
	if err != nil {
		return nil, err
	}
	m.Show(resumeAlarms(m.Alarms, records), true)
	return notes, nil
}

func (m Mirror) showChanges(ctx context.Context, notes *store.Notes[Record]) error {
	records, err := notes.News(ctx)
	if len(records) > 0 {
		m.Show(resumeAlarms(m.Alarms, records), false)
	}
	return err
}
