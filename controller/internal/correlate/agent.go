package correlate

import (
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/network"
)

// missingEnd returns the node whose agent's absence explains a failure, or "".
// An agent that reported the failure itself was alive, and does not.
func (d *Diagnosis) missingEnd(o *Observation) string {
	if !o.Failed() || o.Failure.Witnessed {
		return ""
	}
	for i, node := range [...]string{o.Ingress, o.Egress} {
		a, f := d.agents[node], o.Failure
		switch {
		case i == 1 && o.IsRoundTrip() && o.Turn != ReflectedByAgent: // No agent has a part in it there.
		case f.reported[i] && (f.Confirmed.IsZero() || o.Echoed || o.standIn):
		case a.Lost.IsZero(), !f.Confirmed.IsZero() && f.Confirmed.Before(a.Lost):
		case d.notForWantOf(node, o):
		case a.Back.IsZero(), !f.At.After(a.Back) && !d.clock.reached(a.Back.Add(Recovery)):
			return node
		}
	}
	return ""
}

// diedWith reports whether a node's agent was last heard just before a path failed,
// and has not had the time to recover since.
func (d *Diagnosis) diedWith(node string, o *Observation) bool {
	a := d.agents[node]
	if a.Lost.IsZero() || !a.Back.IsZero() && d.clock.reached(a.Back.Add(Recovery)) {
		return false
	}
	after := o.Failure.At.Sub(a.Lost.Add(-bus.SilentAfter))
	return after >= 0 && after <= together+o.Detection
}

// blameAgents gives each missing agent a finding, unless its router has one.
func (d *Diagnosis) blameAgents(troubled []*Observation) {
	farEndsUp := map[string][]*Observation{}
	for _, o := range troubled {
		if o.FarEndUp {
			farEndsUp[o.Ingress] = append(farEndsUp[o.Ingress], o)
			farEndsUp[o.Egress] = append(farEndsUp[o.Egress], o)
		}
	}
	accounted := d.blameBus()
	for _, node := range slices.Sorted(maps.Keys(d.agents)) {
		a, down := d.agents[node], d.ofAgent[node]
		if d.accounted[node] || len(down) == 0 && (a.Silence == NotSilent || accounted[node] && !d.memory.blamedAgents[node]) {
			continue
		}
		if i := slices.IndexFunc(d.findings, func(f *Finding) bool { return f.isAbout(node) }); i >= 0 {
			d.findings[i].Paths = append(d.findings[i].Paths, down...)
			continue
		}
		forwards := d.forwards(node)
		f := &Finding{Kind: AgentFault, Suspects: []string{node}, Paths: down, forwards: forwards}
		if a.Silence == FellSilent {
			f.began = a.Heard
		}
		up := farEndsUp[node]
		f.Cause = agentCause(node, a, len(down), len(up), forwards)
		switch {
		case a.Silence == NotSilent || len(up) == 0:
		case len(down) == 0:
			f.peersUpSince = slices.MaxFunc(up, func(a, b *Observation) int { return a.farEndUpSince.Compare(b.farEndUpSince) }).farEndUpSince
		case d.answersPeers(up, down):
			f.Cause = partlyDownCause(node, a)
		}
		d.raiseIfDark(f, node, up)
		d.findings = append(d.findings, f)
		if len(down) == 0 || a.Silence == NotSilent || forwards {
			continue
		}
		if absence, known := d.absent[node]; known {
			d.attribute(f, absence)
		}
		// If the router is down, so are the ways back that are routed through it.
		d.cuts = append(d.cuts, &cut{finding: f, first: firstToFail(down)})
	}
}

// answersPeers reports whether a session with a silent agent is up while others are down, and
// has been for too long to be the last to fall or the first to recover.
func (d *Diagnosis) answersPeers(up, down []*Observation) bool {
	first := firstToFail(down)
	return slices.ContainsFunc(up, func(o *Observation) bool {
		return d.clock.reached(first.Failure.At.Add(o.lag(o.Detection)+together)) && d.clock.reached(o.farEndUpSince.Add(Recovery))
	})
}

// adoptWhenSettled is adopt, but for an agent that is still silent when its peers' sessions are
// up again. If it has restarted it is about to be heard, and the incident should close as it was.
// If not, only its management is at fault, and the fall is left to the timeline.
func (in *incident) adoptWhenSettled(f *Finding, clock *clock) {
	if !f.peersUpSince.IsZero() && len(in.affected) > 0 && in.kind != "" {
		if !clock.reached(f.peersUpSince.Add(Recovery)) {
			return
		}
		clear(in.affected)
		clear(in.active)
	}
	in.adopt(f, clock)
}

func (f *Finding) blameDead(nodes []string) {
	f.Kind, f.Suspects, f.sites = NodeFault, nodes, eachASite(nodes)
	f.dead, f.router = true, nodes[0]
}

// isAbout reports whether the finding accounts for the silence of a node's agent.
func (f *Finding) isAbout(node string) bool {
	return (f.dead || f.router == node) && slices.Contains(f.Suspects, node)
}

// forwards reports whether a path through a node, or a loop that turns there, is up though its agent is missing.
func (d *Diagnosis) forwards(node string) bool {
	for _, hop := range d.topology.HopsOf(node) {
		for o := range d.evidence.Crossing(hop) {
			if o.Status != Up || o.Ingress == node || o.Egress == node && o.Turn != Forwarded {
				continue
			}
			until, vouched := o.vouchedUntil(hop)
			since := latest(d.agents[node].Heard.Add(together), o.Route().Since)
			if o.Egress == node {
				d.clock.reached(since.Add(o.lag(o.Detection) + reviewInterval)) // It is proof by then.
			}
			if vouched && until.IsZero() && !d.knownUpUntil(o, hop).Before(since.Add(o.lag(o.Detection))) {
				return true
			}
		}
	}
	return false
}

// lostAllCarriers reports whether a node's neighbours have all lost the carrier from it.
func (d *Diagnosis) lostAllCarriers(node string) bool {
	hops := d.topology.HopsOf(node)
	return len(hops) > 2 && !slices.ContainsFunc(hops, func(h network.Hop) bool { return d.evidence.Outage(h.Link) == nil })
}
