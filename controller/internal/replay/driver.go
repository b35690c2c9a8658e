package replay

import (
	"context"
	"log/slog"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor"
	"github.com/pathpulse/pathpulse/controller/internal/store"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
)

const (
	// checkpointNotes has one note, checkpointNote: the time, by the history's clock, before
	// which all that was stored has been diagnosed.
	checkpointNotes = "diagnosed"
	checkpointNote  = "until"
	// defaultLookback is how far back the first replay goes without a checkpoint.
	defaultLookback = 10 * time.Minute
	// checkpointLag is how far the checkpoint stays behind, for the failures that still await a verdict.
	checkpointLag = 10 * time.Second

	pollInterval = 250 * time.Millisecond
	// A poll that comes ownStall late shows that the controller was not running.
	ownStall = 2 * time.Second
	// A replay may take replayTimeout, and the next waits for restFactor times as long as it took.
	replayTimeout = 2 * time.Minute
	restFactor    = 4
	// A replay that fails or leaves something unsettled is repeated after repeatDelay, at most
	// maxRepeats times in a row.
	repeatDelay = 5 * time.Second
	maxRepeats  = 6
)

// Hub has the history of events, and the store for the checkpoint.
type Hub interface {
	Store() jetstream.JetStream
	// Behind reports whether events are waiting to be taken in.
	Behind() bool
	// HistoryClock returns how far the history's clock is ahead of ours.
	HistoryClock(ctx context.Context) (time.Duration, error)
	StoredEvents(ctx context.Context, since time.Time, each func(e *bus.Event, stored time.Time)) error
}

// Monitor is the one that runs in real time.
type Monitor interface {
	AllHeard() bool
	Present() *monitor.Present
	AdoptPast(correlate.Past) (settled bool)
}

// Queue runs a job once all changes to incidents so far are stored.
type Queue interface {
	Enqueue(job func(context.Context) error)
}

// Routers knows when their config was changed.
type Routers interface {
	PushedSince(time.Time) bool
}

// DriverConfig configures the Driver of each term.
type DriverConfig struct {
	Watch   *Watch
	Hub     Hub
	Monitor Monitor
	// Deaf reports whether the monitor is putting off its diagnoses.
	Deaf func() bool
	// Commits returns the latest commits of the intent.
	Commits func() []datastore.Revision
	Log     *slog.Logger
}

// Driver turns the events that went undiagnosed into incidents, during one term.
type Driver struct {
	config  DriverConfig
	queue   Queue
	routers Routers
	// notes is nil until the first replay has read the checkpoint.
	notes *store.Notes[time.Time]
	// All that was stored before diagnosed has been dealt with.
	diagnosed time.Time
	// checkpoint is the value of diagnosed that the note has, or zero if there is no note.
	checkpoint time.Time
	repeats    int
}

// NewDriver returns a Driver that owes a replay, since anything may have happened between terms.
func NewDriver(c DriverConfig, queue Queue, routers Routers) *Driver {
	c.Watch.Miss(time.Now())
	return &Driver{config: c, queue: queue, routers: routers}
}

// Run replays whenever that is due, and otherwise advances the checkpoint, until ctx ends.
func (d *Driver) Run(ctx context.Context) {
	watch := d.config.Watch
	complain := rate.Sometimes{Interval: time.Minute}
	var restUntil time.Time
	lastPoll := time.Now()
	// Nothing has been missed since cleanSince.
	cleanSince := time.Now()
	for tick := time.Tick(pollInterval); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
		now := time.Now()
		deaf := d.config.Deaf()
		if deaf || now.Sub(lastPoll) > ownStall {
			watch.Miss(now)
		}
		var err error
		switch {
		case deaf || d.config.Hub.Behind():
			cleanSince = now
		case watch.Owed():
			if now.After(restUntil) && watch.TakeDue(d.config.Monitor.AllHeard(), now) {
				var pause time.Duration
				pause, err = d.replay(ctx)
				watch.Replayed()
				restUntil = time.Now().Add(max(pause, restFactor*time.Since(now)))
			}
			cleanSince = now
		case now.Sub(cleanSince) >= checkpointLag:
			err = d.advance(ctx, cleanSince)
			cleanSince = now
		}
		if err != nil && ctx.Err() == nil {
			complain.Do(func() { d.config.Log.Warn("cannot look for faults that no controller saw", "error", err) })
		}
		lastPoll = time.Now()
	}
}

