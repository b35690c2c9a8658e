// Package alerting keeps the state that tells operators of incidents, as a YANG
// tree: the alarms of RFC 8632, and how delivery to each webhook goes.
package alerting

import (
	"cmp"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/openconfig/ygot/ygot"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/webhook"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/alarm"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

var (
	alarmsPath = yangtree.MustPath("/alarms")
	severities = []alarm.Severity{alarm.Minor, alarm.Major, alarm.Critical}
)

// Tree is safe for concurrent use.
type Tree struct {
	root   atomic.Pointer[yangtree.Node]
	notify func(at yangtree.Path, before, after *yangtree.Node)
	log    *slog.Logger

	mu      sync.Mutex
	alarms  map[string]alarm.Alarm // by incident
	counts  map[class]int
	changed time.Time
}

// class is what the summary counts alarms by.
type class struct {
	severity alarm.Severity
	cleared  bool
}

// NewTree returns a tree without alarms. Notify is told of each change, in order,
// and must not block.
func NewTree(notify func(at yangtree.Path, before, after *yangtree.Node), log *slog.Logger) *Tree {
	t := &Tree{notify: notify, log: log, alarms: map[string]alarm.Alarm{}, counts: map[class]int{}}
	inventory := new(model.IETFAlarms_Alarms_AlarmInventory)
	only := inventory.GetOrCreateAlarmType(model.IETFAlarms_AlarmTypeId_incident, "")
	only.WillClear = new(true)
	only.Description = new("One cause of trouble on the monitored paths. The resource is its id under /network/incidents.")
	for _, s := range severities {
		only.SeverityLevel = append(only.SeverityLevel, enum(s))
	}
	t.root.Store(t.withTotals(t.put(schema.Network().Empty(), alarmsPath.Child("alarm-inventory"), inventory)))
	return t
}

// State returns the root of the tree.
func (t *Tree) State() *yangtree.Node { return t.root.Load() }

// ResumeAlarm takes up the alarm that was stored with an incident. An open one
// that was stored without any raises it, unless it is silenced.
func (t *Tree) ResumeAlarm(in bus.Incident, a alarm.Alarm) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if a.Suspects = in.Suspects; a.Severity == "" {
		a, _ = a.Follow(&in, in.Opened)
	}
	if a.Severity != "" {
		t.setAlarm(in.ID, &a, a.Changed)
	}
}

// UpdateAlarm follows a change to an incident, and returns its alarm.
func (t *Tree) UpdateAlarm(in bus.Incident, now time.Time) alarm.Alarm {
	t.mu.Lock()
	defer t.mu.Unlock()
	a, changed := t.alarms[in.ID].Follow(&in, now.UTC())
	if changed {
		t.setAlarm(in.ID, &a, now)
	}
	return a
}

// RemoveAlarm removes an incident's alarm, if it has one.
func (t *Tree) RemoveAlarm(id string, now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if _, listed := t.alarms[id]; listed {
		t.setAlarm(id, nil, now)
	}
}

// setAlarm changes the list and its totals as one. Nil removes an alarm.
func (t *Tree) setAlarm(id string, a *alarm.Alarm, at time.Time) {
	if old, listed := t.alarms[id]; listed {
		t.counts[class{old.Severity, old.Cleared}]--
		delete(t.alarms, id)
	}
	var entry ygot.GoStruct
	if a != nil {
		t.alarms[id] = *a
		t.counts[class{a.Severity, a.Cleared}]++
		entry = &model.IETFAlarms_Alarms_AlarmList_Alarm{
			IsCleared: &a.Cleared, PerceivedSeverity: enum(a.Severity), AlarmText: &a.Text, RootCauseResource: a.Suspects,
			TimeCreated: yangleaf.Time(a.Created), LastRaised: yangleaf.Time(a.Raised), LastChanged: yangleaf.Time(a.Changed),
		}
	}
	if at.After(t.changed) {
		t.changed = at
	}
	t.publish(alarmsPath, t.withTotals(t.put(t.State(), alarm.Path(id), entry)))
}

func (t *Tree) withTotals(root *yangtree.Node) *yangtree.Node {
	totals := new(model.IETFAlarms_Alarms)
	list := totals.GetOrCreateAlarmList()
	list.NumberOfAlarms, list.LastChanged = new(uint32(len(t.alarms))), yangleaf.Time(t.changed)
	for _, s := range severities {
		active, cleared := uint32(t.counts[class{s, false}]), uint32(t.counts[class{s, true}])
		row := totals.GetOrCreateSummary().GetOrCreateAlarmSummary(enum(s))
		row.Total, row.NotCleared, row.Cleared = new(active+cleared), &active, &cleared
	}
	return yangtree.Merge(root, t.put(schema.Network().Empty(), alarmsPath, totals))
}

// SetWebhook shows a webhook's status. Nil is for one that is gone.
func (t *Tree) SetWebhook(name string, s *webhook.Status) {
	t.mu.Lock()
	defer t.mu.Unlock()
	entry := yangtree.Path{{Name: "network"}}.Child("webhooks", "name", name)
	at := entry.Child("state")
	if s == nil {
		t.publish(at, t.put(t.State(), entry, nil))
		return
	}
	state := &model.PathpulseNetwork_Network_Webhooks_State{
		Delivered: &s.Delivered, Dropped: &s.Dropped, Pending: new(uint32(s.Pending)), LastError: yangleaf.Optional(s.LastError),
		Failures: &s.Failures, Status: webhookStatus(s), FailingSince: yangleaf.Time(s.FailingSince),
	}
	if s.Removed {
		state.Removed = &s.Removed
	}
	t.publish(at, t.put(t.State(), at, state))
}

func webhookStatus(s *webhook.Status) model.E_PathpulseNetwork_WebhookStatus {
	switch {
	case !s.FailingSince.IsZero():
		return model.PathpulseNetwork_WebhookStatus_failing
	case s.LastError != "":
		return model.PathpulseNetwork_WebhookStatus_retrying
	}
	return model.PathpulseNetwork_WebhookStatus_ok
}

// put returns a root with the value at a path, or with nothing there for nil.
func (t *Tree) put(root *yangtree.Node, at yangtree.Path, value ygot.GoStruct) *yangtree.Node {
	var node, changed *yangtree.Node
	var err error
	if value != nil {
		node, err = schema.Network().Encode(at, value)
	}
	if err == nil {
		changed, err = root.Put(at, node)
	}
	if err != nil {
		t.log.Warn("state is left out", "path", at.String(), "error", err)
	}
	return cmp.Or(changed, root)
}

// publish makes a root the current one. It differs from that only under the path.
func (t *Tree) publish(at yangtree.Path, root *yangtree.Node) {
	t.notify(at, t.root.Swap(root).At(at), root.At(at))
}

func enum(s alarm.Severity) model.E_IETFAlarms_Severity {
	return yangleaf.Enum[model.E_IETFAlarms_Severity](s)
}
