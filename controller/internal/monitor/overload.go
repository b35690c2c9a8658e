package monitor

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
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
func (m *Monitor) noteLoad(n *node, load *bus.Load, now time.Time) {
	if load != nil && load.Stall > 0 {
		stalls := &n.agent.Stalls
		stalls.Extend(now)
		stalls.Longest = max(stalls.Longest, time.Duration(load.Stall)*time.Microsecond)
		m.changed = true
	}
	switch o := n.overload; {
	case load != nil && load.Overloaded && o == nil:
		n.overload = &overload{from: now, until: now, load: *load}
	case load != nil && load.Overloaded:
		o.until, o.load = now, *load
	case o != nil && (!o.lasted() || now.Sub(o.until) >= keptUp):
		n.overload = nil
	}
}

func (o *overload) lasted() bool { return o.until.Sub(o.from) >= overloadWait }

// lagging reports whether an overload explains why an agent's events are behind its heartbeats.
func (n *node) lagging() bool { return n.connected && n.overload != nil }

// noteMark follows a change to a session, before it is taken in. Both a fall in a stall and the
// recovery from one show that the agent is not through with it.
func (n *node) noteMark(s *bus.Session, now time.Time) {
	old := n.sessions[sessionKey{s.Kind, s.Name}]
	wasMarked := old != nil && old.Stalled
	if s.Stalled != wasMarked || s.Stalled && s.DownCount != old.DownCount {
		n.agent.Stalls.Extend(now)
		n.agent.Stalls.Felled = n.agent.Stalls.Felled || s.Stalled
	}
}

// reportOverloads names each agent that cannot keep up.
func (m *Monitor) reportOverloads() {
	var faults []selfcheck.Fault
	for _, n := range m.network.nodes {
		switch o := n.overload; {
		case !n.hasAgent():
		case !n.connected || o != nil && !o.lasted():
			faults = append(faults, selfcheck.Fault{Subject: n.name, Unknown: true})
		case o != nil:
			faults = append(faults, selfcheck.Fault{
				Subject:  n.name,
				Cause:    fmt.Sprintf("The agent on %s cannot keep up with its sessions; give it more CPU, or give them longer intervals", n.name),
				Suspects: []string{n.name},
				Evidence: evidenceOf(&o.load),
			})
		}
	}
	slices.SortFunc(faults, func(a, b selfcheck.Fault) int { return cmp.Compare(a.Subject, b.Subject) })
	m.SetFaults(selfcheck.Overload, faults)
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
