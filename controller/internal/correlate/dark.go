package correlate

import (
	"fmt"
	"slices"
	"time"
)

// When a router's agent falls silent and its trees fail, either the agent has died or the router is
// dark. Only a sign of life tells those apart. Without one the worse is assumed: the channels are off.

const (
	// lifeWait is how long a tail's failure waits for other sessions to show that its silent head runs.
	lifeWait = 3 * time.Second
	// kernelLease is how long a kernel keeps the sessions of a dead agent up. It answers no Poll meanwhile.
	kernelLease = 10 * time.Second
	// askingRound is how far apart a head may find that one site has stopped answering on its trees.
	askingRound = 3 * time.Second
)

// keptUp returns the times in which a silent node is known to have kept some session up.
func (d *Diagnosis) keptUp(node string) provenUp {
	if proof, known := d.keptUpBy[node]; known {
		return proof
	}
	var proof provenUp
	for o := range d.evidence.EndingAt(node) {
		if !o.FarEndUp || o.Echoed {
			continue
		}
		farEnd := o.Ingress
		if farEnd == node {
			farEnd = o.Egress
		}
		proof.growing = true
		if until := d.agents[farEnd].Heard.Add(-o.lag(o.Detection)); until.After(o.workingSince) {
			proof.periods = append(proof.periods, period{o.workingSince, until})
		}
	}
	if proof.growing {
		d.clock.reached(d.clock.now.Add(beatSpread / 2)) // A heartbeat may come.
	}
	proof.periods = merge(proof.periods)
	d.keptUpBy[node] = proof
	return proof
}

// notForWantOf reports whether a tail's failure has another cause than the silent agent at one of its ends.
func (d *Diagnosis) notForWantOf(node string, o *Observation) bool {
	f := &o.Failure
	switch {
	case !o.Multipoint || d.agents[node].Silence == NotSilent:
		return false
	case node == o.Ingress:
		return d.keptUp(node).workedAt(f.At)
	}
	return f.Unanswered && (d.failedWithOtherSite(o) || d.keptUp(node).workedAt(f.At) && d.clock.reached(f.At.Add(kernelLease)))
}

// failedWithOtherSite reports whether a tail at another router has lost the same head at the same time.
func (d *Diagnosis) failedWithOtherSite(o *Observation) bool {
	return slices.ContainsFunc(d.failedSites[o.Ingress], func(other *Observation) bool {
		return other.Egress != o.Egress && simultaneous(o, other)
	})
}

// noteFailedSites keeps, for each head, one failed tail of each router.
func (d *Diagnosis) noteFailedSites(troubled []*Observation) {
	noted := map[routerPair]bool{}
	for _, o := range troubled {
		if o.Multipoint && o.Failed() && !noted[o.ends()] {
			noted[o.ends()] = true
			d.failedSites[o.Ingress] = append(d.failedSites[o.Ingress], o)
		}
	}
}

// awaitsHeadsLife reports whether a silent head has sessions up that have yet to fall, or to show that it runs.
func (d *Diagnosis) awaitsHeadsLife(missing string, o *Observation) bool {
	silentHead := o.Multipoint && missing == o.Ingress && d.agents[missing].Silence != NotSilent
	return silentHead && d.keptUp(missing).growing && !d.clock.reached(o.Failure.At.Add(lifeWait))
}

// raiseIfDark makes the finding of a silent agent that of a dark head-end or site, unless the router
// shows life. Up are its sessions whose far ends are.
func (d *Diagnosis) raiseIfDark(f *Finding, node string, up []*Observation) {
	if d.agents[node].Silence == NotSilent || f.forwards {
		return
	}
	var links []string
	var head, site bool
	for _, o := range f.Paths {
		switch last := len(o.Hops) - 1; {
		case o.Multipoint && o.Ingress == node:
			head = true
			if last >= 0 {
				links = append(links, o.Hops[0].Link)
			}
		case o.Multipoint && o.Failure.Unanswered:
			site = true
			if last >= 0 {
				links = append(links, o.Hops[last].Link)
			}
		}
	}
	slices.Sort(links)
	links = slices.Compact(links)

	switch {
	case head:
		d.blameDark(f, node, links, "Head-end "+node+" is dark: its tails receive nothing from it")
	case site && !slices.ContainsFunc(up, func(o *Observation) bool { return !o.Multipoint }):
		d.blameDark(f, node, links, "Site "+node+" is dark: it has stopped answering its head")
		d.presumeLost(f, node)
	case len(f.Paths) == 0 && len(up) == 0 && d.agents[node].Silence == FellSilent:
		d.raiseIfBlind(f, node)
	}
}

