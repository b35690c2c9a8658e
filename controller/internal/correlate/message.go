package correlate

import "github.com/pathpulse/pathpulse/bus"

// Message returns the incident as others see it: on NATS, in a webhook's request, as an
// alarm and in the state tree.
func (in Incident) Message() bus.Incident {
	impact := ImpactOf(in.Paths)
	returnLost, returnLostTails := splitReturnLost(in.ReturnLost)
	return bus.Incident{
		Version:     bus.Version,
		ID:          in.ID,
		Status:      in.Status(),
		Kind:        string(in.Kind),
		Topic:       string(in.About.Topic),
		Severity:    string(in.Severity()),
		Summary:     in.Summary,
		Cause:       in.presentCause(),
		Suspects:    in.Suspects,
		LSPs:        impact.LSPs,
		Trees:       impact.Trees,
		Pseudowires: impact.Pseudowires,
		ReturnLost:  returnLost,
		Opened:      in.Opened.UTC(),
		Closed:      in.Closed.UTC(),
		Duration:    in.Duration().Milliseconds(),
		Flaps:       in.Flaps,
		SilencedBy:  in.SilencedBy,
		Evidence:    in.Evidence,
		Traces:      in.Traces,
		Timeline:    in.Timeline,
		Traffic:     string(in.Traffic),
		Rerouted:    ImpactOf(in.Rerouted).LSPs,
		Unprotected: in.Unprotected,
		Affected:    in.affectedNames(),
		Impairments: in.impairmentMessages(),
		TimeDown:    in.timeDown().Milliseconds(),
		TimeLost:    in.TimeLost.Milliseconds(),

		ReturnLostTails: returnLostTails,
	}
}
