package correlate

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/network"
)

// An agent that reaches the controller through the monitored network falls silent when that
// network fails or converges. Its silence is then part of that fault, and no fault of its own.

// inBandWait is how long such a silence waits for the report of a fault that explains it.
const inBandWait = 2 * time.Second

// findCutOff notes the agents whose silence the network explains, or may yet.
func (d *Diagnosis) findCutOff() {
	for node, a := range d.agents {
		missed := !a.Lost.IsZero() && (a.Back.IsZero() || !d.clock.reached(a.Back.Add(Recovery)))
		if a.InBand && missed && !d.memory.blamedAgents[node] && d.explainsSilence(node) {
			d.cutOff[node] = true
		}
	}
}

func (d *Diagnosis) explainsSilence(node string) bool {
	a := d.agents[node]
	if !d.clock.reached(a.Lost.Add(inBandWait)) {
		return true
	}
	disturbed := func(t time.Time) bool { return t.After(a.Lost.Add(-convergence)) }
	recent := !d.clock.reached(a.Lost.Add(convergence))
	if recent && (disturbed(d.latest) || disturbed(d.evidence.LastMove())) {
		return true
	}
	if d.followsRestart(a) {
		return true
	}
	for _, s := range d.memory.standing {
		switch converging := !d.clock.reached(s.disturbed().Add(convergence)); {
		case recent && disturbed(s.disturbed()):
			return true
		case s.Began.After(a.Lost) && !a.Heard.IsZero():
		case s.Repaired.IsZero() && d.behindFault(node), !s.Repaired.IsZero() && converging:
			return true
		}
	}
	return false
}

// followsRestart reports whether an agent fell silent with a router that has only just started
// again, so that the way to it may not be back yet.
func (d *Diagnosis) followsRestart(a Agent) bool {
	for _, other := range d.agents {
		lostWithIt := other.InBand && other.Lost.Sub(a.Lost).Abs() <= together
		if lostWithIt && other.Restarted.After(a.Lost) && !a.Restarted.After(a.Lost) && !d.clock.reached(other.Restarted.Add(convergence)) {
			return true
		}
	}
	return false
}

// behindFault reports whether the links that are down part a node from every agent that is heard.
func (d *Diagnosis) behindFault(node string) bool {
	anyHeard := false
	for other, a := range d.agents {
		if a.isHeard() && other != node {
			if anyHeard = true; !d.parted(node, other) {
				return false
			}
		}
	}
	return anyHeard
}

// leaveToAgents returns the paths that no link explains, but for those with an end that is not
// heard. The network has not cut that end off after all.
func (d *Diagnosis) leaveToAgents(unexplained []*Observation) []*Observation {
	return slices.DeleteFunc(unexplained, func(o *Observation) bool {
		missing := d.missingEnd(o)
		if missing != "" && !d.routesMoving(o) {
			d.ofAgent[missing] = append(d.ofAgent[missing], o)
			delete(d.cutOff, missing)
		}
		return missing != ""
	})
}

// cutOffEvidence names the agents that are not heard while a fault of the network lasts.
func (d *Diagnosis) cutOffEvidence(f *Finding) []string {
	var unheard []string
	for node := range d.cutOff {
		if d.agents[node].Silence != NotSilent && !slices.Contains(f.Suspects, node) {
			unheard = append(unheard, node)
		}
	}
	if len(unheard) == 0 || !f.Kind.ofLinks() {
		return nil
	}
	slices.Sort(unheard)
	return []string{"The controller reaches " + List(unheard, "and") + " through the network, and has not heard from there since."}
}

// followSilentRouters keeps a router among the suspects of an inferred fault while the silence of
// its agent leaves it in doubt. That silence begins seconds after the fault, when paths may have moved.
func (in *incident) followSilentRouters(n Evidence, agents map[string]Agent) {
	if in.kind != LinkFault || in.fault.Proof != Inferred || !in.fault.exists() || !in.lostWitness {
		return
	}
	isSuspect := func(hop network.Hop) bool { return slices.Contains(in.suspects, hop.Link) }
	for _, node := range slices.Sorted(maps.Keys(agents)) {
		a := agents[node]
		lostWithIt := a.InBand && a.Lost.After(in.began) && a.Lost.Before(in.failed.Add(bus.SilentAfter+together))
		switch suspected := slices.Contains(in.suspects, node); {
		case !lostWithIt:
		case suspected && a.Restarted.After(in.began):
			in.kind, in.suspects, in.sites = NodeFault, []string{node}, eachASite([]string{node})
			in.cause = fmt.Sprintf("Router %s has restarted", node)
			in.fault.Router, in.fault.Dead = node, true
			in.fault.Broken = slices.DeleteFunc(slices.Clone(in.fault.Broken), func(hop BrokenHop) bool { return hop.From != node && hop.To != node })
			in.lostWitness = true
			return
		case !suspected && a.Silence != NotSilent && slices.ContainsFunc(n.Topology().Leaving(node), isSuspect):
			doubted := append(in.unseenHubs(n.Topology(), agents, node), node)
			in.suspects = slices.Compact(slices.Sorted(slices.Values(slices.Concat(in.suspects, doubted))))
			in.cause = guessedCause(in.suspects)
		}
	}
}

// unseenHubs returns the neighbours of a silent router that have no agent, and at which all the
// suspected links meet. Only that router's own paths had seemed to clear them.
func (in *incident) unseenHubs(t *network.Topology, agents map[string]Agent, silent string) (hubs []string) {
	for _, hop := range t.Leaving(silent) {
		_, managed := agents[hop.To]
		elsewhere := func(suspect string) bool { return !network.Crosses(t.Leaving(hop.To), suspect) }
		if !managed && !slices.ContainsFunc(in.suspects, elsewhere) {
			hubs = append(hubs, hop.To)
		}
	}
	return hubs
}