// blameDark suspects a router's links too if its agent's silence has a cause of its own, or if they carry its reports.
func (d *Diagnosis) blameDark(f *Finding, node string, links []string, what string) {
	f.Kind, f.sites = NodeFault, eachASite([]string{node})
	check := "the router and its agent"
	if len(links) > 0 {
		check = "the router, its agent and link " + List(links, "and")
	}
	f.Cause = what + ", and its agent is silent; check " + check

	a := d.agents[node]
	cameLater := func(o *Observation) bool { return o.Multipoint && o.began().Sub(a.Heard) > kernelLease+together }
	if a.InBand || slices.ContainsFunc(f.Paths, cameLater) {
		f.Suspects = slices.Sorted(slices.Values(append(links, node)))
	}
}

// raiseIfBlind is for a silent head whose tails have no agent that could tell whether it is dark.
func (d *Diagnosis) raiseIfBlind(f *Finding, node string) {
	for o := range d.evidence.EndingAt(node) {
		if o.Ingress == node && o.Answers.OnlyEvidence && !o.Failed() {
			f.Paths = append(f.Paths, o)
		}
	}
	if len(f.Paths) == 0 {
		return
	}
	slices.SortFunc(f.Paths, func(a, b *Observation) int { return a.ID.Compare(b.ID) })
	f.mayBeDark = true
	f.Cause = fmt.Sprintf("The agent on head-end %s is silent, and nothing else shows whether its tails receive; check the router and its agent", node)
}

// staysDark reports whether a finding is only that the agent of a dark router is heard again. That
// does not show that it was only the agent.
func (in *incident) staysDark(f *Finding) bool {
	return in.kind == NodeFault && !in.fault.exists() && f.Kind == AgentFault && !f.forwards
}

// isLitAgain reports whether a finding is only that the agent of a router that was dark is still
// silent, though its sessions are up. That is another fault, and the channels were off all the same.
func (in *incident) isLitAgain(f *Finding) bool {
	return in.kind == NodeFault && !in.fault.Dead && f.Kind == AgentFault && !f.peersUpSince.IsZero()
}

// awaitsAgent reports whether a finding is only that the agent of a router which was dark until just
// now has yet to be heard. Its way to the controller may take longer to come back than its sessions.
func (t *Tracker) awaitsAgent(f *Finding, clock *clock) bool {
	if f.Kind != AgentFault || f.peersUpSince.IsZero() {
		return false
	}
	wasDark := func(in *incident) bool {
		return in.kind == NodeFault && !in.fault.Dead && slices.Contains(in.suspects, f.Suspects[0])
	}
	for _, e := range t.ended {
		if wasDark(e.incident) && !clock.reached(e.at.Add(Recovery)) {
			return true
		}
	}
	return slices.ContainsFunc(t.open, wasDark) && !clock.reached(f.peersUpSince.Add(Recovery))
}

// presumeLost gives the finding of a dark site the channels that its heads have yet to miss. They ask
// on each in turn, so for one round of questions those are taken to be lost with the first.
func (d *Diagnosis) presumeLost(f *Finding, node string) {
	if d.clock.reached(firstToFail(f.Paths).Failure.At.Add(askingRound)) {
		return
	}
	for o := range d.evidence.EndingAt(node) {
		if o.Egress == node && o.Answers.OnlyEvidence && !o.Failed() {
			f.presumed = append(f.presumed, o.ID)
		}
	}
}

// takePresumed lists such channels as down, and takes back those that have not failed after all.
func (in *incident) takePresumed(f *Finding) {
	for _, id := range in.presumed {
		if _, failed := in.active[id]; !failed {
			delete(in.affected, id)
		}
	}
	in.presumed = nil
	for _, id := range f.presumed {
		if _, listed := in.affected[id]; !listed {
			in.affected[id] = false
			in.presumed = append(in.presumed, id)
		}
	}
}
