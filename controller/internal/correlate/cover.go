package correlate

import (
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/internal/network"
)

// failedPath is a broken path, with the hops that could be the cause.
type failedPath struct {
	*Observation
	candidates []network.Hop
	// partial says that the cause may be on a hop that is not among those, so it rules no link out.
	partial bool
	covered int // by how many of the chosen links
	placed  bool
}

func (c *failedPath) blames(link string) bool {
	return slices.ContainsFunc(c.candidates, func(h network.Hop) bool { return h.Link == link })
}

// cut is a finding of kind LinkFault, with what it takes to add paths to it.
type cut struct {
	finding *Finding
	links   []string             // those that the evidence cannot tell apart
	hops    map[network.Hop]bool // the directions in which they failed
	first   *Observation         // the earliest to fail
	// witnesses are the failedPaths that no other cut explains.
	witnesses []*failedPath
	// outage is set if it is one link, which a router reports down.
	outage *Outage
	// own is set if it is one link, which has reported the failure itself.
	own *failedLink
	// ends has the ingress and egress of its paths, once that is needed.
	ends map[routerPair]bool
}

func (c *cut) crossedBy(o *Observation) bool {
	if o.isUnplacedTail() {
		return !o.Failure.blameless() && c.takesSiteOf(o)
	}
	hops := o.Route().AllHops()
	if o.TwoWay && o.Failure.Direction == Return {
		hops = o.Back
	}
	return !o.Failure.blameless() && slices.ContainsFunc(hops, func(h network.Hop) bool { return c.hops[h] })
}

// blameLinks finds few links that explain the broken paths, and returns the paths
// that no link does, with those apart that lost only their reverse path.
func (d *Diagnosis) blameLinks() (unexplained, returns []*Observation) {
	ofRouters := d.cuts // They have no links to choose among.
	d.cuts = nil
	byLink := map[string][]*failedPath{}
	for _, o := range d.broken {
		c := &failedPath{Observation: o, candidates: d.candidates(o), partial: d.hasUnknownHops(o)}
		if d.failedPaths = append(d.failedPaths, c); len(c.candidates) == 1 {
			d.certain[c.candidates[0]] = true
		}
	}
	for _, c := range d.failedPaths {
		o := c.Observation
		d.narrow(c)
		if len(c.candidates) == 0 && o.lostOnlyReturn() {
			returns = append(returns, o)
		} else if len(c.candidates) == 0 {
			unexplained = append(unexplained, o)
		}
		for _, hop := range c.candidates {
			byLink[hop.Link] = append(byLink[hop.Link], c)
		}
	}
	chosen, alternatives := smallest(d.failedPaths, prune(cover(byLink), byLink))
	for _, c := range d.failedPaths {
		c.covered = 0
	}
	for _, link := range chosen {
		for _, c := range byLink[link] {
			c.covered++
		}
	}
	for _, link := range chosen {
		d.cuts = append(d.cuts, newCut(byLink[link]))
	}
	for _, link := range alternatives {
		addAlternative(d.cuts, link)
	}
	for _, c := range d.cuts {
		d.describe(c)
	}
	d.blameDomains()
	d.mergeGuesses()
	d.cuts = append(d.cuts, ofRouters...)
	for _, c := range d.cuts {
		if !slices.Contains(d.findings, c.finding) {
			d.findings = append(d.findings, c.finding)
		}
	}
	return unexplained, returns
}

// cover is the greedy set cover: it takes the link that explains most of what is
// left, until nothing is.
func cover(byLink map[string][]*failedPath) (chosen []string) {
	links := slices.Sorted(maps.Keys(byLink))
	left := make(map[string]int, len(links))
	for link, failedPaths := range byLink {
		left[link] = len(failedPaths)
	}
	for {
		best, most := "", 0
		for _, link := range links {
			if left[link] > most {
				best, most = link, left[link]
			}
		}
		if most == 0 {
			return chosen
		}
		chosen = append(chosen, best)
		for _, c := range byLink[best] {
			if c.covered++; c.covered == 1 {
				for _, hop := range c.candidates {
					left[hop.Link]--
				}
			}
		}
	}
}

