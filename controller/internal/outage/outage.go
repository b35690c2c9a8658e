// Package outage raises the incident of a controller that an outside NATS does not serve.
// Nobody can lead without the store, so each controller raises it by itself, one of them
// posts it, and each hands in its closing once the store is back.
package outage

import (
	"context"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/alerting"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/incident"
	"github.com/pathpulse/pathpulse/controller/internal/periodic"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/controller/internal/webhook"
)

const (
	checkInterval = 500 * time.Millisecond
	// rejoinGrace is how long a controller that was enrolled again gets to find NATS.
	rejoinGrace = 15 * time.Second
)

// cause names no controller, since one may post the opening and another hand in the closing.
const cause = "A controller cannot use NATS, so it takes no commit and finds no fault; check the NATS servers, their quorum, their disks and the way to them"

// lostStore is what an outage's incident is about.
var lostStore = selfcheck.Key{Topic: selfcheck.Store, Subject: "lease"}

// Config configures Watch.
type Config struct {
	// Name is this controller's.
	Name     string
	Lease    Lease
	Monitor  Monitor
	Alarms   *alerting.Tree
	Unstored Unstored
	// LatestTerm returns the number behind the letters of the latest incidents.
	LatestTerm func() int
	// SpeaksForAll reports whether it falls to this controller to post the outage.
	SpeaksForAll func() bool
	// NewSender returns a sender for the intent's webhooks.
	NewSender func() *webhook.Sender
	// Revoked, if set, reports whether this controller has left NATS for being revoked. That is no outage.
	Revoked func() bool
	Log     *slog.Logger
}

// Lease shows whether the store works, since it is read or renewed all the time.
type Lease interface {
	// Failing reports whether the store fails now, and OutOfReach whether it has for
	// longer than an election of NATS takes.
	Failing() bool
	OutOfReach() bool
}

// Monitor shows the incident.
type Monitor interface {
	IncidentIDs() []string
	Mirror(incidents []correlate.Incident, all bool)
}

// Unstored keeps the incident's changes until the store is back.
type Unstored interface {
	Add(incident.Record) (awaitDurable func())
	HandIn(incident.Record)
}

type watcher struct {
	Config
	// open is nil unless there is an outage.
	open *incident.Record
	// lastID is that of the latest outage, which the monitor may no longer show.
	lastID string
	// stopPosting is nil unless this controller is posting the open outage.
	stopPosting func()
}

// Watch opens and closes outages until ctx ends.
func Watch(ctx context.Context, c Config) {
	w := &watcher{Config: c}
	defer w.endPosting()
	var lastRevoked time.Time
	periodic.Run(ctx, checkInterval, func() {
		if w.Revoked != nil && w.Revoked() {
			lastRevoked = time.Now()
		}
		switch {
		case w.open == nil && time.Since(lastRevoked) < rejoinGrace:
		case w.open == nil && w.Lease.OutOfReach():
			w.begin()
		case w.open != nil && !w.Lease.Failing():
			w.end()
		}
		if w.open != nil && w.stopPosting == nil && w.SpeaksForAll() {
			w.post(ctx)
		}
	})
}

// nextID returns an id that all controllers which lose the store together arrive at, with no word
// between them. Its number starts with a zero, which that of no other incident does.
func (w *watcher) nextID() string {
	prefix := incident.IDPrefix(max(1, w.LatestTerm())) + "0"
	highest := 0
	for _, id := range append(w.Monitor.IncidentIDs(), w.lastID) {
		if digits, ok := strings.CutPrefix(id, prefix); ok {
			n, _ := strconv.Atoi(digits) // Anything else counts as zero.
			highest = max(highest, n)
		}
	}
	return prefix + strconv.Itoa(highest+1)
}

func (w *watcher) begin() {
	id := w.nextID()
	opened := correlate.NewSelfIncident(id, lostStore, cause, time.Now())
	opened.Evidence = []string{fmt.Sprintf("Controller %s reports it. Others that lost NATS with it report the same incident.", w.Name)}
	w.lastID = id
	w.open = &incident.Record{Incident: opened, Change: id + "-opened", Alarm: w.Alarms.UpdateAlarm(opened.Message(), opened.Opened)}
	w.Monitor.Mirror([]correlate.Incident{opened}, false)
	w.Log.Error("incident open", "id", id, "kind", opened.Kind, "summary", opened.Summary)
}

func (w *watcher) post(ctx context.Context) {
	sender := w.NewSender()
	w.stopPosting = sender.Start(ctx)
	awaitDurable := w.Unstored.Add(*w.open)
	sender.Send(w.open.WebhookMessage(awaitDurable))
}

func (w *watcher) endPosting() {
	if w.stopPosting != nil {
		w.stopPosting()
		w.stopPosting = nil
	}
}

// end leaves the closing to the leader, which posts and stores it like any change.
func (w *watcher) end() {
	w.endPosting()
	w.Unstored.HandIn(w.open.Closing(time.Now()))
	w.open = nil
}
