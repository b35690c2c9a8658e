package controller

import (
	"context"
	"encoding/json"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor"
	"github.com/pathpulse/pathpulse/controller/internal/store"
)

const (
	// backlog is how many changes to incidents may wait for NATS.
	backlog      = 10000
	recordRetry  = time.Second
	recordLinger = 2 * time.Second
	// recordSize leaves room in a 1 MB message.
	recordSize = 900 << 10
)

// recorder logs, stores and publishes incidents, so that the monitor never waits
// for a disk or a network.
type recorder struct {
	hub   *bus.Hub
	notes *store.Notes[correlate.Incident]
	log   *slog.Logger
	queue chan func(context.Context) error
}

// openRecorder also returns the part of a monitor's config that is about incidents.
func openRecorder(ctx context.Context, hub *bus.Hub, log *slog.Logger) (*recorder, monitor.Config, error) {
	notes, incidents, err := store.OpenNotes[correlate.Incident](ctx, hub.Store(), "incidents")
	if err != nil {
		return nil, monitor.Config{}, err
	}
	const note = "count"
	starts, counted, err := store.OpenNotes[int](ctx, hub.Store(), "starts")
	if err == nil {
		err = starts.Put(ctx, note, counted[note]+1)
	}
	r := &recorder{hub: hub, notes: notes, log: log, queue: make(chan func(context.Context) error, backlog)}
	return r, monitor.Config{
		IncidentPrefix: letters(counted[note] + 1),
		Incidents:      slices.Collect(maps.Values(incidents)),
		Record:         r.record,
		Forget:         r.forget,
	}, err
}

// letters counts A to Z, then AA and on. Each start of the controller has its own
// letters for incident ids, so not even a crash makes it use an id twice.
func letters(n int) string {
	if n == 0 {
		return ""
	}
	return letters((n-1)/26) + string(rune('A'+(n-1)%26))
}

func (r *recorder) record(incident correlate.Incident) {
	r.enqueue(func(ctx context.Context) error {
		in, truncated := fit(incident)
		if err := r.notes.Put(ctx, in.ID, in); err != nil {
			return err
		}
		impact := correlate.ImpactOf(in.Paths)
		err := r.hub.PublishIncident(ctx, bus.Incident{
			ID: in.ID, Status: in.Status(), Kind: string(in.Kind), Summary: in.Summary, Suspects: in.Suspects,
			LSPs: impact.LSPs, Trees: impact.Trees, Pseudowires: impact.Pseudowires,
			ReturnLost: in.ReturnLost, Opened: in.Opened.UTC(), Closed: in.Closed.UTC(), Truncated: truncated,
			Cause: in.Cause, Duration: in.Duration().Milliseconds(), Flaps: in.Flaps, SilencedBy: in.SilencedBy,
			Evidence: in.Evidence, Traces: in.Traces, Timeline: in.Timeline,
		})
		if err == nil {
			r.log.Info("incident "+in.Status(), "id", in.ID, "kind", in.Kind, "summary", in.Summary)
		}
		return err
	})
}

func (r *recorder) forget(id string) {
	r.enqueue(func(ctx context.Context) error { return r.notes.Delete(ctx, id) })
}

// fit shortens an incident's lists of paths until it fits a message.
func fit(in correlate.Incident) (_ correlate.Incident, truncated bool) {
	for len(in.Paths)+len(in.ReturnLost) > 0 {
		if data, _ := json.Marshal(in); len(data) <= recordSize {
			break
		}
		in.Paths, in.ReturnLost, truncated = in.Paths[:len(in.Paths)*3/4], in.ReturnLost[:len(in.ReturnLost)*3/4], true
	}
	return in, truncated
}

func (r *recorder) enqueue(job func(context.Context) error) {
	select {
	case r.queue <- job:
	default:
		r.log.Error("a change to an incident is left out of the history, because too many wait for NATS")
	}
}

// run works through the queue until ctx ends, and then for a moment more.
func (r *recorder) run(ctx context.Context) {
	work, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(recordLinger, cancel) })()
	for work.Err() == nil && (ctx.Err() == nil || len(r.queue) > 0) {
		select {
		case <-ctx.Done():
		case job := <-r.queue:
			r.persist(work, job)
		}
	}
}

func (r *recorder) persist(ctx context.Context, job func(context.Context) error) {
	for tries := 0; ctx.Err() == nil; tries++ {
		err := job(ctx)
		if err == nil {
			return
		}
		if tries == 0 {
			r.log.Warn("cannot record an incident; retrying", "error", err)
		}
		select {
		case <-ctx.Done():
		case <-time.After(recordRetry):
		}
	}
}
