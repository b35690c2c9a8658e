package correlate

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
)

const (
	// minLostTogether is how many agents must fall silent together for the fault to be taken as the
	// controller's, unless they are all that it has.
	minLostTogether = 3
	// beatSpread is how far apart the last heartbeats of agents can be that were lost at once.
	beatSpread = 1500 * time.Millisecond
	// rejoin is how long the rest of such a group has to come back, after the others.
	rejoin = 15 * time.Second
)

// lostAgents is the fault of a group of agents that fell silent together.
var lostAgents = selfcheck.Key{Topic: selfcheck.Bus, Subject: "agents"}

// blameSelf adds a finding for each fault that pathpulse has found in itself.
func (d *Diagnosis) blameSelf() {
	for key, fault := range d.evidence.SelfFaults().Standing() {
		d.findings = append(d.findings, &Finding{Kind: MonitorFault, About: key, Cause: fault.Cause, Suspects: fault.Suspects, Evidence: fault.Evidence})
	}
}

// blameBus makes one finding of the agents that fell silent together while no session with them
// was seen to fail. It returns the nodes whose silence needs no finding of its own, or none yet.
func (d *Diagnosis) blameBus() (accounted map[string]bool) {
	faults := d.evidence.SelfFaults()
	accounted = faults.Silenced()
	var lost []string
	for _, node := range slices.Sorted(maps.Keys(d.agents)) {
		a := d.agents[node]
		switch {
		case a.Polled || a.Lost.IsZero() || accounted[node]:
		case a.Heard.IsZero() && len(faults[selfcheck.RivalController]) > 0:
			accounted[node] = true // It reports to the other controller.
		case d.cutOff[node] || d.accounted[node]:
			accounted[node] = true
		case d.hasOwnCause(node):
		case d.othersMayFollow(a):
			accounted[node] = true
		case a.Back.IsZero() || !d.clock.reached(a.Back.Add(rejoin)):
			lost = append(lost, node)
		}
	}
	group := d.lostTogether(lost)
	anySilent := false
	for _, node := range group {
		accounted[node] = true
		anySilent = anySilent || d.agents[node].Silence != NotSilent
	}
	// Without its store a controller hears nobody, and that has an incident already.
	if anySilent && len(faults[selfcheck.Store]) == 0 {
		d.findings = append(d.findings, d.busFinding(group))
	}
	return accounted
}

// hasOwnCause reports whether more is known of a node than the silence of its agent.
func (d *Diagnosis) hasOwnCause(node string) bool {
	if len(d.ofAgent[node]) > 0 || d.memory.blamedAgents[node] || d.clock.within(d.evidence.Maintenance(node)) {
		return true
	}
	return slices.ContainsFunc(d.findings, func(f *Finding) bool { return f.isAbout(node) })
}

// lostTogether returns those of the nodes that were lost together with enough of the others.
func (d *Diagnosis) lostTogether(nodes []string) (group []string) {
	enough := max(2, min(minLostTogether, d.agentCount()))
	byTime := slices.SortedStableFunc(slices.Values(nodes), func(a, b string) int { return d.agents[a].Lost.Compare(d.agents[b].Lost) })
	for i := 0; i+enough <= len(byTime); i++ {
		run := byTime[i : i+enough]
		if d.agents[run[enough-1]].Lost.Sub(d.agents[run[0]].Lost) <= together {
			group = append(group, run...)
		}
	}
	slices.Sort(group)
	return slices.Compact(group)
}

func (d *Diagnosis) agentCount() (n int) {
	for _, a := range d.agents {
		if !a.Polled {
			n++
		}
	}
	return n
}

// othersMayFollow reports whether another agent has been unheard for about as long as one that
// has just turned silent. Their heartbeats are not in step, so it would turn silent a moment later.
func (d *Diagnosis) othersMayFollow(silent Agent) bool {
	if silent.Silence == NotSilent || d.clock.now.Sub(silent.Lost) >= beatSpread {
		return false
	}
	for _, a := range d.agents {
		unheard := d.clock.now.Sub(a.Heard)
		if a.Silence == NotSilent && !a.Polled && unheard > bus.SilentAfter-beatSpread && unheard <= bus.SilentAfter {
			return !d.clock.reached(silent.Lost.Add(beatSpread))
		}
	}
	return false
}

func (d *Diagnosis) busFinding(nodes []string) *Finding {
	f := &Finding{Kind: MonitorFault, About: lostAgents, Suspects: nodes}
	if len(nodes) == d.agentCount() {
		f.Cause = fmt.Sprintf("The controller hears none of its %d agents, so it sees no fault; check its own network, NATS and the firewall before it", len(nodes))
	} else {
		f.Cause = fmt.Sprintf("The controller lost %d agents at once, on %s; check the management network between them", len(nodes), List(nodes, "and"))
	}
	f.Evidence = []string{"No router that is still heard has lost a session with them."}
	return f
}

// selfUnresolved reports whether a monitor incident that no finding continues must stay open.
func (in *incident) selfUnresolved(n Evidence) bool {
	if in.about != lostAgents {
		return !n.SelfFaults().Mended(in.about)
	}
	agents := n.Agents()
	storeless := len(n.SelfFaults()[selfcheck.Store]) > 0
	return slices.ContainsFunc(in.suspects, func(node string) bool {
		return agents[node].Unheard || storeless && agents[node].Silence != NotSilent
	})
}

// NewSelfIncident opens an incident outside any Tracker, for a fault that keeps the controller from diagnosing.
func NewSelfIncident(id string, key selfcheck.Key, cause string, now time.Time) Incident {
	in := newIncident(id, now)
	in.adopt(&Finding{Kind: MonitorFault, About: key, Cause: cause}, &clock{now: now})
	in.render(nil, nil, now) // It has no paths to look up.
	return in.shown
}

// Close returns the incident as closed.
func (in Incident) Close(now time.Time) Incident {
	in.note(now, "Closed.")
	in.Closed = now
	return in
}
