package controller

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/alerting"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/store"
	"github.com/pathpulse/pathpulse/controller/internal/webhook"
	"github.com/pathpulse/pathpulse/internal/alarm"
)

const (
	// backlog is how many changes to incidents may wait for NATS.
	backlog      = 10000
	recordRetry  = time.Second
	recordLinger = 2 * time.Second
	// recordSize leaves room in a 1 MB message.
	recordSize = 900 << 10
)

// recorder logs, stores and publishes incidents, raises their alarms and hands them
// to the webhooks, so that the monitor never waits for a disk or a network.
type recorder struct {
	hub      *bus.Hub
	notes    *store.Notes[record]
	alerts   *alerting.Tree
	webhooks *webhook.Sender
	inCharge func() bool
	log      *slog.Logger
	queue    chan func(context.Context) error

	progress *store.Notes[webhook.Progress]
	// unsaved is progress that NATS has yet to take. Only run uses it.
	unsaved map[string]*webhook.Progress
}

// record is an incident as it is stored.
type record struct {
	correlate.Incident
	// Change names its latest change, so that a webhook's receiver knows a repeat.
	Change string `json:"change-id,omitzero"`
	// Alarm is zero if it has raised none.
	Alarm     alarm.Alarm `json:"alarm,omitzero"`
	Truncated bool        `json:"truncated,omitzero"`
}

// past is what a term starts from.
type past struct {
	// prefix starts the ids of its own incidents.
	prefix    string
	incidents []correlate.Incident
	hooks     webhook.Config
}

// openRecorder counts a term. It leaves the webhooks to the caller.
func openRecorder(ctx context.Context, hub *bus.Hub, alerts *alerting.Tree, inCharge func() bool, log *slog.Logger) (r *recorder, p past, err error) {
	r = &recorder{
		hub: hub, alerts: alerts, inCharge: inCharge, log: log,
		queue: make(chan func(context.Context) error, backlog), unsaved: map[string]*webhook.Progress{},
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
	if err == nil {
		err = terms.Put(ctx, note, counted[note]+1)
	}
	p.prefix, p.incidents = letters(counted[note]+1), resumeAlarms(alerts, records)
	p.hooks.Latest, p.hooks.Log = map[string]webhook.Message{}, log
	for id, stored := range records {
		p.hooks.Latest[id] = stored.forWebhooks()
	}
	return r, p, err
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
	r.webhooks.Send(whole.forWebhooks())
	r.enqueue(func(ctx context.Context) error {
		// First, so that no change is stored without the note that it is owed.
		if err := r.saveProgress(ctx); err != nil {
			return err
		}
		in := whole.fitted()
		if err := r.notes.Put(ctx, in.ID, in); err != nil {
			return err
		}
		err := r.hub.PublishIncident(ctx, in.message())
		if err == nil {
			r.log.Info("incident "+in.Status(), "id", in.ID, "kind", in.Kind, "summary", in.Summary)
		}
		return err
	})
}

func (r *recorder) forget(id string) {
	r.enqueue(func(ctx context.Context) error { return r.notes.Delete(ctx, id) })
}

func (in record) message() bus.Incident {
	impact := correlate.ImpactOf(in.Paths)
	return bus.Incident{
		Version: bus.Version,
		ID:      in.ID, Status: in.Status(), Kind: string(in.Kind), Summary: in.Summary, Suspects: in.Suspects,
		LSPs: impact.LSPs, Trees: impact.Trees, Pseudowires: impact.Pseudowires,
		ReturnLost: in.ReturnLost, Opened: in.Opened.UTC(), Closed: in.Closed.UTC(), Truncated: in.Truncated,
		Cause: in.Cause, Duration: in.Duration().Milliseconds(), Flaps: in.Flaps, SilencedBy: in.SilencedBy,
		Evidence: in.Evidence, Traces: in.Traces, Timeline: in.Timeline,
	}
}

func (in record) forWebhooks() webhook.Message {
	return webhook.Message{
		ID: in.Change, Incident: in.ID, Closed: !in.Closed.IsZero(), Silenced: len(in.SilencedBy) > 0,
		Body: func() ([]byte, error) { return json.Marshal(in.fitted().message()) },
	}
}

func (in record) fitted() record {
	var truncated bool
	in.Incident, truncated = fit(in.Incident)
	in.Truncated = in.Truncated || truncated
	return in
}

// fit shortens an incident's lists, the largest first, until it fits a message.
// Each keeps one item, so a silenced incident stays so.
func fit(in correlate.Incident) (_ correlate.Incident, truncated bool) {
	for size(in) > recordSize {
		largest := slices.MaxFunc([]cut{
			cutOf(&in.Paths), cutOf(&in.ReturnLost), cutOf(&in.Suspects), cutOf(&in.SilencedBy),
			cutOf(&in.Evidence), cutOf(&in.Traces), cutOf(&in.Timeline),
		}, func(a, b cut) int { return a.size - b.size })
		if largest.size == 0 {
			break
		}
		largest.apply()
		truncated = true
	}
	return in, truncated
}

// cut shortens a list. It is zero for one that cannot be shortened.
type cut struct {
	size  int
	apply func()
}

func cutOf[T any](list *[]T) cut {
	if len(*list) < 2 {
		return cut{}
	}
	return cut{size(*list), func() { *list = (*list)[:len(*list)*3/4] }}
}

func size(v any) int {
	data, _ := json.Marshal(v) // Storing it reports the error.
	return len(data)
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
// deposed controller has yet to store is dropped, since its successor diagnoses afresh.
func (r *recorder) run(ctx context.Context) {
	work, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(recordLinger, cancel) })()
	stopWebhooks := r.webhooks.Start(ctx)
	for work.Err() == nil && (ctx.Err() == nil || len(r.queue) > 0) {
		select {
		case <-ctx.Done():
		case job := <-r.queue:
			r.persist(work, job)
		case <-r.webhooks.Progressed():
			r.persist(work, r.saveProgress)
		}
	}
	stopWebhooks()
	r.persist(work, r.saveProgress)
}

func (r *recorder) persist(ctx context.Context, job func(context.Context) error) {
	for tries := 0; ctx.Err() == nil && r.inCharge(); tries++ {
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
