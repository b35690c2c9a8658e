package view

import (
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/gen/model"
	"github.com/pathpulse/pathpulse/internal/model/yangleaf"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

func incidentPath(id string) yangtree.Path {
	return yangtree.Path{{Name: "network"}}.Child("incidents", "id", id)
}

// RemoveIncident undoes PutIncident.
func (v *View) RemoveIncident(id string) { v.set(incidentPath(id), nil, incidentPath(id)) }

// PutIncident goes ahead of any backlog.
func (v *View) PutIncident(in bus.Incident) {
	shown := &model.PathpulseNetwork_Network_Incidents{
		Id:              &in.ID,
		Status:          yangleaf.Enum[model.E_PathpulseNetwork_IncidentStatus](in.Status),
		Kind:            yangleaf.Enum[model.E_PathpulseNetwork_IncidentKind](in.Kind),
		Topic:           yangleaf.Enum[model.E_PathpulseNetwork_MonitorTopic](in.Topic),
		Severity:        yangleaf.Enum[model.E_PathpulseNetwork_IncidentSeverity](in.Severity),
		Summary:         &in.Summary,
		Suspects:        in.Suspects,
		Lsps:            in.LSPs,
		Pseudowires:     in.Pseudowires,
		ReturnLost:      in.ReturnLost,
		ReturnLostTails: in.ReturnLostTails,
		Opened:          yangleaf.Time(in.Opened),
		Closed:          yangleaf.Time(in.Closed),
		Cause:           &in.Cause,
		Flaps:           new(uint32(in.Flaps)),
		SilencedBy:      in.SilencedBy,
		Evidence:        in.Evidence,
		Traffic:         yangleaf.Enum[model.E_PathpulseNetwork_Traffic](in.Traffic),
		Rerouted:        in.Rerouted,
		Unprotected:     in.Unprotected,
		Affected:        in.Affected,
		TimeDown:        yangleaf.Optional(uint64(in.TimeDown)),
		TimeLost:        yangleaf.Optional(uint64(in.TimeLost)),
	}
	if !in.Closed.IsZero() {
		shown.Duration = new(uint64(in.Duration))
	}
	for _, trace := range in.Traces {
		entry := shown.GetOrCreateTraces(trace.LSP)
		entry.Time, entry.Answered, entry.Result = yangleaf.Time(trace.Time), trace.Answered, &trace.Result
	}
	for _, step := range in.Timeline {
		entry := shown.GetOrCreateTimeline(uint32(step.Step))
		entry.Time, entry.Event = yangleaf.Time(step.Time), &step.Event
	}
	for i, found := range in.Impairments {
		entry := shown.GetOrCreateImpairments(uint16(i + 1))
		entry.Link, entry.From, entry.To = yangleaf.Optional(found.Link), yangleaf.Optional(found.From), yangleaf.Optional(found.To)
		entry.RoundTrip = yangleaf.Optional(found.RoundTrip)
		entry.Loss, entry.AddedDelay = yangleaf.Optional(found.Loss), yangleaf.Optional(found.AddedDelay)
		entry.ExpectedSize, entry.LargestSize = yangleaf.Optional(found.ExpectedSize), yangleaf.Optional(found.LargestSize)
	}
	for name, tails := range in.Trees {
		shown.GetOrCreateTrees(name).Tails = tails
	}
	v.put(incidentPath(in.ID), shown)
}
