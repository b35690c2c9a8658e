package correlate

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/internal/model/alarm"
	"github.com/pathpulse/pathpulse/internal/network"
)

const (
	// A timeline keeps its first and its latest steps.
	firstSteps, latestSteps = 10, 40
	tracesKept              = 8
)

// Incident is one cause of trouble, from its first sign to the last recovery.
type Incident struct {
	ID       string   `json:"id"`
	Kind     Kind     `json:"kind"`
	Cause    string   `json:"cause"`
	Summary  string   `json:"summary"`
	Suspects []string `json:"suspects,omitempty"`
	// Paths and ReturnLost include those that have recovered.
	Paths      []network.PathID `json:"paths,omitempty"`
	ReturnLost []network.PathID `json:"return-lost,omitempty"`
	Opened     time.Time        `json:"opened"`
	Closed     time.Time        `json:"closed,omitzero"`

	// Channels has how many trees each tail among the Paths received, when the Paths last changed.
	Channels map[string]int `json:"channels,omitempty"`

	Flaps      int         `json:"flaps,omitzero"`
	SilencedBy []string    `json:"silenced-by,omitempty"`
	Evidence   []string    `json:"evidence,omitempty"`
	Traces     []bus.Trace `json:"traces,omitempty"`
	Timeline   []bus.Step  `json:"timeline,omitempty"`
	// Late says that it was found in a replay, after it was over.
	Late bool `json:"late,omitzero"`
	// About is set for a MonitorFault.
	About selfcheck.Key `json:"about,omitzero"`

	Fault Fault `json:"fault,omitzero"`
	// Traffic, Rerouted and Unprotected are set for a fault of links.
	Traffic     Traffic          `json:"traffic,omitzero"`
	Rerouted    []network.PathID `json:"rerouted,omitempty"`
	Unprotected []string         `json:"unprotected,omitempty"`
	// TimeDown and TimeLost sum the times that are over. LostSince is zero unless traffic is being lost.
	TimeDown  time.Duration `json:"time-down,omitzero"`
	TimeLost  time.Duration `json:"time-lost,omitzero"`
	LostSince time.Time     `json:"lost-since,omitzero"`
	// Crossed says that monitored paths cross it, though none has failed.
	Crossed bool `json:"crossed,omitzero"`
	// Unreported are the tails behind it of which nothing shows whether they receive.
	Unreported []network.PathID `json:"unreported,omitempty"`
	// Padding is set if every session that it has taken down is padded, to this size or more.
	Padding uint16 `json:"padding,omitzero"`
	// Isolated are the routers that it parts from the rest.
	Isolated []string `json:"isolated,omitempty"`
	// Calm says that it has recovered, and is open only because it flaps or has an Aftermath.
	Calm bool `json:"calm,omitzero"`
	// Aftermath says that it was repaired, and is open again for paths that failed as the routers converged.
	Aftermath bool `json:"aftermath,omitzero"`
	// Partial says that its paths' sessions are up, on other equal-cost branches.
	Partial bool `json:"partial,omitzero"`
	// Dropped says that a trace saw the packets vanish, so that they were not lost in a loop.
	Dropped bool `json:"dropped,omitzero"`
	// Detours are the paths of a fault in a core that shows no hops. Detoured says that they are up, but none on its former course.
	Detours  []Detour `json:"detours,omitempty"`
	Detoured bool     `json:"detoured,omitzero"`
	// Affected and Impairments are set for a kind that is Grey.
	Affected    []network.PathID `json:"affected,omitempty"`
	Impairments []Impairment     `json:"impairments,omitempty"`
	// Rating is empty in what the first release stored.
	Rating alarm.Severity `json:"severity,omitzero"`

	// routed says that all its paths follow the IGP, and converging is as in a Finding. Only a replay reads them.
	routed, converging bool
}

// Severity returns how bad the incident is, or was.
func (in Incident) Severity() alarm.Severity {
	return cmp.Or(in.Rating, alarm.SeverityOf(string(in.Kind), string(in.About.Topic), len(in.Paths) > 0))
}

// timeDown is zero until the incident closes.
func (in Incident) timeDown() time.Duration {
	if in.Closed.IsZero() {
		return 0
	}
	return cmp.Or(in.TimeDown, in.Duration())
}

// Duration is zero until the incident closes.
func (in Incident) Duration() time.Duration { return max(0, in.Closed.Sub(in.Opened)) }

