package controller

import (
	"context"
	"crypto/rand"
	"log/slog"
	"maps"
	"math"
	"time"

	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/controller/internal/alerting"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/store"
	"github.com/pathpulse/pathpulse/controller/internal/webhook"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
)

const (
	// backlog is how many changes to incidents may wait for NATS.
	backlog      = 10000
	recordRetry  = 250 * time.Millisecond
	recordLinger = 2 * time.Second
)

// recorder logs, stores and publishes incidents, raises their alarms and hands them
// to the webhooks, so that the monitor never waits for a disk or a network.
type recorder struct {
	hub      *natsbus.Hub
	notes    *store.Notes[record]
	alerts   *alerting.Tree
	webhooks *webhook.Sender
	unstored *unstored
	inCharge func() bool
	log      *slog.Logger
	queue    chan func(context.Context) error

	progress *store.Notes[webhook.Progress]
	// unsaved is progress that NATS has yet to take. Only run uses it.
	unsaved map[string]*webhook.Progress
	// owed has the incidents that are forgotten, but stay stored until the webhooks have had them.
	// Only run uses it.
	owed map[string]bool
}

// past is what a term starts from.
type past struct {
	// prefix starts the ids of its own incidents.
	prefix    string
	incidents []correlate.Incident
	hooks     webhook.Config
}

// openRecorder counts a term. It leaves the webhooks to the caller.
func openRecorder(ctx context.Context, hub *natsbus.Hub, alerts *alerting.Tree, unstored *unstored, inCharge func() bool, log *slog.Logger) (r *recorder, p past, err error) {
	r = &recorder{
		hub: hub, alerts: alerts, unstored: unstored, inCharge: inCharge, log: log,
		queue: make(chan func(context.Context) error, backlog), unsaved: map[string]*webhook.Progress{}, owed: map[string]bool{},
	}
	var records map[string]record
	if r.notes, records, err = store.OpenNotes[record](ctx, hub.Store(), incidentNotes); err != nil {
		return nil, p, err
	}
	if r.progress, p.hooks.Progress, err = store.OpenNotes[webhook.Progress](ctx, hub.Store(), webhookNotes); err != nil {
		return nil, p, err
	}
	const note = "count"
	terms, counted, err := store.OpenNotes[int](ctx, hub.Store(), termNotes)
	if err != nil {
		return nil, p, err
	}
	// A backup lacks the terms that came after it, and webhooks have had ids with their
	// letters. So a restored controller passes over a term for each second that it has missed.
	term := counted[note] + 1 + int(math.Ceil(terms.Unrecorded().Seconds()))
	err = terms.Put(ctx, note, term)
	p.prefix, p.incidents = letters(term), resumeAlarms(alerts, records)
	p.hooks.Latest, p.hooks.Log = map[string]webhook.Message{}, log
	for id, stored := range records {
		p.hooks.Latest[id] = stored.forWebhooks(func() {})
	}
	if newest, ok := records[r.notes.Newest]; ok {
		r.finish(newest, r.notes.Stored)
	}
	return r, p, err
}

// finish publishes a change that the last term stored, if that ended before it could.
// Changes are recorded one by one, so only the newest can be in that state.
func (r *recorder) finish(in record, stored time.Time) {
	r.enqueue(func(ctx context.Context) error {
		if lacks, err := r.hub.LacksChange(ctx, in.ID, in.Change, stored); !lacks {
			return err
		}
		return r.hub.PublishIncident(ctx, in.message(), in.Change)
	})
}

// resumeAlarms shows the alarms of stored incidents, and returns the incidents.
func resumeAlarms(alerts *alerting.Tree, records map[string]record) (incidents []correlate.Incident) {
	for _, stored := range records {
		alerts.ResumeAlarm(stored.message(), stored.Alarm)
		incidents = append(incidents, stored.Incident)
	}
	return incidents
}

// letters counts A to Z, then AA and on. Each term has its own letters for incident
// ids, so not even a crash makes a controller use an id twice.
func letters(n int) string {
	if n == 0 {
		return ""
	}
	return letters((n-1)/26) + string(rune('A'+(n-1)%26))
}

