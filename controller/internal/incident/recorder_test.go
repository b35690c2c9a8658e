package incident

import (
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/alerting"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/store"
	"github.com/pathpulse/pathpulse/controller/internal/webhook"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// recorders returns a hub, and what opens the recorder of its next term.
func recorders(t *testing.T) (hub *natsbus.Hub, open func() *Recorder) {
	t.Parallel()
	log := slog.New(slog.DiscardHandler)
	hub = must(natsbus.OpenHub(t.Context(), natsbus.HubConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0", Log: log}))
	t.Cleanup(hub.Close)
	unstored := must(OpenUnstored(t.TempDir(), log))
	t.Cleanup(unstored.Close)
	return hub, func() *Recorder {
		alarms := alerting.NewTree(func(yangtree.Path, *yangtree.Node, *yangtree.Node) {}, log)
		r, _, err := OpenRecorder(t.Context(), RecorderConfig{
			Hub:      hub,
			Alarms:   alarms,
			Webhooks: NewWebhooks(WebhooksConfig{History: func() []datastore.Revision { return nil }, Report: alarms.SetWebhook, Log: log}),
			Unstored: unstored,
			InCharge: func() bool { return true },
			Log:      log,
		})
		return must(r, err)
	}
}

func (r *Recorder) drain(t *testing.T) {
	for len(r.queue) > 0 {
		r.retry(t.Context(), t.Context(), <-r.queue)
	}
}

func TestEachChangeOfAnIncidentIsPublishedOnceThoughTermsEndOrLapse(t *testing.T) {
	hub, open := recorders(t)
	asked := 0
	r := open()
	r.config.InCharge = func() bool { asked++; return asked > 1 }
	r.Record(correlate.Incident{ID: "A1"})
	r.drain(t)
	closing := Record{Incident: correlate.Incident{ID: "A1", Closed: time.Now()}, Change: "stored only"}
	must(0, r.records.Put(t.Context(), "A1", closing))
	for range 2 {
		open().drain(t)
	}

	var got []string
	next := must(hub.History(t.Context(), time.Unix(1, 0)))
	for entry := must(next()); entry.Incident != nil; entry = must(next()) {
		got = append(got, entry.Incident.Status)
	}
	if !slices.Equal(got, []string{"open", "closed"}) || must(hub.LacksChange(t.Context(), "A1", closing.Change, time.Now())) {
		t.Errorf("the history has %q", got)
	}
}

func TestAlarmsAreStoredAndForgottenWithTheirIncidents(t *testing.T) {
	_, open := recorders(t)
	list := func(r *Recorder) *yangtree.Node {
		return r.config.Alarms.State().Child("alarms").Child("alarm-list").Child("alarm")
	}
	r, now, work := open(), time.Now(), []string{"p1"}
	for _, in := range []correlate.Incident{
		{ID: "A1"}, {ID: "A1", Closed: now}, {ID: "A1", Flaps: 1, Suspects: work},
		{ID: "A2"}, {ID: "A2", SilencedBy: work},
		{ID: "A3", SilencedBy: work},
		{ID: "A4"}, {ID: "A4", Closed: now},
	} {
		r.Record(in)
	}
	r.config.Alarms.RemoveAlarm("A4", now)
	r.Forget("A4")
	r.drain(t)
	if before, after := list(r), list(open()); before.Len() != 2 || !yangtree.Equal(before, after) {
		t.Errorf("before a restart: %s\nafter it: %s", before.JSON(false), after.JSON(false))
	}
}

func TestAnIncidentStaysStoredWhileAWebhookIsOwedIt(t *testing.T) {
	hub, open := recorders(t)
	r := open()
	stored := func() int {
		_, records, err := store.OpenNotes[Record](t.Context(), hub.Store(), incidentNotes)
		return len(must(records, err))
	}
	r.sender.Configure(map[string]webhook.Target{"noc": {}})
	r.Record(correlate.Incident{ID: "A1", Closed: time.Now()})
	r.Forget("A1")
	if r.drain(t); stored() != 1 {
		t.Error("a restart would lose the closing")
	}
	r.sender.Configure(nil)
	if must(0, r.saveProgress(t.Context())); stored() != 0 {
		t.Error("it stays, though nobody is owed it")
	}
}

func TestLetters(t *testing.T) {
	for n, want := range map[int]string{1: "A", 26: "Z", 27: "AA", 702: "ZZ", 703: "AAA"} {
		if got := IDPrefix(n); got != want {
			t.Errorf("IDPrefix(%d) = %q", n, got)
		}
	}
}
