package controller

import (
	"context"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/controller/internal/store"
)

const (
	// mirrorEvery is how often a standby looks for the leader's changes to incidents.
	mirrorEvery = 250 * time.Millisecond
	// catchUpEvery finds the commits that no controller announced.
	catchUpEvery = 2 * time.Second
)

// standBy shows the leader's incidents until the lease is ours, or ctx ends.
func (c *core) standBy(ctx context.Context) error {
	waiting, stop := context.WithCancel(ctx)
	var mirroring sync.WaitGroup
	defer mirroring.Wait()
	defer stop()
	mirroring.Go(func() {
		var notes *store.Notes[record]
		complain := rate.Sometimes{Interval: time.Minute}
		for tick := time.Tick(mirrorEvery); ; {
			select {
			case <-waiting.Done():
				return
			case <-tick:
			}
			var err error
			if notes, err = c.mirror(waiting, notes); err != nil && waiting.Err() == nil {
				complain.Do(func() { c.log.Warn("cannot follow the incidents", "error", err) })
			}
		}
	})
	return c.lease.Acquire(ctx)
}

// mirror shows the incidents that were stored since notes were last read. Without notes it
// shows all, in place of those that this controller may have failed to store.
func (c *core) mirror(ctx context.Context, notes *store.Notes[record]) (_ *store.Notes[record], err error) {
	var records map[string]record
	all := notes == nil
	if all {
		notes, records, err = store.OpenNotes[record](ctx, c.hub.Store(), incidentNotes)
	} else {
		records, err = notes.News(ctx)
	}
	if err == nil && (all || len(records) > 0) {
		incidents := resumeAlarms(c.alerts, records)
		c.tell(func(time.Time) { c.monitor.Mirror(incidents, all) })
	}
	return notes, err
}

// followIntent applies the other controllers' commits until ctx ends.
func (c *core) followIntent(ctx context.Context) {
	complain := rate.Sometimes{Interval: time.Minute}
	for tick := time.Tick(catchUpEvery); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
		case <-c.behind:
		}
		// A commit of our own waits for this, so it must not wait for NATS.
		try, cancel := context.WithTimeout(ctx, catchUpEvery)
		if err := c.datastore.CatchUp(try); err != nil && ctx.Err() == nil {
			complain.Do(func() { c.log.Warn("cannot follow the intent", "error", err) })
		}
		cancel()
	}
}
