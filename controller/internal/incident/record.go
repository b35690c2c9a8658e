// Package incident takes each change of an incident from the monitor to those who must
// learn of it: the alarms, the webhooks, the store and the history on NATS.
//
// The leader does that with a Recorder, and a standby follows the store with a Mirror. What
// has been posted and not yet stored waits in Unstored, and a Courier hands it to the next leader.
package incident

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/controller/internal/webhook"
	"github.com/pathpulse/pathpulse/internal/model/alarm"
)

// recordSize leaves room in a 1 MB message.
const recordSize = 900 << 10

// Record is an incident as it is stored.
type Record struct {
	correlate.Incident
	// Change names its latest change, so that a webhook's receiver knows a repeat.
	Change string `json:"change-id,omitzero"`
	// Alarm is zero if it has raised none.
	Alarm alarm.Alarm `json:"alarm,omitzero"`
	// Truncated says that its lists were cut short to fit.
	Truncated bool `json:"truncated,omitzero"`
}

// Message returns the record as it is published.
func (r Record) Message() bus.Incident {
	message := r.Incident.Message()
	message.Truncated = r.Truncated
	return message
}

// Closing returns the change that closes an incident which no monitor follows. Every
// controller gives that change the same name.
func (r Record) Closing(now time.Time) Record {
	closing := Record{Incident: r.Close(now), Change: r.ID + "-closed"}
	message := closing.Message()
	closing.Alarm, _ = r.Alarm.Follow(&message, now)
	return closing
}

// WebhookMessage returns the record as it is posted. Before each try, awaitDurable is called.
func (r Record) WebhookMessage(awaitDurable func()) webhook.Message {
	return webhook.Message{
		ID:           r.Change,
		Incident:     r.ID,
		Closed:       !r.Closed.IsZero(),
		Silenced:     len(r.SilencedBy) > 0,
		AboutWebhook: r.About.Topic == selfcheck.Webhook,
		Body: func() ([]byte, error) {
			awaitDurable()
			return json.Marshal(r.fitted(recordSize).Message())
		},
	}
}

// fitted shortens the record's lists, the largest first, until its incident is within a
// limit in bytes. Each list keeps one item, so a silenced incident stays so.
func (r Record) fitted(limit int) Record {
	if r.Channels != nil && jsonSize(r.Incident) > limit {
		r.Channels = nil // The summary has what it says, and the next diagnosis counts them again.
	}
	for jsonSize(r.Incident) > limit {
		largest := slices.MaxFunc([]cut{
			cutOf(&r.Paths), cutOf(&r.Affected), cutOf(&r.ReturnLost), cutOf(&r.Unreported), cutOf(&r.Suspects), cutOf(&r.SilencedBy),
			cutOf(&r.Rerouted), cutOf(&r.Unprotected), cutOf(&r.Isolated), cutOf(&r.Evidence), cutOf(&r.Traces), cutOf(&r.Timeline),
		}, func(a, b cut) int { return a.size - b.size })
		if largest.size == 0 {
			break
		}
		largest.apply()
		r.Truncated = true
	}
	return r
}

// cut shortens a list by a quarter. It is zero for one that cannot be shortened.
type cut struct {
	size  int
	apply func()
}

func cutOf[T any](list *[]T) cut {
	if len(*list) < 2 {
		return cut{}
	}
	return cut{size: jsonSize(*list), apply: func() { *list = (*list)[:len(*list)*3/4] }}
}

func jsonSize(v any) int {
	data, _ := json.Marshal(v) // Storing it reports the error.
	return len(data)
}
