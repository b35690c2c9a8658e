package loop

import (
	"fmt"
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/monitor/paths"
	"github.com/pathpulse/pathpulse/internal/network"
)

// Diagnosers implements paths.Kind. Package correlate finds the links that loops show to be cut.
func (w *watcher) Diagnosers() []correlate.Diagnoser {
	return []correlate.Diagnoser{
		{Stage: correlate.Unexplained, Kind: network.PlannedLoop, Diagnose: w.blameLabels},
		{Stage: correlate.NeverUp, Kind: network.PlannedLoop, Diagnose: correlate.ByCause(correlate.BootstrapFault, w.neverUpCause)},
	}
}

// blameLabels makes one finding of each plan's loops that are lost while all their links carry others.
func (w *watcher) blameLabels(d *correlate.Diagnosis, lost []*correlate.Observation) []*correlate.Observation {
	byPlan := map[string][]*correlate.Observation{}
	for _, o := range lost {
		byPlan[o.Planned.Plan] = append(byPlan[o.Planned.Plan], o)
	}
	for _, name := range slices.Sorted(maps.Keys(byPlan)) {
		f := &correlate.Finding{Kind: correlate.RoutingFault, Paths: byPlan[name]}
		vias, shallowest := map[string]bool{}, 0
		for _, o := range f.Paths {
			switch spec := paths.Find[*loop](w.Paths, o.ID).spec; {
			case spec.Via != "":
				vias[spec.Via] = true
			case shallowest == 0 || len(spec.Labels) < shallowest:
				shallowest = len(spec.Labels)
			}
		}
		f.Suspects = slices.Sorted(maps.Keys(vias))
		if unseen := w.unseenLinks(d, w.plans[name], f.Paths); len(unseen) > 0 {
			f.Cause = fmt.Sprintf("Loops that are routed to %s do not come back. They may cross %s, which the plan does not cover; check there, and then the node SIDs and the IGP",
				correlate.List(f.Suspects, "and"), correlate.List(unseen, "or"))
			f.Suspects = slices.Sorted(slices.Values(slices.Concat(f.Suspects, unseen)))
		} else if len(vias) > 0 {
			f.Cause = fmt.Sprintf("Loops that are routed to %s do not come back, though the links carry other loops; check the node SIDs, and the IGP",
				correlate.List(f.Suspects, "and"))
		} else {
			f.Kind = correlate.PathFault
			f.Cause = fmt.Sprintf("Pinned loops of %s do not come back, though the links carry other loops; check that the routers take %d labels, and max-label-depth",
				name, shallowest)
		}
		d.Add(f)
	}
	return nil
}

// unseenLinks returns, in order, the links that some lost loops may be routed over, and that nothing
// shows to work. The IGP need not have the metrics of the intent.
func (w *watcher) unseenLinks(d *correlate.Diagnosis, p *plan, lost []*correlate.Observation) []string {
	links := map[string]bool{}
	for _, o := range lost {
		for _, link := range o.Planned.Possible {
			links[link] = true
		}
	}
	for _, l := range p.loops {
		for _, hop := range l.spec.Hops {
			delete(links, hop.Link)
		}
	}
	return slices.DeleteFunc(slices.Sorted(maps.Keys(links)), func(link string) bool {
		return !slices.ContainsFunc(w.Topology.HopsOf(link), func(hop network.Hop) bool { return !carriesAPath(d, hop) })
	})
}

func carriesAPath(d *correlate.Diagnosis, hop network.Hop) bool {
	for o := range d.Crossing(hop) {
		if o.Status == correlate.Up {
			return true
		}
	}
	return false
}

// neverUp is a plan of which no loop with labels has come back.
type neverUp struct {
	plan, sender, gateway string
	agentLacksIt          bool
}

func (w *watcher) neverUpCause(o *correlate.Observation) correlate.Cause {
	c := neverUp{plan: o.Planned.Plan, sender: o.Ingress, agentLacksIt: w.plans[o.Planned.Plan].spec.AgentLacksIt}
	if !c.agentLacksIt {
		c.gateway = o.Hops[0].To
	}
	return c
}

func (c neverUp) Sentence() string {
	if c.agentLacksIt {
		return fmt.Sprintf("The agent on %s is too old to send loops, so plan %s watches no link; upgrade it", c.sender, c.plan)
	}
	return fmt.Sprintf("No loop of %s has come back through %s; check that it takes labelled packets from %s, the SIDs, and that uRPF does not drop the loops",
		c.plan, c.gateway, c.sender)
}

func (c neverUp) Suspects() []string {
	if c.agentLacksIt {
		return []string{c.sender}
	}
	return []string{c.gateway}
}
