package controller

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/alerting"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/webhook"
	"github.com/pathpulse/pathpulse/internal/model/alarm"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func TestEveryListOfAnIncidentIsCutToFit(t *testing.T) {
	long := strings.Repeat("x", 1000)
	many := slices.Repeat([]string{long}, 1100)
	for i, in := range []correlate.Incident{
		{Paths: many}, {ReturnLost: many}, {Suspects: many}, {SilencedBy: many}, {Evidence: many},
		{Traces: slices.Repeat([]bus.Trace{{Result: long}}, 1100)}, {Timeline: slices.Repeat([]bus.Step{{Event: long}}, 1100)},
	} {
		in.Suspects = append(in.Suspects, "a", "b")
		got := record{Incident: in}.fitted()
		if n := size(got.message()); n > recordSize || n < recordSize/2 || !got.message().Truncated || len(got.Suspects) < 2 {
			t.Errorf("incident %d has %d octets and %d suspects", i, n, len(got.Suspects))
		}
	}
	if _, truncated := fit(correlate.Incident{Paths: many[:100]}, recordSize); truncated {
		t.Error("a small incident is truncated")
	}
}

// recorders returns what opens the recorder of the next term.
func recorders(t *testing.T) (open func() *recorder) {
	log := slog.New(slog.DiscardHandler)
	hub := must(natsbus.OpenHub(t.Context(), natsbus.HubConfig{Dir: t.TempDir(), Listen: "127.0.0.1:0", Log: log}))
	t.Cleanup(hub.Close)
	unstored := must(openUnstored(t.TempDir(), log))
	t.Cleanup(unstored.close)
	return func() *recorder {
		r, _, err := openRecorder(t.Context(), hub, alerting.NewTree(func(yangtree.Path, *yangtree.Node, *yangtree.Node) {}, log), unstored, func() bool { return true }, log)
		must(r, err).webhooks = webhook.New(webhook.Config{})
		return r
	}
}

func (r *recorder) drain(t *testing.T) {
	for len(r.queue) > 0 {
		r.persist(t.Context(), t.Context(), <-r.queue)
	}
}

func TestEachChangeOfAnIncidentIsPublishedOnceThoughTermsEndOrLapse(t *testing.T) {
	open, asked := recorders(t), 0
	r := open()
	r.inCharge = func() bool { asked++; return asked > 1 }
	r.record(correlate.Incident{ID: "A1"})
	r.drain(t)
	closing := record{Incident: correlate.Incident{ID: "A1", Closed: time.Now()}, Change: "stored only"}
	must(0, r.notes.Put(t.Context(), "A1", closing))
	for range 2 {
		open().drain(t)
	}

	var got []string
	next := must(r.hub.History(t.Context(), time.Unix(1, 0)))
	for entry := must(next()); entry.Incident != nil; entry = must(next()) {
		got = append(got, entry.Incident.Status)
	}
	if !slices.Equal(got, []string{"open", "closed"}) || must(r.hub.LacksChange(t.Context(), "A1", closing.Change, time.Now())) {
		t.Errorf("the history has %q", got)
	}
}

func TestAlarmsAreStoredAndForgottenWithTheirIncidents(t *testing.T) {
	open := recorders(t)
	list := func(r *recorder) *yangtree.Node {
		return r.alerts.State().Child("alarms").Child("alarm-list").Child("alarm")
	}
	r, now, work := open(), time.Now(), []string{"p1"}
	for _, in := range []correlate.Incident{
		{ID: "A1"}, {ID: "A1", Closed: now}, {ID: "A1", Flaps: 1, Suspects: work},
		{ID: "A2"}, {ID: "A2", SilencedBy: work},
		{ID: "A3", SilencedBy: work},
		{ID: "A4"}, {ID: "A4", Closed: now},
	} {
		r.record(in)
	}
	r.alerts.RemoveAlarm("A4", now)
	r.forget("A4")
	r.drain(t)
	if before, after := list(r), list(open()); before.Len() != 2 || !yangtree.Equal(before, after) {
		t.Errorf("before a restart: %s\nafter it: %s", before.JSON(false), after.JSON(false))
	}
}

func TestASubscriberHearsAnAlarmRaisedAndCleared(t *testing.T) {
	s := newSite(t)
	var heard atomic.Pointer[yangtree.Node]
	background(t, func(ctx context.Context) error {
		err := s.client.Subscribe(ctx, []yangtree.Path{yangtree.MustPath("/alarms")}, func(root *yangtree.Node, _ []yangtree.Edit, synced bool) error {
			if synced {
				heard.Store(root)
			}
			return nil
		})
		if ctx.Err() == nil {
			return err
		}
		return nil
	})
	eventually(t, "the inventory", func() bool { return heard.Load().Child("alarms").Child("alarm-inventory") != nil })
	var id string
	await := func(want string) {
		t.Helper()
		eventually(t, want, func() bool {
			for a := range heard.Load().Child("alarms").Child("alarm-list").Child("alarm").Entries() {
				if fmt.Sprint(a.Child("perceived-severity").Value(), " ", a.Child("is-cleared").Value()) == want {
					id = a.Child("resource").Value()
					return true
				}
			}
			return false
		})
	}
	s.pe2.set(bus.Down, bus.Timeout)
	s.pe1.set(bus.Down, bus.PeerDown)
	await("critical false")
	s.await("/network/incidents[id="+id+"]/status", "open")
	s.pe2.set(bus.Up, "")
	s.pe1.set(bus.Up, "")
	await("critical true")
	for _, at := range []yangtree.Path{alarm.Path(id), yangtree.MustPath("/alarms/alarm-list/alarm[resource=" + id + "]")} {
		if root := must(s.client.Get(t.Context(), at, yangtree.All)); root.At(alarm.Path(id)).Child("alarm-text") == nil {
			t.Errorf("a Get of %v gives %s", at, root.JSON(false))
		}
	}
}
