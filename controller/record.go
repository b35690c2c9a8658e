package controller

import (
	"encoding/json"
	"slices"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/controller/internal/webhook"
	"github.com/pathpulse/pathpulse/internal/model/alarm"
)

// recordSize leaves room in a 1 MB message.
const recordSize = 900 << 10

// record is an incident as it is stored.
type record struct {
	correlate.Incident
	// Change names its latest change, so that a webhook's receiver knows a repeat.
	Change string `json:"change-id,omitzero"`
	// Alarm is zero if it has raised none.
	Alarm     alarm.Alarm `json:"alarm,omitzero"`
	Truncated bool        `json:"truncated,omitzero"`
}

func (in record) message() bus.Incident {
	impact := correlate.ImpactOf(in.Paths)
	return bus.Incident{
		Version: bus.Version,
		ID:      in.ID, Status: in.Status(), Kind: string(in.Kind), Summary: in.Summary, Suspects: in.Suspects,
		LSPs: impact.LSPs, Trees: impact.Trees, Pseudowires: impact.Pseudowires,
		ReturnLost: in.ReturnLost, Opened: in.Opened.UTC(), Closed: in.Closed.UTC(), Truncated: in.Truncated,
		Cause: in.Cause, Duration: in.Duration().Milliseconds(), Flaps: in.Flaps, SilencedBy: in.SilencedBy,
		Severity: string(in.Severity()), Topic: string(in.About.Topic),
		Evidence: in.Evidence, Traces: in.Traces, Timeline: in.Timeline,
	}
}

// forWebhooks has secure called before each try to post it.
func (in record) forWebhooks(secure func()) webhook.Message {
	return webhook.Message{
		ID: in.Change, Incident: in.ID, Closed: !in.Closed.IsZero(), Silenced: len(in.SilencedBy) > 0,
		AboutWebhook: in.About.Topic == selfcheck.Webhook,
		Body: func() ([]byte, error) {
			secure()
			return json.Marshal(in.fitted().message())
		},
	}
}

func (in record) fitted() record { return in.fittedTo(recordSize) }

func (in record) fittedTo(limit int) record {
	var truncated bool
	in.Incident, truncated = fit(in.Incident, limit)
	in.Truncated = in.Truncated || truncated
	return in
}

// fit shortens an incident's lists, the largest first, until it is within a limit.
// Each keeps one item, so a silenced incident stays so.
func fit(in correlate.Incident, limit int) (_ correlate.Incident, truncated bool) {
	for size(in) > limit {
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
