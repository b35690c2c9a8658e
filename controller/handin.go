package controller

import (
	"context"
	"time"

	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/controller/internal/store"
)

// Only the controller in charge stores incidents. One that has posted a change and could not
// store it hands that in later, as a note, and the one in charge carries on from there.
const (
	handedInNotes = "handed-in"
	handInEvery   = 500 * time.Millisecond
)

// handIn passes on the changes that no recorder of ours will store, until ctx ends.
func (c *core) handIn(ctx context.Context, inbox *store.Notes[record]) {
	complain := rate.Sometimes{Interval: time.Minute}
	every(ctx, handInEvery, func() {
		for _, r := range c.unstored.orphans() {
			if c.lease.Failing() {
				return
			}
			if err := inbox.Put(ctx, r.Change, r.fitted()); err != nil {
				complain.Do(func() { c.log.Warn("cannot store an incident that was posted; retrying", "error", err) })
				return
			}
			c.unstored.done(r)
		}
	})
}

// takeIn carries on with the changes that are handed in, until the term ends.
func (c *core) takeIn(ctx context.Context, recorder *recorder) {
	var inbox *store.Notes[record]
	complain := rate.Sometimes{Interval: time.Minute}
	every(ctx, handInEvery, func() {
		var records map[string]record
		var err error
		if inbox == nil {
			inbox, records, err = store.OpenNotes[record](ctx, c.hub.Store(), handedInNotes)
		} else {
			records, err = inbox.News(ctx)
		}
		if err != nil && ctx.Err() == nil {
			complain.Do(func() { c.log.Warn("cannot read the incidents that were handed in", "error", err) })
		}
		for name, r := range records {
			c.tell(func(now time.Time) {
				if c.monitor.TakeIn(r.Incident, now) {
					c.alerts.ResumeAlarm(r.message(), r.Alarm)
					recorder.pass(r)
				}
			})
			recorder.enqueue(func(ctx context.Context) error { return inbox.Delete(ctx, name) })
		}
	})
}
