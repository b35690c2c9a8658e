package incident

import (
	"context"
	"crypto/rand"
	"log/slog"
	"maps"
	"time"

	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/alerting"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/controller/internal/store"
	"github.com/pathpulse/pathpulse/controller/internal/webhook"
)

const (
	// queueSize is how many changes to incidents may wait for NATS.
	queueSize     = 10000
	retryInterval = 250 * time.Millisecond
	// lingerTime is how long the queue is still worked through after the end of a term.
	lingerTime = 2 * time.Second
)

// Hub stores and publishes incidents.
type Hub interface {
	Store() jetstream.JetStream
	PublishIncident(ctx context.Context, incident bus.Incident, change string) error
	// LacksChange reports whether the history lacks a change that was made at a given time.
	LacksChange(ctx context.Context, id, change string, made time.Time) (bool, error)
}

// RecorderConfig configures the Recorder of each term.
type RecorderConfig struct {
	Hub      Hub
	Alarms   *alerting.Tree
	Webhooks *Webhooks
	Unstored *Unstored
	// InCharge reports whether the lease is still ours. Nothing is stored while it is not.
	InCharge func() bool
	Log      *slog.Logger
}

// Recorder logs, stores and publishes the incidents of one term, raises their alarms and hands
// them to the webhooks. It does so from a queue, so the monitor never waits for a disk or a network.
type Recorder struct {
	config   RecorderConfig
	sender   *webhook.Sender
	queue    chan func(context.Context) error
	records  *store.Notes[Record]
	progress *store.Notes[webhook.Progress]

	// Only the queue's jobs use the rest.

	// unsavedProgress is what NATS has yet to take, by webhook. It is nil for one that was removed.
	unsavedProgress map[string]*webhook.Progress
	// forgotten has the incidents that stay stored only until the webhooks have had them.
	forgotten map[string]bool
}

// Past is what the monitor starts a term from.
type Past struct {
	// IDPrefix starts the ids of the term's own incidents.
	IDPrefix string
	// Incidents are those that earlier terms stored, open and closed.
	Incidents []correlate.Incident
}

// HasOpen reports whether an incident about a topic is open.
func (p Past) HasOpen(topic selfcheck.Topic) bool {
	for _, in := range p.Incidents {
		if in.About.Topic == topic && in.Closed.IsZero() {
			return true
		}
	}
	return false
}

// OpenRecorder counts a term, and takes up the incidents, alarms and deliveries that the
// last one stored. Run must follow.
func OpenRecorder(ctx context.Context, c RecorderConfig) (*Recorder, Past, error) {
	js := c.Hub.Store()
	recordNotes, records, err := store.OpenNotes[Record](ctx, js, incidentNotes)
	if err != nil {
		return nil, Past{}, err
	}
	deliveryNotes, progress, err := store.OpenNotes[webhook.Progress](ctx, js, progressNotes)
	if err != nil {
		return nil, Past{}, err
	}
	terms, err := OpenTerms(ctx, js)
	if err != nil {
		return nil, Past{}, err
	}
	if c.Webhooks.any() {
		if err := announceRestore(ctx, js, terms); err != nil {
			return nil, Past{}, err
		}
	}
	term, err := terms.begin(ctx)
	if err != nil {
		return nil, Past{}, err
	}
	past := Past{IDPrefix: IDPrefix(term), Incidents: resumeAlarms(c.Alarms, records)}
	r := &Recorder{
		config:          c,
		sender:          c.Webhooks.beginTerm(progress, records),
		queue:           make(chan func(context.Context) error, queueSize),
		records:         recordNotes,
		progress:        deliveryNotes,
		unsavedProgress: map[string]*webhook.Progress{},
		forgotten:       map[string]bool{},
	}
	if newest, ok := records[recordNotes.Newest]; ok {
		r.publishIfLacking(newest, recordNotes.Stored)
	}
	return r, past, nil
}

// resumeAlarms shows the alarms of stored incidents, and returns the incidents.
func resumeAlarms(alarms *alerting.Tree, records map[string]Record) (incidents []correlate.Incident) {
	for _, stored := range records {
		alarms.ResumeAlarm(stored.Message(), stored.Alarm)
		incidents = append(incidents, stored.Incident)
	}
	return incidents
}

// publishIfLacking publishes a change that the last term stored, if that ended before it could.
// Changes are recorded one by one, so only the newest can be in that state.
func (r *Recorder) publishIfLacking(record Record, stored time.Time) {
	r.Enqueue(func(ctx context.Context) error {
		if lacks, err := r.config.Hub.LacksChange(ctx, record.ID, record.Change, stored); !lacks {
			return err
		}
		return r.config.Hub.PublishIncident(ctx, record.Message(), record.Change)
	})
}

