package correlate

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/pathpulse/pathpulse/internal/network"
)

// explain gives each finding its evidence, and its site if it has none yet.
func (d *Diagnosis) explain() {
	for _, c := range d.cuts {
		if len(c.witnesses) > 0 && len(c.finding.Evidence) < 2*namesShown {
			c.finding.Evidence = append(c.finding.Evidence, d.cutEvidence(c)...)
		}
	}
	for _, f := range d.findings {
		if f.Kind == MonitorFault {
			continue
		}
		f.Evidence = slices.Concat(f.Evidence, d.agentEvidence(f), d.cutOffEvidence(f), sendEvidence(f), pathEvidence(f))
		if f.sites == nil && len(f.Suspects) == 0 {
			f.sites = [][]string{commonEnds(slices.Concat(f.Paths, f.ReturnLost))}
		} else if f.sites == nil {
			f.sites = eachASite(f.Suspects)
		}
		f.fillTimes()
	}
}

// fillTimes gives a finding that has no times of its own those of its first path.
func (f *Finding) fillTimes() {
	if !f.began.IsZero() {
		f.failed = cmp.Or(f.failed, f.began)
		return
	}
	for o := range f.members() {
		if o.Failed() && (f.failed.IsZero() || o.Failure.At.Before(f.failed)) {
			f.began, f.failed = o.began(), o.Failure.At
		}
	}
}

func (d *Diagnosis) linkEvidence(l *failedLink) (facts []string) {
	if o := l.outage; o != nil {
		facts = append(facts, outageEvidence(o))
	}
	if fact := l.evidence(); fact != "" {
		facts = append(facts, fact)
	}
	return facts
}

func outageEvidence(o *Outage) string {
	return fmt.Sprintf("%s reports that interface %s is down or has no carrier.", o.Node, o.Interface)
}

func commonEnds(paths []*Observation) []string {
	return slices.DeleteFunc([]string{paths[0].Ingress, paths[0].Egress}, func(node string) bool {
		return slices.ContainsFunc(paths, func(o *Observation) bool { return o.Ingress != node && o.Egress != node })
	})
}

func (d *Diagnosis) cutEvidence(c *cut) []string {
	if c.own != nil {
		return d.linkEvidence(c.own)
	}
	if c.byRoundTrips() {
		return roundTripEvidence(c)
	}
	verb := map[bool]string{true: "crosses", false: "cross"}[len(c.witnesses) == 1]
	facts := []string{fmt.Sprintf("%s %s %s.", count(len(c.witnesses), "failed path"), verb, List(c.links, "or"))}
	if o := c.outage; o != nil {
		facts = append(facts, outageEvidence(o))
	}
	seen, cleared := map[network.Hop]bool{}, map[string]bool{}
	for _, v := range c.witnesses {
		for _, hop := range v.Hops {
			if !seen[hop] && !slices.Contains(c.links, hop.Link) && d.provenUpOf(hop).covers(v.Failure.At) {
				cleared[hop.Link] = true
			}
			seen[hop] = true
		}
	}
	if len(cleared) > 0 {
		facts = append(facts, fmt.Sprintf("Other paths or traces have got through %s since.", List(slices.Sorted(maps.Keys(cleared)), "and")))
	}
	return facts
}

func (d *Diagnosis) agentEvidence(f *Finding) (facts []string) {
	for _, node := range f.Suspects {
		if a := d.agents[node]; a.Silence != NotSilent {
			facts = append(facts, fmt.Sprintf("The controller does not hear %s.", node))
		}
		if f.Kind == NodeFault && d.lostAllCarriers(node) {
			facts = append(facts, fmt.Sprintf("Every neighbour of %s has lost the carrier.", node))
		}
	}
	return facts
}

func pathEvidence(f *Finding) (facts []string) {
	var forward, witnessed, untold, unanswered, learned, unheard int
	for _, o := range f.Paths {
		if o.isOwnSession() {
			continue
		}
		if o.Failure.Direction == Forward {
			forward++
		}
		if o.Failure.Witnessed {
			witnessed++
		}
		if o.Failure.Untold {
			untold++
		}
		if o.Failure.Unanswered {
			unanswered++
		}
		if len(o.Route().Traced) > 0 {
			learned++
		}
	}
	for _, o := range f.ReturnLost {
		if o.Multipoint {
			unheard++
		}
	}
	add := func(n int, format, noun string) {
		if n > 0 {
			facts = append(facts, fmt.Sprintf(format, count(n, noun)))
		}
	}
	add(forward, "Nothing arrives at the far end of %s.", "path")
	add(len(f.ReturnLost)-unheard, "Traffic still arrives on %s whose answers are lost.", "LSP")
	add(unheard, "Traffic still arrives at %s whose answers are lost.", "tail")
	add(untold, "The notifications of %s do not reach the head, so the way back is broken too.", "tail")
	add(unanswered, "A tree's head gets no more answers from %s.", "tail")
	add(witnessed, "A tree's head has been told by %s.", "tail")
	add(learned, "The hops of %s are as traceroute last found them.", "LSP")
	if f.Kind.ofLinks() {
		return facts
	}
	paths := slices.Concat(f.Paths, f.ReturnLost)
	for _, o := range paths[:min(len(paths), namesShown)] {
		if o.Detail != "" {
			facts = append(facts, fmt.Sprintf("%s: %s.", o.ID, o.Detail))
		}
	}
	return slices.Compact(facts)
}