// prune drops the links that later choices made needless.
func prune(chosen []string, byLink map[string][]*failedPath) []string {
	return slices.DeleteFunc(chosen, func(link string) bool {
		if slices.ContainsFunc(byLink[link], func(c *failedPath) bool { return c.covered == 1 }) {
			return false
		}
		for _, c := range byLink[link] {
			c.covered--
		}
		return true
	})
}

// newCut gathers the failed paths of a chosen link. Its suspects are the links that
// would do as well. Paths that another cut explains too say nothing about that.
func newCut(failedPaths []*failedPath) *cut {
	c := &cut{finding: &Finding{Kind: LinkFault}, hops: map[network.Hop]bool{}}
	for _, v := range failedPaths {
		if v.covered == 1 {
			c.witnesses = append(c.witnesses, v)
		}
		if !v.placed {
			v.placed = true
			c.finding.add(v.Observation, v.lostOnlyReturn())
		}
	}
	deciding := slices.DeleteFunc(slices.Clone(c.witnesses), func(v *failedPath) bool { return v.partial })
	if len(deciding) == 0 {
		deciding = c.witnesses
	}
	for _, hop := range deciding[0].candidates {
		if !slices.ContainsFunc(deciding, func(v *failedPath) bool { return !v.blames(hop.Link) }) {
			c.links = append(c.links, hop.Link)
		}
	}
	return c
}

// addAlternative makes a link a suspect of the cut that it has most in common with,
// unless it is one already.
func addAlternative(cuts []*cut, link string) {
	var best *cut
	most := 0
	for _, c := range cuts {
		if slices.Contains(c.links, link) {
			return
		}
		shared := 0
		for _, v := range c.witnesses {
			if v.blames(link) {
				shared++
			}
		}
		if shared > most {
			best, most = c, shared
		}
	}
	if best != nil {
		best.links = append(best.links, link)
	}
}

// describe fills in all that follows from a cut's links and witnesses.
func (d *Diagnosis) describe(c *cut) {
	slices.Sort(c.links)
	var hops, likely []network.Hop
	onlyRoundTrips := c.byRoundTrips()
	for _, v := range c.witnesses {
		if c.first == nil || v.Failure.At.Before(c.first.Failure.At) {
			c.first = v.Observation
		}
		route := d.suspectRoute(v.Observation)
		for _, hop := range v.candidates {
			// A round trip adds no direction to those that other paths show.
			if !slices.Contains(c.links, hop.Link) || v.IsRoundTrip() && !onlyRoundTrips {
				continue
			}
			hops = addHops(hops, []network.Hop{hop})
			if network.Crosses(route.Hops, hop.Link) || slices.Contains(v.Back, hop) {
				likely = addHops(likely, []network.Hop{hop})
			}
		}
	}
	f := c.finding
	f.began, f.failed = c.first.began(), c.first.Failure.At
	f.guessed = d.isGuess(c)
	if len(c.links) == 1 {
		c.outage = d.outage(c.links[0], c.first)
		c.own = d.convicted(c.links[0])
	}
	if l := c.own; l != nil {
		hops, likely = l.hops(), l.hops()
		c.outage = l.outage
		f.proof, f.began, f.failed = l.proof(), l.began(), l.session.Failure.At
		f.ended = l.session.ended
	}
	for _, hop := range hops {
		c.hops[hop] = true
	}
	// No traffic may ever show that a link works which a path has only perhaps taken.
	if len(likely) == 0 {
		likely = hops
	}
	if c.byRoundTrips() {
		likely = d.crossed(likely)
	}
	f.broken = d.brokenHops(likely, c.outage != nil)
	for _, name := range c.links {
		link, _ := d.topology.Link(name)
		f.sites = append(f.sites, []string{name, link.A.Node, link.Z.Node})
	}
	f.Suspects, f.Cause = c.links, linkCause(c, d.directionOfTails(c))
}

// absorb makes the cuts of one finding part of another.
func (d *Diagnosis) absorb(into, from *Finding) {
	if into == from {
		return
	}
	into.Paths, into.ReturnLost = append(into.Paths, from.Paths...), append(into.ReturnLost, from.ReturnLost...)
	into.sites = append(into.sites, from.sites...)
	into.broken = append(into.broken, from.broken...)
	into.guessed = into.guessed && from.guessed
	into.proof = max(into.proof, from.proof)
	for _, c := range d.cuts {
		if c.finding == from {
			c.finding = into
		}
	}
}