func (r *recorder) record(incident correlate.Incident) {
	whole := record{Incident: incident, Change: rand.Text()}
	whole.Alarm = r.alerts.UpdateAlarm(whole.message(), time.Now())
	r.pass(whole)
}

// revise stores and publishes a correction of times. The webhooks are not told of the fault again.
func (r *recorder) revise(incident correlate.Incident) {
	whole := record{Incident: incident, Change: rand.Text()}
	whole.Alarm = r.alerts.UpdateAlarm(whole.message(), time.Now())
	r.store(whole)
}

// pass has a change posted, stored and published.
func (r *recorder) pass(whole record) {
	r.webhooks.Send(whole.forWebhooks(r.unstored.add(whole, false)))
	r.store(whole)
}

func (r *recorder) store(whole record) {
	r.enqueue(func(ctx context.Context) error {
		// First, so that no change is stored without the note that it is owed.
		if err := r.saveProgress(ctx); err != nil {
			return err
		}
		in := whole.fitted()
		if err := r.notes.Put(ctx, in.ID, in); err != nil {
			return err
		}
		delete(r.owed, in.ID)
		r.unstored.done(in)
		err := r.hub.PublishIncident(ctx, in.message(), in.Change)
		if err == nil {
			r.log.Info("incident "+in.Status(), "id", in.ID, "kind", in.Kind, "summary", in.Summary)
		}
		return err
	})
}

func (r *recorder) forget(id string) {
	r.enqueue(func(ctx context.Context) error {
		r.owed[id] = true
		return r.deleteUnlessOwed(ctx, id)
	})
}

func (r *recorder) deleteUnlessOwed(ctx context.Context, id string) error {
	if r.webhooks.Owes(id) {
		return nil
	}
	err := r.notes.Delete(ctx, id)
	if err == nil {
		delete(r.owed, id)
	}
	return err
}

// saveProgress stores how far the webhooks have come.
func (r *recorder) saveProgress(ctx context.Context) (err error) {
	maps.Copy(r.unsaved, r.webhooks.TakeProgress())
	for name, progress := range r.unsaved {
		if progress == nil {
			err = r.progress.Delete(ctx, name)
		} else {
			err = r.progress.Put(ctx, name, *progress)
		}
		if err != nil {
			return err
		}
		delete(r.unsaved, name)
	}
	for id := range r.owed {
		if err := r.deleteUnlessOwed(ctx, id); err != nil {
			return err
		}
	}
	return nil
}

func (r *recorder) enqueue(job func(context.Context) error) {
	select {
	case r.queue <- job:
	default:
		r.log.Error("a change to an incident is left out of the history, because too many wait for NATS")
	}
}

// run works through the queue until ctx ends, and then for a moment more. What a
// deposed controller has yet to store, it hands in to its successor.
func (r *recorder) run(ctx context.Context) {
	work, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(recordLinger, cancel) })()
	stopWebhooks := r.webhooks.Start(ctx)
	for work.Err() == nil && (ctx.Err() == nil || len(r.queue) > 0) {
		select {
		case <-ctx.Done():
		case job := <-r.queue:
			r.persist(ctx, work, job)
		case <-r.webhooks.Progressed():
			r.persist(ctx, work, r.saveProgress)
		}
	}
	stopWebhooks()
	r.persist(ctx, work, r.saveProgress)
	r.unstored.abandon()
}

// persist repeats a job until it is done. A lease that has lapsed may still be renewed, so
// it waits for that while the term lasts.
func (r *recorder) persist(term, work context.Context, job func(context.Context) error) {
	complain := rate.Sometimes{First: 1}
	for work.Err() == nil {
		if r.inCharge() {
			err := job(work)
			if err == nil {
				return
			}
			complain.Do(func() { r.log.Warn("cannot record an incident; retrying", "error", err) })
		} else if term.Err() != nil {
			return
		}
		select {
		case <-work.Done():
		case <-time.After(recordRetry):
		}
	}
}
