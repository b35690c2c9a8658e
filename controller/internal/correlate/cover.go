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
	covered    int // by how many of the chosen links
	placed     bool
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
}

func (c *cut) crossedBy(o *Observation) bool {
	hops := o.Hops
	if o.TwoWay && o.Failure.Direction == Return {
		hops = o.Back
	}
	return !o.Failure.blameless() && slices.ContainsFunc(hops, func(h network.Hop) bool { return c.hops[h] })
}

// blameLinks finds few links that explain the broken paths, and returns the paths
// that no link does, with those apart that lost only their reverse path.
func (d *Diagnosis) blameLinks() (unexplained, returns []*Observation) {
	byLink := map[string][]*failedPath{}
	for _, o := range d.broken {
		if o.Failure.At.After(d.latest) {
			d.latest = o.Failure.At
		}
		if d.earliest.IsZero() || o.Failure.At.Before(d.earliest) {
			d.earliest = o.Failure.At
		}
	}
	for _, o := range d.broken {
		c := &failedPath{Observation: o, candidates: d.candidates(o)}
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
	for _, hop := range c.witnesses[0].candidates {
		if !slices.ContainsFunc(c.witnesses, func(v *failedPath) bool { return !v.blames(hop.Link) }) {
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
	site := slices.Clone(c.links)
	for _, v := range c.witnesses {
		if c.first == nil || v.Failure.At.Before(c.first.Failure.At) {
			c.first = v.Observation
		}
		for _, hop := range v.candidates {
			if !c.hops[hop] && slices.Contains(c.links, hop.Link) {
				c.hops[hop], site = true, append(site, hop.From, hop.To)
			}
		}
	}
	if len(c.links) == 1 {
		c.outage = d.outage(c.links[0], c.first)
	}
	c.finding.Suspects, c.finding.Cause, c.finding.sites = c.links, linkCause(c), [][]string{site}
}

// absorb makes the cuts of one finding part of another.
func (d *Diagnosis) absorb(into, from *Finding) {
	if into == from {
		return
	}
	into.Paths, into.ReturnLost = append(into.Paths, from.Paths...), append(into.ReturnLost, from.ReturnLost...)
	into.sites = append(into.sites, from.sites...)
	for _, c := range d.cuts {
		if c.finding == from {
			c.finding = into
		}
	}
}
