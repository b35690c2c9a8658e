package correlate

import (
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/intended"
)

// within reports whether a time of maintenance, if there is one, has begun and not ended.
func (c *clock) within(w *intended.Window) bool {
	return w != nil && c.reached(w.From) && (w.Until.IsZero() || !c.reached(w.Until))
}

// silencedBy returns the links and nodes whose maintenance accounts for a cause, wherever it may be.
func silencedBy(n Evidence, sites [][]string, clock *clock) []string {
	names, all := maintained(n, sites, clock)
	if !all {
		return nil
	}
	return names
}

// silencedBy keeps a new incident silent while maintenance accounts for some of its suspects, and
// healthy paths may yet clear the others.
func (in *incident) silencedBy(n Evidence, clock *clock) []string {
	names, all := maintained(n, in.sites, clock)
	narrowing := len(in.shown.SilencedBy) > 0 && len(names) > 0 && in.fault.exists() && in.fault.Proof == Inferred
	if all || narrowing && !clock.reached(in.failed.Add(Recovery)) {
		return names
	}
	return nil
}

// maintained returns the links and nodes of some sites that are in maintenance, and whether each site has one.
func maintained(n Evidence, sites [][]string, clock *clock) (names []string, all bool) {
	all = true
	for _, site := range sites {
		before := len(names)
		for _, name := range site {
			if clock.within(n.Maintenance(name)) {
				names = append(names, name)
			}
		}
		all = all && len(names) > before
	}
	slices.Sort(names)
	return slices.Compact(names), all
}

// awaitsNarrowing reports whether healthy paths or a trace should have their time before a new
// finding is told. They should if its suspects are a guess, or if maintenance accounts for only
// some of them: planned work would else always page once.
func (f *Finding) awaitsNarrowing(n Evidence, clock *clock) bool {
	if f.guessed && !clock.reached(f.failed.Add(f.failed.Sub(f.began)+reportDelay)) {
		return true
	}
	if f.Kind != LinkFault || f.proof != Inferred {
		return false
	}
	names, all := maintained(n, f.sites, clock)
	return len(names) > 0 && !all && !clock.reached(f.failed.Add(Recovery))
}

func eachASite(names []string) (sites [][]string) {
	for _, name := range names {
		sites = append(sites, []string{name})
	}
	return sites
}