// Status returns "open" or "closed".
func (in Incident) Status() string {
	if in.Closed.IsZero() {
		return "open"
	}
	return "closed"
}

// note adds to the timeline. It writes to no slice that has been reported.
func (in *Incident) note(now time.Time, format string, args ...any) {
	step := bus.Step{Step: 1, Time: now, Event: fmt.Sprintf(format, args...)}
	if n := len(in.Timeline); n > 0 {
		step.Step = in.Timeline[n-1].Step + 1
	}
	if in.Timeline = append(slices.Clip(in.Timeline), step); len(in.Timeline) > firstSteps+latestSteps {
		in.Timeline = slices.Delete(in.Timeline, firstSteps, firstSteps+1)
	}
}

// Steps counts the events of its timeline, including those that are not kept.
func (in *Incident) Steps() int {
	if len(in.Timeline) == 0 {
		return 0
	}
	return in.Timeline[len(in.Timeline)-1].Step
}

// attach adds a trace, in place of an earlier one of the same LSP.
func (in *Incident) attach(t bus.Trace) {
	i := slices.IndexFunc(in.Traces, func(old bus.Trace) bool { return old.LSP == t.LSP })
	switch {
	case i >= 0 && !t.Time.After(in.Traces[i].Time):
		return
	case i >= 0:
		in.Traces = slices.Clone(in.Traces)
		in.Traces[i] = t
	case len(in.Traces) < tracesKept:
		in.Traces = append(slices.Clip(in.Traces), t)
	default:
		return
	}
	in.note(t.Time, "Traced %s. %s.", t.LSP, t.Result)
}

// render brings shown up to date, and reports whether that changed it.
func (in *incident) render(n Evidence, silencedBy []string, now time.Time) bool {
	was, next := in.shown, &in.shown
	next.Kind, next.Cause, next.Suspects, next.Evidence, next.SilencedBy = in.kind, in.cause, in.suspects, in.evidence, silencedBy
	next.About, next.converging = in.about, in.converging && in.kind == RoutingFault
	next.Partial, next.Dropped, next.Detours, next.Detoured = in.partial, in.dropped, in.detours, in.isDetoured()
	// An incident that was merged into another closes with the paths that it had.
	if !in.merged() {
		next.Paths, next.ReturnLost = nil, nil
		for _, id := range slices.SortedFunc(maps.Keys(in.affected), network.PathID.Compare) {
			if in.affected[id] {
				next.ReturnLost = append(next.ReturnLost, id)
			} else {
				next.Paths = append(next.Paths, id)
			}
		}
	}
	if !slices.Equal(was.Paths, next.Paths) || next.Channels == nil {
		next.Channels = countChannels(n, next.Paths)
	}
	for _, t := range in.traces {
		next.attach(t.Trace)
	}
	in.traces = nil
	switch {
	case was.Cause == "":
		next.note(now, "Opened. %s.", next.Cause)
	case in.returned:
		in.returned = false
		next.note(now, "It is back. %s.", next.Cause)
	case was.Cause != next.Cause:
		next.note(now, "Refined. %s.", next.Cause)
	}
	in.showEffect(now)
	next.Aftermath = next.Aftermath && !in.fault.Repaired.IsZero()
	next.Summary = next.summary()
	switch {
	case slices.Equal(was.SilencedBy, silencedBy):
	case len(silencedBy) > 0:
		next.note(now, "Silenced by maintenance on %s.", List(silencedBy, "and"))
	default:
		next.note(now, "No maintenance explains it any more.")
	}
	return was.Steps() != next.Steps() || was.Summary != next.Summary || !slices.Equal(was.Suspects, next.Suspects) ||
		!slices.Equal(was.Evidence, next.Evidence) || !slices.Equal(was.Paths, next.Paths) || !slices.Equal(was.ReturnLost, next.ReturnLost) ||
		was.Rating != next.Rating && was.Rating != "" || was.Traffic != next.Traffic || !slices.Equal(was.Rerouted, next.Rerouted) ||
		!slices.Equal(was.Unprotected, next.Unprotected)
}

// merged reports whether other incidents have taken over all of its paths.
func (in *incident) merged() bool {
	return in.mergedInto != "" && len(in.affected) == 0 && in.kind != AgentFault && len(in.fault.Broken) == 0
}
