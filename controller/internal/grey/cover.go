package grey

import (
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/internal/network"
)

// symptom is a flow whose delay or size is amiss.
type symptom struct {
	flow   *flow
	figure float64
	since  time.Time
	// ripe says that it has lasted long enough to be told.
	ripe bool
}

// cover explains symptoms by few sites: it takes the one that most of them cross and that no flow
// clears, and goes on with the rest. clears reports whether a flow is known to lack a symptom.
func (d *Diagnoser) cover(kind correlate.Kind, symptoms []symptom, now time.Time, clears func(*flow, symptom) bool) (findings []*finding) {
	slices.SortFunc(symptoms, func(a, b symptom) int { return compareFlows(a.flow, b.flow) })
	cleared := map[*site]bool{}
	for len(symptoms) > 0 && len(findings) < mostFaults {
		at := map[*site][]symptom{}
		var sites []*site
		for _, s := range symptoms {
			for _, c := range s.flow.leg.way {
				if at[c.site] == nil {
					sites = append(sites, c.site)
				}
				at[c.site] = append(at[c.site], s)
			}
		}
		// A link's own session needs no inference.
		if first := symptoms[0].flow; first.path.ID.Kind == network.OwnSession {
			sites = []*site{first.leg.way[0].site}
			cleared[sites[0]] = false
		}
		slices.SortStableFunc(sites, func(a, b *site) int { return len(at[b]) - len(at[a]) })

		var best []*site
		for _, s := range sites {
			if len(best) > 0 && len(at[s]) < len(at[best[0]]) {
				break
			}
			if _, known := cleared[s]; !known {
				cleared[s] = d.isCleared(s, at[s], clears)
			}
			sameFlows := len(best) == 0 || slices.Equal(at[s], at[best[0]])
			if !cleared[s] && sameFlows {
				best = append(best, s)
			}
		}
		explained := symptoms[:1]
		if len(best) > 0 {
			explained = at[best[0]]
		}
		found := newGaugeFinding(kind, best, explained, now)
		findings = append(findings, found)
		taken := map[*flow]bool{}
		for _, f := range found.flows {
			taken[f] = true
		}
		symptoms = slices.DeleteFunc(symptoms, func(s symptom) bool { return taken[s.flow] })
	}
	return findings
}

// isCleared reports whether a flow that surely crosses a site lacks the oldest of the symptoms there.
func (d *Diagnoser) isCleared(s *site, symptoms []symptom, clears func(*flow, symptom) bool) bool {
	oldest := slices.MinFunc(symptoms, func(a, b symptom) int { return a.since.Compare(b.since) })
	for f := range d.flowsAcross(s) {
		if c, _ := f.leg.way.find(s); c.sure && clears(f, oldest) {
			return true
		}
	}
	return false
}

// flowsAcross yields the measured flows whose own routes may cross a site.
func (d *Diagnoser) flowsAcross(s *site) func(yield func(*flow) bool) {
	return func(yield func(*flow) bool) {
		for o := range d.network.Crossing(s.hop) {
			p := d.paths[o]
			if p == nil {
				continue
			}
			for _, f := range [...]*flow{&p.there, &p.back} {
				if f.leg != nil && f.leg.way.has(s) && !yield(f) {
					return
				}
			}
		}
	}
}

func newGaugeFinding(kind correlate.Kind, sites []*site, symptoms []symptom, now time.Time) *finding {
	f := &finding{kind: kind, began: now, lastSeen: now, guessed: true}
	var figures []float64
	for _, s := range symptoms {
		f.flows = append(f.flows, s.flow)
		figures = append(figures, s.figure)
		f.ready = f.ready || s.ripe
		if s.since.Before(f.began) {
			f.began = s.since
		}
		if !s.flow.leg.way.inDoubt() {
			f.guessed = false
		}
	}
	slices.Sort(figures)
	f.figure = figures[len(figures)/2]
	if f.flows[0].path.ID.Kind == network.OwnSession {
		f.figure = symptoms[0].figure
	}
	for _, s := range sites {
		if s.isHop() {
			f.likeliest = append(f.likeliest, s.hop)
		}
	}
	f.alone = len(sites) == 0
	return f
}
