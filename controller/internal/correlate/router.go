package correlate

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/network"
)

// stoppedGrace is how long an agent may be stopped before the paths that it leaves unwatched are reported.
const stoppedGrace = time.Minute

// absence is a router that is not heard, with the links to it that have failed since.
type absence struct {
	node  string
	links []*failedLink
}

func (a absence) paths() (paths []*Observation) {
	for _, l := range a.links {
		if !l.session.standIn {
			paths = append(paths, l.session)
		}
		paths = append(paths, l.claimed...)
	}
	return paths
}

// first returns the session of one of its links. Without any, it returns one that has not failed.
func (a absence) first() *Observation {
	if len(a.links) == 0 {
		return &Observation{}
	}
	return a.links[0].session
}

// blameRouters decides, for each router that is not heard, between the router, its agent and the link to it.
func (d *Diagnosis) blameRouters() {
	absences := map[string]absence{}
	for _, l := range d.failedLinksInOrder() {
		if l.missing != "" {
			absences[l.missing] = absence{l.missing, append(absences[l.missing].links, l)}
		}
	}
	for _, l := range d.failedLinksInOrder() {
		// Its other links have lost no traffic, so they are still waiting for its word.
		node := l.session.quietEnd()
		if a, listed := absences[node]; listed && l.missing == "" && l.waits && !l.confirmed {
			l.missing, l.waits = node, false
			absences[node] = absence{node, append(a.links, l)}
		}
	}
	for node, a := range d.agents {
		if _, listed := absences[node]; !listed && !a.Stopped.IsZero() && d.withdrawn(node) {
			absences[node] = absence{node: node}
		}
	}
	for _, node := range slices.Sorted(maps.Keys(absences)) {
		d.blameRouter(absences[node])
	}
}

func (d *Diagnosis) blameRouter(a absence) {
	agent := d.agents[a.node]
	if slices.ContainsFunc(a.links, func(l *failedLink) bool { return l.waits }) && !d.blamedAlready(a) {
		d.accounted[a.node] = true
		return
	}
	// A cut silences an agent that is reached through it, and one that is stopped says nothing anyway.
	unheardAnyway := agent.InBand || !agent.Stopped.IsZero()
	lastLinks := d.lastLinks(a)
	var f *Finding
	switch {
	case d.memory.blamedAgents[a.node] && agent.isHeard(): // Its sessions have yet to come up again.
	case agent.Stopped.IsZero() && d.forwards(a.node) && !d.mayRunUnheard(a):
	case len(lastLinks) == 1 && (unheardAnyway || d.missingEnd(a.first()) == ""):
		f = d.linkOrRouter(a, lastLinks[0])
	case d.isDown(a):
		f = &Finding{}
		f.blameDead([]string{a.node})
		f.Cause = deadRouterCause([]string{a.node}, agent)
	}
	if f == nil && d.missingEnd(a.first()) == "" {
		d.accounted[a.node] = true // It is not silent yet.
		return
	}
	if f == nil {
		d.ofAgent[a.node] = append(d.ofAgent[a.node], a.paths()...)
		delete(d.cutOff, a.node)
		d.absent[a.node] = a
		return
	}
	for _, o := range a.paths() {
		f.add(o, o.lostOnlyReturn())
	}
	if !agent.Stopped.IsZero() {
		f.Paths = append(f.Paths, d.unwatched(a.node)...)
	}
	d.attribute(f, a)
	d.routers[a.node] = f
	d.findings = append(d.findings, f)
}

// mayRunUnheard reports whether an agent may be cut off by its one failed link, with its other
// sessions up and nobody to say so.
func (d *Diagnosis) mayRunUnheard(a absence) bool {
	if !d.agents[a.node].InBand || len(a.links) != 1 {
		return false
	}
	return slices.ContainsFunc(d.topology.Leaving(a.node), func(hop network.Hop) bool {
		return hop.Link != a.links[0].Name && d.cutOff[hop.To]
	})
}

func (d *Diagnosis) blamedAlready(a absence) bool {
	return slices.ContainsFunc(a.links, func(l *failedLink) bool { return d.memory.isBroken(l.Name) })
}

// lastLinks returns the links over which a missing router was last seen to work: those that have
// failed, or for want of any such report, all that were not broken before.
func (d *Diagnosis) lastLinks(a absence) (names []string) {
	for _, l := range a.links {
		names = append(names, l.Name)
	}
	if len(names) > 0 {
		return names
	}
	for _, hop := range d.topology.Leaving(a.node) {
		if !d.brokenBeforeStop(hop) {
			names = append(names, hop.Link)
		}
	}
	return names
}

func (d *Diagnosis) brokenBeforeStop(hop network.Hop) bool {
	stopped := d.agents[hop.From].Stopped
	return slices.ContainsFunc(d.memory.standing, func(s *standing) bool { return s.breaks(hop.Link) && s.Began.Before(stopped) })
}

