package agents

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/report"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
)

const (
	// An agent is named once its heartbeats have said for overloadWait that it cannot keep up,
	// and until they have not for keptUp.
	overloadWait = 1500 * time.Millisecond
	keptUp       = 10 * time.Second
)

// overload is a run of heartbeats that say that an agent cannot keep up.
type overload struct {
	from, until time.Time
	// load is from the latest of them.
	load bus.Load
}

// noteLoad follows a heartbeat, which has no load if all is well.
func (a *Agent) noteLoad(load *bus.Load, now time.Time) (c Changes) {
	if load != nil && load.Stall > 0 {
		stalls := &a.history.Stalls
		stalls.Extend(now)
		stalls.Longest = max(stalls.Longest, time.Duration(load.Stall)*time.Microsecond)
		c = EvidenceChanged
	}
	switch o := a.overload; {
	case load != nil && load.Overloaded && o == nil:
		a.overload = &overload{from: now, until: now, load: *load}
	case load != nil && load.Overloaded:
		o.until, o.load = now, *load
	case o != nil && (!o.lasted() || now.Sub(o.until) >= keptUp):
		a.overload = nil
	}
	return c
}

func (o *overload) lasted() bool { return o.until.Sub(o.from) >= overloadWait }

// lagging reports whether an overload explains why an agent's events are behind its heartbeats.
func (a *Agent) lagging() bool { return a.Connected && a.overload != nil }

// NoteStall follows a change to a session, from old if it had one. Both a fall in a stall and the
// recovery from one show that the agent is not through with it.
func (a *Agent) NoteStall(old *report.Report, s *bus.Session, now time.Time) {
	wasMarked := old != nil && old.Stalled
	if s.Stalled != wasMarked || s.Stalled && s.DownCount != old.DownCount {
		a.history.Stalls.Extend(now)
		a.history.Stalls.CausedFall = a.history.Stalls.CausedFall || s.Stalled
	}
}

// Overloads names each agent that cannot keep up.
func (s Set) Overloads() []selfcheck.Fault {
	var faults []selfcheck.Fault
	for _, a := range s {
		switch o := a.overload; {
		case !a.Intent.HasAgent():
		case !a.Connected || o != nil && !o.lasted():
			faults = append(faults, selfcheck.Fault{Subject: a.Name, Unknown: true})
		case o != nil:
			faults = append(faults, selfcheck.Fault{
				Subject:  a.Name,
				Cause:    fmt.Sprintf("The agent on %s cannot keep up with its sessions; give it more CPU, or give them longer intervals", a.Name),
				Suspects: []string{a.Name},
				Evidence: evidenceOf(&o.load),
			})
		}
	}
	slices.SortFunc(faults, func(a, b selfcheck.Fault) int { return cmp.Compare(a.Subject, b.Subject) })
	return faults
}

func evidenceOf(load *bus.Load) []string {
	evidence := []string{fmt.Sprintf("As configured, its sessions would take %d%% of the packets that it can carry.", load.Percent)}
	if load.Slowed > 0 {
		evidence = append(evidence, fmt.Sprintf("Session ends that it has slowed, and that notice a failure later: %d.", load.Slowed))
	}
	if load.Refused > 0 {
		evidence = append(evidence, fmt.Sprintf("Session ends that it has refused, and whose paths are not monitored: %d.", load.Refused))
	}
	if load.Stalls > 0 {
		longest := (time.Duration(load.LongestStall) * time.Microsecond).Round(time.Millisecond)
		evidence = append(evidence, fmt.Sprintf("Stalls since it started: %d, the longest %v.", load.Stalls, longest))
	}
	if load.StalledFalls > 0 {
		evidence = append(evidence, fmt.Sprintf("Falls during its stalls, for which no link is blamed: %d.", load.StalledFalls))
	}
	return evidence
}
