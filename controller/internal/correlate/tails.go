package correlate

import (
	"fmt"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/network"
)

// A head keeps asking its tails, so a Multipoint path has evidence of its way back too. This file
// has what follows from that for links. dark.go has what follows for routers whose agents are silent.

// Answers is what the head of a Multipoint path hears from the tail. It is zero unless the head keeps asking.
type Answers struct {
	// Arrive says that the tail answers, and Missing that it is not known to.
	Arrive, Missing bool
	// OnlyEvidence says that the tail has answered, and has no agent that is heard.
	OnlyEvidence bool
	// LostAt is set while the tail's agent says that it receives, and the head is sure not to hear it.
	LostAt time.Time
}

// unheardWait is how long a tail that is not heard waits before it makes an incident. After a repair,
// the head takes a round of questions to hear all tails again.
const unheardWait = 2500 * time.Millisecond

// headHop is a hop as the trees of one head take it. Their tails share the way back.
type headHop struct {
	head string
	hop  network.Hop
}

// heardBeyond is what a head hears from the tails beyond a hop.
type heardBeyond struct {
	// answering counts those that answer, and unheard those that receive and do not.
	answering, unheard int
}

func (d *Diagnosis) heardBeyondHop(head string, hop network.Hop) heardBeyond {
	surveyed := headHop{hop: hop} // One walk counts for all heads.
	if _, done := d.heardBeyond[surveyed]; !done {
		d.heardBeyond[surveyed] = heardBeyond{}
		for o := range d.evidence.Crossing(hop) {
			key := headHop{o.Ingress, hop}
			heard := d.heardBeyond[key]
			switch {
			case o.Answers.Arrive:
				heard.answering++
			case o.Answers.Missing && o.Status == Up:
				heard.unheard++
			default:
				continue
			}
			d.heardBeyond[key] = heard
		}
	}
	return d.heardBeyond[headHop{head, hop}]
}

// hopsLosingAnswers returns the hops of a tail's route whose reverse would best explain the tails that
// receive and are not heard. That is only likely: the way back is routed, and need not follow the tree.
func (d *Diagnosis) hopsLosingAnswers(o *Observation) (hops []network.Hop) {
	most := 1
	for _, hop := range o.Hops {
		heard := d.heardBeyondHop(o.Ingress, hop)
		session := d.evidence.Observation(network.LinkID(hop.Link))
		switch {
		case heard.answering > 0, heard.unheard < most, session != nil && session.Status == Up:
		case heard.unheard > most:
			hops, most = []network.Hop{hop}, heard.unheard
		default:
			hops = append(hops, hop)
		}
	}
	return hops
}

// linksBack returns the links of those hops.
func (d *Diagnosis) linksBack(o *Observation) (links []string) {
	for _, hop := range d.hopsLosingAnswers(o) {
		links = append(links, hop.Link)
	}
	return links
}

// blameUnheard gives each tail that has lost only its way back to the fault that explains that, or
// else makes one finding for its head.
func (d *Diagnosis) blameUnheard() {
	byHead := map[string]*Finding{}
	for _, o := range d.unheard {
		links := d.linksBack(o)
		if f := d.findingOnWayBack(o, links); f != nil {
			f.ReturnLost = append(f.ReturnLost, o)
			continue
		}
		if i := slices.IndexFunc(d.memory.standing, func(s *standing) bool { return slices.ContainsFunc(links, s.breaks) }); i >= 0 {
			d.keep(d.memory.standing[i], o)
			continue
		}
		if !d.clock.reached(o.Answers.LostAt.Add(unheardWait)) || d.followsRepair(o) {
			continue
		}
		f := byHead[o.Ingress]
		if f == nil {
			f = &Finding{Kind: ReturnFault, Suspects: slices.Sorted(slices.Values(links)), began: o.Answers.LostAt, unheardBy: o.Ingress}
			byHead[o.Ingress] = f
		}
		f.ReturnLost = append(f.ReturnLost, o)
		f.Suspects = slices.DeleteFunc(f.Suspects, func(link string) bool { return !slices.Contains(links, link) })
	}
	for _, o := range d.unheard { // In a fixed order.
		if f := byHead[o.Ingress]; f != nil {
			f.Cause = unheardCause(o.Ingress, f.Suspects)
			d.Add(f)
			delete(byHead, o.Ingress)
		}
	}
}

// followsRepair reports whether a fault on a tail's route has only just ended.
func (d *Diagnosis) followsRepair(o *Observation) bool {
	return slices.ContainsFunc(d.memory.standing, func(s *standing) bool {
		return !s.Repaired.IsZero() && slices.ContainsFunc(o.Hops, s.concerns) && !d.clock.reached(s.Repaired.Add(Recovery))
	})
}

// sharesHead reports whether the incident and a finding are both about the way back to one head.
func (in *incident) sharesHead(f *Finding) bool {
	if f.unheardBy == "" || in.kind != ReturnFault {
		return false
	}
	for ends := range in.ends {
		if ends.from == f.unheardBy {
			return true
		}
	}
	return false
}

// findingOnWayBack returns that of a cut of one of some links, or of a cut that came as a tail's
// answers stopped, or of an LSP between the same routers that has lost its way back too.
func (d *Diagnosis) findingOnWayBack(o *Observation, links []string) *Finding {
	for _, c := range d.cuts {
		if slices.ContainsFunc(c.links, func(link string) bool { return slices.Contains(links, link) }) {
			return c.finding
		}
	}
	for _, c := range d.cuts {
		if before := o.Answers.LostAt.Sub(c.first.Failure.At); before > -together && before < Recovery {
			return c.finding
		}
	}
	for _, f := range d.findings {
		if f.Kind == ReturnFault && len(f.ReturnLost) > 0 && f.ReturnLost[0].ends() == o.ends() {
			return f
		}
	}
	return nil
}

func unheardCause(head string, links []string) string {
	where := ""
	if len(links) > 0 {
		where = ", perhaps on " + List(links, "or")
	}
	return fmt.Sprintf("The way back to head %s is broken%s, so it cannot be told of a failure; check IP routing towards %[1]s, and its firewall", head, where)
}

// directionOfTails returns what the tails behind a cut add to the direction of its hops. That is
// BothWays if they cannot tell their head of it, and Unknown if they have only stopped answering.
func (d *Diagnosis) directionOfTails(c *cut) Direction {
	untold, told, onlySilence := false, false, true
	for _, v := range c.witnesses {
		untold = untold || v.Failure.Untold
		told = told || v.Failure.Witnessed
		onlySilence = onlySilence && v.Failure.Unanswered
	}
	brokenElsewhere := slices.ContainsFunc(d.unheard, func(o *Observation) bool { return o.Ingress == c.first.Ingress })
	switch {
	case c.own != nil:
	case onlySilence:
		return Unknown
	case untold && !told && !brokenElsewhere:
		return BothWays
	}
	return Forward
}

// splitReturnLost parts the paths that have lost only the way back into the names of LSPs, and the nodes that are tails.
func splitReturnLost(paths []network.PathID) (lsps, tails []string) {
	for _, id := range paths {
		if id.Tail == "" {
			lsps = append(lsps, id.Name)
		} else {
			tails = append(tails, id.Tail)
		}
	}
	slices.Sort(tails)
	return lsps, slices.Compact(tails)
}
