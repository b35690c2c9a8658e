package correlate

import (
	"maps"
	"slices"
)

// casualty is a broken path, with the hops that could be the cause.
type casualty struct {
	*Observation
	candidates []Hop
	covered    int // by how many of the chosen links
	placed     bool
}

func (c *casualty) blames(link string) bool {
	return slices.ContainsFunc(c.candidates, func(h Hop) bool { return h.Link == link })
}

// cut is a finding of kind LinkFault, with what it takes to add paths to it.
type cut struct {
	finding *Finding
	links   []string     // those that the evidence cannot tell apart
	hops    map[Hop]bool // the directions in which they failed
	first   *Observation // the earliest to fail
}

func (c *cut) crossedBy(o *Observation) bool {
	hops := o.Hops
	if o.Pseudowire && o.Failure.Direction == Return {
		hops = o.Back
	}
	return !o.Failure.blameless() && slices.ContainsFunc(hops, func(h Hop) bool { return c.hops[h] })
}

// blameLinks finds few links that explain the broken paths, and returns the paths
// that no link does, with those apart that lost only their reverse path.
func (d *diagnoser) blameLinks() (unexplained, returns []*Observation) {
	alibis := map[Hop]alibi{}
	byLink := map[string][]*casualty{}
	for _, o := range d.broken {
		c := &casualty{Observation: o, candidates: d.candidates(o, alibis)}
		if len(c.candidates) == 0 && o.lostOnlyReturn() {
			returns = append(returns, o)
		} else if len(c.candidates) == 0 {
			unexplained = append(unexplained, o)
		}
		for _, hop := range c.candidates {
			byLink[hop.Link] = append(byLink[hop.Link], c)
		}
	}
	for _, link := range prune(cover(byLink), byLink) {
		d.cuts = append(d.cuts, newCut(link, byLink[link]))
	}
	for _, c := range d.cuts {
		c.finding.Suspects, c.finding.Cause = c.links, linkCause(c)
	}
	d.blameRiskGroups()
	for _, c := range d.cuts {
		if !slices.Contains(d.findings, c.finding) {
			d.findings = append(d.findings, c.finding)
		}
	}
	return unexplained, returns
}

// cover is the greedy set cover: it takes the link that explains most of what is
// left, until nothing is.
func cover(byLink map[string][]*casualty) (chosen []string) {
	links := slices.Sorted(maps.Keys(byLink))
	left := make(map[string]int, len(links))
	for link, casualties := range byLink {
		left[link] = len(casualties)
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
func prune(chosen []string, byLink map[string][]*casualty) []string {
	return slices.DeleteFunc(chosen, func(link string) bool {
		if slices.ContainsFunc(byLink[link], func(c *casualty) bool { return c.covered == 1 }) {
			return false
		}
		for _, c := range byLink[link] {
			c.covered--
		}
		return true
	})
}

// newCut gathers the casualties of a chosen link. Its suspects are the links that
// would do as well. Paths that another cut explains too say nothing about that.
func newCut(link string, casualties []*casualty) *cut {
	c := &cut{finding: &Finding{Kind: LinkFault}, hops: map[Hop]bool{}}
	var witnesses []*casualty
	for _, v := range casualties {
		if v.covered == 1 {
			witnesses = append(witnesses, v)
		}
		if !v.placed {
			v.placed = true
			c.finding.add(v.Observation, v.lostOnlyReturn())
		}
	}
	for _, hop := range witnesses[0].candidates {
		if hop.Link == link || !slices.ContainsFunc(witnesses, func(v *casualty) bool { return !v.blames(hop.Link) }) {
			c.links = append(c.links, hop.Link)
		}
	}
	slices.Sort(c.links)
	for _, v := range witnesses {
		if c.first == nil || v.Failure.At.Before(c.first.Failure.At) {
			c.first = v.Observation
		}
		for _, hop := range v.candidates {
			if slices.Contains(c.links, hop.Link) {
				c.hops[hop] = true
			}
		}
	}
	return c
}

// blameRiskGroups names each risk group whose links are exactly the suspects of
// one cut, or are the causes of several cuts that came together. Those become one.
func (d *diagnoser) blameRiskGroups() {
	if len(d.cuts) == 0 {
		return
	}
	groups := d.network.RiskGroups()
	for _, name := range slices.Sorted(maps.Keys(groups)) {
		cuts := cutsOf(groups[name], d.cuts)
		if len(cuts) == 0 {
			continue
		}
		into := cuts[0].finding
		suspects := []string{name}
		for _, c := range cuts {
			suspects = append(suspects, c.finding.Suspects...)
			d.absorb(into, c.finding)
		}
		slices.Sort(suspects)
		into.Suspects, into.Cause = slices.Compact(suspects), riskGroupCause(name, cuts)
	}
}

// absorb makes the cuts of one finding part of another.
func (d *diagnoser) absorb(into, from *Finding) {
	if into == from {
		return
	}
	into.Paths, into.ReturnLost = append(into.Paths, from.Paths...), append(into.ReturnLost, from.ReturnLost...)
	for _, c := range d.cuts {
		if c.finding == from {
			c.finding = into
		}
	}
}

// cutsOf returns the cuts that a failure of all these links would explain, or nil
// if the evidence speaks against such a failure.
func cutsOf(links []string, all []*cut) []*cut {
	var cuts []*cut
	for _, link := range links {
		i := slices.IndexFunc(all, func(c *cut) bool { return slices.Contains(c.links, link) })
		if i < 0 {
			return nil
		}
		if !slices.Contains(cuts, all[i]) {
			cuts = append(cuts, all[i])
		}
	}
	if len(cuts) == 1 && len(cuts[0].links) != len(links) {
		return nil
	}
	for _, c := range cuts {
		a, b := cuts[0].first, c.first
		if a.Failure.At.Sub(b.Failure.At).Abs() > together+max(a.Detection, b.Detection) {
			return nil
		}
	}
	return cuts
}
