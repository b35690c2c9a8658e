package controller

import (
	"context"
	"fmt"
	"maps"
	"strconv"
	"strings"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/controller/internal/webhook"
)

// lostStore is the fault of a controller that an outside NATS does not serve.
var lostStore = selfcheck.Key{Topic: selfcheck.Store, Subject: "lease"}

// outage is the incident of a controller without its store. Nobody can be in charge without
// that, so each controller raises it by itself, and hands it in once the store is back.
type outage struct {
	record
	// stopPosting is nil while it is left to another controller to post.
	stopPosting func()
}

// watchStore raises and ends outages until ctx ends.
func (c *core) watchStore(ctx context.Context, name string) {
	var open *outage
	var lastID string
	every(ctx, handInEvery, func() {
		switch {
		case open == nil && c.lease.OutOfReach():
			lastID = c.outageID(lastID)
			open = c.beginOutage(lastID, name)
		case open != nil && !c.lease.Failing():
			c.endOutage(open)
			open = nil
		}
		if open != nil && open.stopPosting == nil && c.peers.SpeaksForAll() {
			c.postOutage(ctx, open)
		}
	})
	if open != nil && open.stopPosting != nil {
		open.stopPosting()
	}
}

// outageID returns an id that all controllers which lose the store together arrive at, with no word
// between them. Its number starts with a zero, which that of no other incident does.
func (c *core) outageID(lastID string) string {
	prefix := letters(int(max(1, c.lease.LastTerm()))) + "0"
	var ids []string
	c.tell(func(time.Time) { ids = c.monitor.IncidentIDs() })
	highest := 0
	for _, id := range append(ids, lastID) {
		if digits, ok := strings.CutPrefix(id, prefix); ok {
			n, _ := strconv.Atoi(digits) // Anything else counts as zero.
			highest = max(highest, n)
		}
	}
	return prefix + strconv.Itoa(highest+1)
}

func (c *core) beginOutage(id, name string) *outage {
	cause := fmt.Sprintf("Controller %s cannot use NATS, so it takes no commit and finds no fault; check the NATS servers, their quorum, their disks and the way to them", name)
	o := &outage{record: record{Incident: correlate.NewSelfIncident(id, lostStore, cause, time.Now()), Change: id + "-opened"}}
	o.Alarm = c.alerts.UpdateAlarm(o.message(), o.Opened)
	c.tell(func(time.Time) { c.monitor.Mirror([]correlate.Incident{o.Incident}, false) })
	c.log.Error("incident open", "id", o.ID, "kind", o.Kind, "summary", o.Summary)
	return o
}

func (c *core) postOutage(ctx context.Context, o *outage) {
	c.orders.mu.Lock()
	targets := maps.Clone(c.orders.hooks)
	c.orders.mu.Unlock()
	sender := webhook.New(webhook.Config{Targets: targets, LoopbackOnly: c.identity == nil, Report: func(string, *webhook.Status) {}, Log: c.log})
	o.stopPosting = sender.Start(ctx)
	sender.Send(o.forWebhooks(c.unstored.add(o.record, false)))
}

// endOutage leaves the closing to the controller in charge, which posts and stores it like any change.
func (c *core) endOutage(o *outage) {
	if o.stopPosting != nil {
		o.stopPosting()
	}
	closed := record{Incident: o.Close(time.Now()), Change: o.ID + "-closed"}
	message := closed.message()
	closed.Alarm, _ = o.Alarm.Follow(&message, closed.Closed)
	c.unstored.add(closed, true)
}