// Record has a change of an incident posted, stored and published.
func (r *Recorder) Record(incident correlate.Incident) {
	r.postAndStore(r.newChange(incident))
}

// Revise stores and publishes a correction of times. The webhooks are not told of the fault again.
func (r *Recorder) Revise(incident correlate.Incident) {
	r.store(r.newChange(incident))
}

// Forget deletes an incident from the store, once no webhook is owed it.
func (r *Recorder) Forget(id string) {
	r.Enqueue(func(ctx context.Context) error {
		r.forgotten[id] = true
		return r.deleteUnlessOwed(ctx, id)
	})
}

// WebhookFaults returns a fault for each webhook that is failing.
func (r *Recorder) WebhookFaults() []selfcheck.Fault { return r.sender.Faults() }

// newChange names a change, and brings the incident's alarm up to date.
func (r *Recorder) newChange(incident correlate.Incident) Record {
	return Record{Incident: incident, Change: rand.Text(), Alarm: r.config.Alarms.UpdateAlarm(incident.Message(), time.Now())}
}

func (r *Recorder) postAndStore(record Record) {
	awaitDurable := r.config.Unstored.Add(record)
	r.sender.Send(record.WebhookMessage(awaitDurable))
	r.store(record)
}

func (r *Recorder) store(whole Record) {
	r.Enqueue(func(ctx context.Context) error {
		// Progress comes first, so that no change is stored without the note that it is owed.
		if err := r.saveProgress(ctx); err != nil {
			return err
		}
		record := whole.fitted(recordSize)
		if err := r.records.Put(ctx, record.ID, record); err != nil {
			return err
		}
		delete(r.forgotten, record.ID)
		r.config.Unstored.markStored(record)
		if err := r.config.Hub.PublishIncident(ctx, record.Message(), record.Change); err != nil {
			return err
		}
		r.config.Log.Info("incident "+record.Status(), "id", record.ID, "kind", record.Kind, "summary", record.Summary)
		return nil
	})
}

func (r *Recorder) deleteUnlessOwed(ctx context.Context, id string) error {
	if r.sender.Owes(id) {
		return nil
	}
	if err := r.records.Delete(ctx, id); err != nil {
		return err
	}
	delete(r.forgotten, id)
	return nil
}

// saveProgress stores how far the webhooks have come.
func (r *Recorder) saveProgress(ctx context.Context) error {
	maps.Copy(r.unsavedProgress, r.sender.TakeProgress())
	for name, progress := range r.unsavedProgress {
		var err error
		if progress == nil {
			err = r.progress.Delete(ctx, name)
		} else {
			err = r.progress.Put(ctx, name, *progress)
		}
		if err != nil {
			return err
		}
		delete(r.unsavedProgress, name)
	}
	for id := range r.forgotten {
		if err := r.deleteUnlessOwed(ctx, id); err != nil {
			return err
		}
	}
	return nil
}

// Enqueue has a job run after all the changes so far are stored. It is repeated until it
// succeeds, or the term is over.
func (r *Recorder) Enqueue(job func(context.Context) error) {
	select {
	case r.queue <- job:
	default:
		r.config.Log.Error("a change to an incident is left out of the history, because too many wait for NATS")
	}
}

// Run works through the queue until the term's context ends, and then for a moment more.
// What a deposed controller has yet to store is left to its Courier.
func (r *Recorder) Run(term context.Context) {
	work, cancel := context.WithCancel(context.WithoutCancel(term))
	defer cancel()
	stopLinger := context.AfterFunc(term, func() { time.AfterFunc(lingerTime, cancel) })
	defer stopLinger()

	stopPosting := r.sender.Start(term)
	for work.Err() == nil && (term.Err() == nil || len(r.queue) > 0) {
		select {
		case <-term.Done():
		case job := <-r.queue:
			r.retry(term, work, job)
		case <-r.sender.Progressed():
			r.retry(term, work, r.saveProgress)
		}
	}
	stopPosting()
	r.retry(term, work, r.saveProgress)
	r.config.Unstored.orphanAll()
	r.config.Webhooks.endTerm()
}

// retry repeats a job until it is done. A lease that has lapsed may still be renewed, so
// it waits for that while the term lasts.
func (r *Recorder) retry(term, work context.Context, job func(context.Context) error) {
	complain := rate.Sometimes{First: 1}
	for work.Err() == nil {
		if r.config.InCharge() {
			err := job(work)
			if err == nil {
				return
			}
			complain.Do(func() { r.config.Log.Warn("cannot record an incident; retrying", "error", err) })
		} else if term.Err() != nil {
			return
		}
		select {
		case <-work.Done():
		case <-time.After(retryInterval):
		}
	}
}