// replay returns how long to wait before the next.
func (d *Driver) replay(ctx context.Context) (pause time.Duration, err error) {
	ctx, cancel := context.WithTimeout(ctx, replayTimeout)
	defer cancel()
	began := time.Now()
	settled, err := d.adoptMissed(ctx)
	if settled {
		d.repeats = 0
		return 0, d.advance(ctx, began)
	}
	historyAway := err != nil && ctx.Err() == nil // It will be back, so maxRepeats does not apply.
	if d.repeats < maxRepeats || historyAway {
		d.repeats++
		d.config.Watch.Miss(began)
		return repeatDelay, err
	}
	d.repeats = 0
	return 0, err
}

// adoptMissed replays all that is not yet diagnosed, and gives the result to the monitor.
func (d *Driver) adoptMissed(ctx context.Context) (settled bool, err error) {
	c := d.config
	ahead, err := c.Hub.HistoryClock(ctx)
	if err != nil {
		return false, err
	}
	if d.notes == nil {
		if err := d.readCheckpoint(ctx, ahead); err != nil {
			return false, err
		}
	}
	present := c.Monitor.Present()
	history := func(since time.Time, each func(*bus.Event, time.Time)) error {
		return c.Hub.StoredEvents(ctx, since.Add(ahead), func(e *bus.Event, stored time.Time) { each(e, stored.Add(-ahead)) })
	}
	period, leftOut, err := c.Watch.Read(history, d.diagnosed, time.Now().Round(0))
	if err != nil {
		return false, err
	}
	if !period.Eventful() {
		return true, nil
	}
	if leftOut > 0 {
		c.Log.Warn("too much happened unseen to diagnose it all; the oldest events are only in the history", "left-out", leftOut)
	}
	period.Reconfigured = d.routers.PushedSince(period.From)
	for _, revision := range c.Commits() {
		period.Reconfigured = period.Reconfigured || revision.Time.After(period.From)
	}
	past, err := Run(ctx, present, period)
	if err != nil {
		return false, err
	}
	return c.Monitor.AdoptPast(past), nil
}

// readCheckpoint reads how far the last term came, given how far the history's clock is ahead of ours.
func (d *Driver) readCheckpoint(ctx context.Context, ahead time.Duration) error {
	notes, found, err := store.OpenNotes[time.Time](ctx, d.config.Hub.Store(), checkpointNotes)
	if err != nil {
		return err
	}
	now := time.Now().Round(0)
	d.notes = notes
	d.diagnosed = now.Add(-defaultLookback)
	if until, ok := found[checkpointNote]; ok && until.Add(-ahead).Before(now) {
		d.diagnosed = until.Add(-ahead)
		d.checkpoint = d.diagnosed
	}
	return nil
}

// advance notes that all before a time has been diagnosed. The checkpoint follows the incidents
// through the queue, and is not written while nothing happens.
func (d *Driver) advance(ctx context.Context, until time.Time) error {
	if d.notes == nil {
		return nil
	}
	d.diagnosed = until.Round(0)
	if !d.checkpoint.IsZero() && !d.config.Watch.HeardSince(d.checkpoint.Add(-checkpointLag)) {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, time.Second)
	defer cancel()
	ahead, err := d.config.Hub.HistoryClock(ctx)
	if err != nil {
		return err
	}
	d.checkpoint = d.diagnosed
	note := d.diagnosed.Add(ahead).UTC()
	d.queue.Enqueue(func(ctx context.Context) error {
		_ = d.notes.Put(ctx, checkpointNote, note) // Without it the next term only goes further back.
		return nil
	})
	return nil
}