// withdrawn reports whether the other routers have lost their routes to a node, for no reason that is known.
func (d *Diagnosis) withdrawn(node string) bool {
	since := d.evidence.Withdrawn(node)
	if since.IsZero() || !d.clock.reached(since.Add(carrierWait)) {
		return false
	}
	return slices.ContainsFunc(d.topology.Leaving(node), func(hop network.Hop) bool {
		if d.brokenBeforeStop(hop) {
			return false
		}
		neighbour, managed := d.agents[hop.To]
		if managed {
			return neighbour.isHeard()
		}
		return !slices.ContainsFunc(d.memory.standing, func(s *standing) bool { return s.Began.Before(since) && s.Router != node && s.Repaired.IsZero() })
	})
}

// isDown reports whether more than its agent is gone from a router.
func (d *Diagnosis) isDown(a absence) bool {
	inTransit := func(o *Observation) bool {
		return o.loses() && !o.Failure.Confirmed.IsZero() && o.Ingress != a.node && o.Egress != a.node
	}
	for _, l := range a.links {
		if l.outage != nil || slices.ContainsFunc(l.claimed, inTransit) {
			return true
		}
	}
	return d.withdrawn(a.node)
}

func (d *Diagnosis) linkOrRouter(a absence, link string) *Finding {
	why := "its agent is not heard"
	switch agent := d.agents[a.node]; {
	case !agent.Stopped.IsZero():
		why = "its agent is stopped"
	case agent.InBand:
		why = "the controller reaches it through the network"
	}
	site := []string{link}
	for _, hop := range d.topology.HopsOf(link) {
		site = append(site, hop.From)
	}
	return &Finding{
		Kind:     LinkFault,
		Suspects: slices.Sorted(slices.Values([]string{link, a.node})),
		Cause:    fmt.Sprintf("Link %s is down, or router %s is; %[2]s cannot tell, since %s", link, a.node, why),
		sites:    [][]string{site},
	}
}

// attribute gives a finding about a missing router what the links to it show.
func (d *Diagnosis) attribute(f *Finding, a absence) {
	f.proof, f.router = ByOneEnd, a.node
	for _, l := range a.links {
		f.broken = append(f.broken, d.brokenHops(l.hops(), l.outage != nil)...)
		if f.began.IsZero() || l.began().Before(f.began) {
			f.began, f.failed = l.began(), l.session.Failure.At
		}
		f.Evidence = append(f.Evidence, d.linkEvidence(l)...)
		// Ways back are routed through it too.
		d.cuts = append(d.cuts, &cut{finding: f, first: l.session})
	}
	f.Evidence = f.Evidence[:min(len(f.Evidence), 2*namesShown)]
	if since := d.evidence.Withdrawn(a.node); !since.IsZero() {
		f.Evidence = append(f.Evidence, fmt.Sprintf("No router that is heard has a route to %s.", a.node))
		f.began = cmp.Or(f.began, since)
	}
	if len(a.links) == 0 {
		for _, link := range d.lastLinks(a) {
			f.broken = append(f.broken, d.brokenHops(d.topology.HopsOf(link), false)...)
		}
		f.byRoutes = true
	}
}

// unwatched returns the paths that end at a node and are held down for its stopped agent.
func (d *Diagnosis) unwatched(node string) (paths []*Observation) {
	for o := range d.evidence.EndingAt(node) {
		if o.Status == AdminDown && !o.isOwnSession() {
			paths = append(paths, o)
		}
	}
	slices.SortFunc(paths, func(a, b *Observation) int { return a.ID.Compare(b.ID) })
	return paths
}

// blameStopped reports each agent that has been stopped for long, and leaves something unwatched.
func (d *Diagnosis) blameStopped() {
	for _, node := range slices.Sorted(maps.Keys(d.agents)) {
		if d.agents[node].Stopped.IsZero() || d.routers[node] != nil || !d.graceIsOver(node) {
			continue
		}
		if paths := slices.Collect(d.evidence.EndingAt(node)); len(paths) > 0 {
			// Those that a cut has taken down stay in its incident.
			paths = slices.DeleteFunc(paths, func(o *Observation) bool { return d.memory.hasMember(o.ID) })
			cause := fmt.Sprintf("The agent on %s was stopped and has not been started again; start it, or put %[1]s in maintenance", node)
			d.findings = append(d.findings, &Finding{Kind: AgentFault, Suspects: []string{node}, Cause: cause, Paths: paths, stopped: true})
		}
	}
}

// graceIsOver counts from when the agent stopped, or from when its router was back after that.
func (d *Diagnosis) graceIsOver(node string) bool {
	from := d.agents[node].Stopped
	for _, s := range d.memory.standing {
		if s.Router == node && s.Repaired.IsZero() {
			return false
		}
		if s.Router == node {
			from = latest(from, s.Repaired)
		}
	}
	return d.clock.reached(from.Add(stoppedGrace))
}
