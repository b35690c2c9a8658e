package correlate

import (
	"fmt"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/network"
)

// blameReturns puts each lost way back down to the fault that came with it. The way
// back is routed, so time is all there is to go by.
func (d *Diagnosis) blameReturns() {
	slices.SortStableFunc(d.returnLost, func(a, b *Observation) int { return a.Failure.At.Compare(b.Failure.At) })
	var own *Finding
	var unexplained []*Finding
	var converging []*Observation
	opposite := d.failedOnTheirOwn()
	for _, o := range d.returnLost {
		switch c, f := d.cutAround(o), opposite.behind(o); {
		case c != nil:
			c.finding.ReturnLost = append(c.finding.ReturnLost, o)
		case f != nil:
			f.ReturnLost = append(f.ReturnLost, o)
		case o.followsIGP() && !d.clock.reached(o.Failure.Turned.Add(o.lag(o.Detection)+reportDelay)):
			// The LSP that carries its answers waits that long for a link to report.
		case d.oppositeLacksLabel(o) && !d.clock.reached(o.Failure.Turned.Add(Recovery)):
		case o.followsIGP() && d.allWatched(o) && d.evidence.LastMove().After(o.began().Add(-convergence)):
			converging = append(converging, o)
		case own != nil && o.Failure.At.Sub(own.ReturnLost[len(own.ReturnLost)-1].Failure.At) <= together+o.Detection:
			own.ReturnLost = append(own.ReturnLost, o)
		case d.clock.reached(o.Failure.Turned.Add(returnWait)):
			own = &Finding{Kind: ReturnFault, Cause: returnCause, ReturnLost: []*Observation{o}}
			d.findings = append(d.findings, own)
			unexplained = append(unexplained, own)
		}
	}
	d.addToConvergence(converging)
	for _, f := range unexplained {
		if f.Suspects = d.routedWayBack(f.ReturnLost); len(f.Suspects) > 0 {
			f.Cause = fmt.Sprintf("The way back from the egress is broken, perhaps on %s; check IP routing towards the ingress", List(f.Suspects, "or"))
		}
	}
}

// addToConvergence takes the paths whose answers are lost while routes move.
func (d *Diagnosis) addToConvergence(paths []*Observation) {
	if len(paths) == 0 {
		return
	}
	i := slices.IndexFunc(d.findings, func(f *Finding) bool { return f.converging && f.Kind == RoutingFault })
	if i < 0 {
		i = len(d.findings)
		d.Add(convergenceFinding(nil))
	}
	d.findings[i].ReturnLost = append(d.findings[i].ReturnLost, paths...)
}

// routedWayBack returns the links with no session that all of some paths' answers may cross. They
// go where the LSP in the other direction does, if that follows the IGP, but not always by its branch.
func (d *Diagnosis) routedWayBack(paths []*Observation) (links []string) {
	for i, o := range paths {
		var possible []string
		for opposite := range d.evidence.EndingAt(o.Ingress) {
			if opposite.Ingress != o.Egress || !opposite.Routed {
				continue
			}
			for _, hop := range addHops(opposite.routeAtFailure().Hops, network.Reversed(d.suspectRoute(o).Hops)) {
				if !d.provenUpOf(hop).workedAt(o.Failure.At) && !d.isWatched(hop) {
					possible = append(possible, hop.Link)
				}
			}
		}
		if i == 0 {
			links = slices.Compact(slices.Sorted(slices.Values(possible)))
		}
		links = slices.DeleteFunc(links, func(link string) bool { return !slices.Contains(possible, link) })
	}
	return links
}

// cutAround returns the cut nearest in time to a lost way back, if any is near.
func (d *Diagnosis) cutAround(o *Observation) *cut {
	var nearest *cut
	var least time.Duration
	for _, c := range d.cuts {
		early, late := o.onset().Sub(c.first.Failure.At), c.first.Failure.At.Sub(o.Failure.Turned)
		if early > together+o.Detection || late > together+c.first.Detection {
			continue
		}
		if apart := o.Failure.At.Sub(c.first.Failure.At).Abs(); nearest == nil || apart < least {
			nearest, least = c, apart
		}
	}
	return nearest
}

// failedOpposite holds the LSPs that failed with no link to blame, by ingress and egress.
type failedOpposite map[routerPair]blamed

type blamed struct {
	path    *Observation
	finding *Finding
}

func (d *Diagnosis) failedOnTheirOwn() failedOpposite {
	all := failedOpposite{}
	for _, f := range d.findings {
		if f.Kind != PathFault && f.Kind != RoutingFault && f.Kind != MisforwardingFault {
			continue
		}
		for _, o := range f.Paths {
			if !o.Multipoint && o.Failed() {
				all[o.ends()] = blamed{o, f}
			}
		}
	}
	return all
}

// behind returns the finding of an LSP that runs the other way and failed with a lost way
// back, or nil. With LDP or SR, routed packets take that very LSP.
func (all failedOpposite) behind(o *Observation) *Finding {
	if other, ok := all[o.ends().reversed()]; ok && simultaneous(o, other.path) {
		return other.finding
	}
	return nil
}
