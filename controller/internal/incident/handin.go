package incident

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/periodic"
	"github.com/pathpulse/pathpulse/controller/internal/store"
)

const handInInterval = 500 * time.Millisecond

// Courier hands in the changes that this controller has posted and cannot store, since only
// the leader stores incidents. It leaves them as notes, for Recorder.TakeIn.
type Courier struct {
	inbox    *store.Notes[Record]
	unstored *Unstored
	// storeFailing reports whether there is no point in trying now.
	storeFailing func() bool
	log          *slog.Logger
}

// OpenCourier returns a Courier for the orphans among the unstored changes.
func OpenCourier(ctx context.Context, js jetstream.JetStream, unstored *Unstored, storeFailing func() bool, log *slog.Logger) (*Courier, error) {
	inbox, _, err := store.OpenNotes[Record](ctx, js, handedInNotes)
	if err != nil {
		return nil, err
	}
	return &Courier{inbox: inbox, unstored: unstored, storeFailing: storeFailing, log: log}, nil
}

// Run hands changes in until ctx ends.
func (c *Courier) Run(ctx context.Context) {
	complain := rate.Sometimes{Interval: time.Minute}
	periodic.Run(ctx, handInInterval, func() {
		for _, record := range c.unstored.orphans() {
			if c.storeFailing() {
				return
			}
			if err := c.inbox.Put(ctx, record.Change, record.fitted(recordSize)); err != nil {
				complain.Do(func() { c.log.Warn("cannot store an incident that was posted; retrying", "error", err) })
				return
			}
			c.unstored.markStored(record)
		}
	})
}

// Tracker follows the incidents of a term.
type Tracker interface {
	// TakeIn carries on with a change that was never stored, and calls record if that is news.
	TakeIn(incident correlate.Incident, record func())
}

// TakeIn carries on with the changes that any controller hands in, until ctx ends.
func (r *Recorder) TakeIn(ctx context.Context, tracker Tracker) {
	var inbox *store.Notes[Record]
	complain := rate.Sometimes{Interval: time.Minute}
	periodic.Run(ctx, handInInterval, func() {
		var records map[string]Record
		var err error
		if inbox == nil {
			inbox, records, err = store.OpenNotes[Record](ctx, r.config.Hub.Store(), handedInNotes)
		} else {
			records, err = inbox.News(ctx)
		}
		if err != nil && ctx.Err() == nil {
			complain.Do(func() { r.config.Log.Warn("cannot read the incidents that were handed in", "error", err) })
		}
		// An opening must be taken in before its closing, or else it is no news.
		inOrder := slices.SortedFunc(maps.Values(records), func(a, b Record) int { return a.Steps() - b.Steps() })
		for _, record := range inOrder {
			tracker.TakeIn(record.Incident, func() {
				r.config.Alarms.ResumeAlarm(record.Message(), record.Alarm)
				r.postAndStore(record)
			})
			if ctx.Err() != nil {
				return // The tracker may have stopped already, so the note stays for the next term.
			}
			r.Enqueue(func(ctx context.Context) error { return inbox.Delete(ctx, record.Change) })
		}
	})
}
