package controller

import (
	"context"
	"time"

	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/monitor"
	"github.com/pathpulse/pathpulse/controller/internal/replay"
	"github.com/pathpulse/pathpulse/controller/internal/store"
)

const (
	// diagnosedNotes has one note: the time, by the history's clock, before which all that was stored
	// has been diagnosed.
	diagnosedNotes = "diagnosed"
	diagnosedNote  = "until"
	// unnoted is how far back the first replay goes without that note.
	unnoted = 10 * time.Minute
	// diagnosedLag is how far the note stays behind, for the failures that still await a verdict.
	diagnosedLag = 10 * time.Second

	replayPoll = 250 * time.Millisecond
	// A poll that comes ownStall late shows that the controller was not running.
	ownStall = 2 * time.Second
	// A replay may take replayTimeout, and the next waits for replayRest times as long as it took.
	replayTimeout = 2 * time.Minute
	replayRest    = 4
	// One that fails or leaves something unsettled is repeated, at most replayRepeats times in a row.
	replayRepeat  = 5 * time.Second
	replayRepeats = 6
)

// replayer turns the events that went undiagnosed into incidents, during a term.
type replayer struct {
	core     *core
	recorder *recorder
	notes    *store.Notes[time.Time]
	// All that was stored before diagnosed has been dealt with. noted is what the note says.
	diagnosed, noted time.Time
	repeats          int
}

// replayMissed runs until the term ends.
func (c *core) replayMissed(ctx context.Context, recorder *recorder) {
	r := &replayer{core: c, recorder: recorder}
	complain := rate.Sometimes{Interval: time.Minute}
	var rested time.Time
	polled, cleanSince := time.Now(), time.Now()
	for tick := time.Tick(replayPoll); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
		now := time.Now()
		deaf := !c.lease.Held() || !c.lease.Steady()
		if deaf || now.Sub(polled) > ownStall {
			c.watch.Miss(now)
		}
		var err error
		switch {
		case deaf || c.hub.Behind():
			cleanSince = now
		case c.watch.Owed():
			if now.After(rested) && c.watch.TakeDue(c.allHeard(), now) {
				var pause time.Duration
				pause, err = r.replay(ctx)
				c.watch.Replayed()
				rested = time.Now().Add(max(pause, replayRest*time.Since(now)))
			}
			cleanSince = now
		case now.Sub(cleanSince) >= diagnosedLag:
			err = r.advance(ctx, cleanSince)
			cleanSince = now
		}
		if err != nil && ctx.Err() == nil {
			complain.Do(func() { c.log.Warn("cannot look for faults that no controller saw", "error", err) })
		}
		polled = time.Now()
	}
}

func (c *core) allHeard() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.monitor.AllHeard()
}

// replay returns how long to wait before the next.
func (r *replayer) replay(ctx context.Context) (pause time.Duration, err error) {
	ctx, cancel := context.WithTimeout(ctx, replayTimeout)
	defer cancel()
	began := time.Now()
	settled, err := r.adoptMissed(ctx)
	switch {
	case settled:
		r.repeats = 0
		return 0, r.advance(ctx, began)
	case r.repeats < replayRepeats || err != nil && ctx.Err() == nil: // The history will be back.
		r.repeats++
		r.core.watch.Miss(began)
		return replayRepeat, err
	}
	r.repeats = 0
	return 0, err
}

func (r *replayer) adoptMissed(ctx context.Context) (settled bool, err error) {
	c := r.core
	ahead, err := c.hub.HistoryClock(ctx)
	if err == nil && r.notes == nil {
		err = r.open(ctx, ahead)
	}
	if err != nil {
		return false, err
	}
	var present *monitor.Present
	c.tell(func(time.Time) { present = c.monitor.Present() })
	history := func(since time.Time, each func(*bus.Event, time.Time)) error {
		return c.hub.StoredEvents(ctx, since.Add(ahead), func(e *bus.Event, stored time.Time) { each(e, stored.Add(-ahead)) })
	}
	period, leftOut, err := c.watch.Read(history, r.diagnosed, time.Now().Round(0))
	if err != nil || !period.Eventful() {
		return err == nil, err
	}
	if leftOut > 0 {
		c.log.Warn("too much happened unseen to diagnose it all; the oldest events are only in the history", "left-out", leftOut)
	}
	for _, revision := range c.intent.History() {
		period.Reconfigured = period.Reconfigured || revision.Time.After(period.From)
	}
	past, err := replay.Run(ctx, present, period)
	if err == nil {
		c.tell(func(now time.Time) { settled = c.monitor.AdoptPast(past, now) })
	}
	return settled, err
}

// open reads how far the last term came, given how far the history's clock is ahead of ours.
func (r *replayer) open(ctx context.Context, ahead time.Duration) error {
	notes, found, err := store.OpenNotes[time.Time](ctx, r.core.hub.Store(), diagnosedNotes)
	if err != nil {
		return err
	}
	now := time.Now().Round(0)
	r.notes = notes
	r.diagnosed = now.Add(-unnoted)
	if until, ok := found[diagnosedNote]; ok && until.Add(-ahead).Before(now) {
		r.diagnosed = until.Add(-ahead)
		r.noted = r.diagnosed
	}
	return nil
}

// advance notes that all before a time has been diagnosed. The note follows the incidents through
// the recorder's queue, and is not written while nothing happens.
func (r *replayer) advance(ctx context.Context, until time.Time) error {
	if r.notes == nil {
		return nil
	}
	r.diagnosed = until.Round(0)
	if !r.core.watch.HeardSince(r.noted.Add(-diagnosedLag)) && !r.noted.IsZero() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	ahead, err := r.core.hub.HistoryClock(ctx)
	if err != nil {
		return err
	}
	r.noted = r.diagnosed
	note := r.diagnosed.Add(ahead).UTC()
	r.recorder.enqueue(func(ctx context.Context) error {
		_ = r.notes.Put(ctx, diagnosedNote, note) // Without it the next term only goes further back.
		return nil
	})
	return nil
}
