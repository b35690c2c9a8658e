package correlate

import (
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
		f.Evidence = slices.Concat(f.Evidence, d.agentEvidence(f), sendEvidence(f), pathEvidence(f))
		if f.sites == nil && f.Suspects == nil {
			f.sites = [][]string{commonEnds(slices.Concat(f.Paths, f.ReturnLost))}
		} else if f.sites == nil {
			f.sites = [][]string{f.Suspects}
		}
	}
}

func commonEnds(paths []*Observation) []string {
	return slices.DeleteFunc([]string{paths[0].Ingress, paths[0].Egress}, func(node string) bool {
		return slices.ContainsFunc(paths, func(o *Observation) bool { return o.Ingress != node && o.Egress != node })
	})
}

func (d *Diagnosis) cutEvidence(c *cut) []string {
	verb := map[bool]string{true: "crosses", false: "cross"}[len(c.witnesses) == 1]
	facts := []string{fmt.Sprintf("%s %s %s.", count(len(c.witnesses), "failed path"), verb, List(c.links, "or"))}
	if o := c.outage; o != nil {
		facts = append(facts, fmt.Sprintf("%s reports that interface %s is down or has no carrier.", o.Node, o.Interface))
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
	var forward, witnessed, learned int
	for _, o := range f.Paths {
		if o.Failure.Direction == Forward {
			forward++
		}
		if o.Failure.Witnessed {
			witnessed++
		}
		if o.Learned() {
			learned++
		}
	}
	add := func(n int, format, noun string) {
		if n > 0 {
			facts = append(facts, fmt.Sprintf(format, count(n, noun)))
		}
	}
	add(forward, "Nothing arrives at the far end of %s.", "path")
	add(len(f.ReturnLost), "Traffic still arrives on %s whose answers are lost.", "LSP")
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
