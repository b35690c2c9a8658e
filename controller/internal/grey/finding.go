package grey

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/internal/network"
)

// alikeFactor is how many times worse than a fault a path may fare, and still be put down to it.
const alikeFactor = 3

// finding is a fault in one direction, as one diagnosis sees it.
type finding struct {
	kind correlate.Kind
	// likeliest explain it equally well, and others are not ruled out. Both are empty if it is on no known link.
	likeliest, others []network.Hop
	// alone, guessed, figure and expected are as in a correlate.Impairment.
	alone, guessed bool
	figure         float64
	expected       uint32
	// basis is how many lost packets the figure rests on.
	basis float64
	// settled says that it rests on as many as it ever will.
	settled bool

	// flows have shown it, and joined are others that it may well explain.
	flows, joined []*flow
	evidence      []string
	// It has been seen from began until lastSeen.
	began, lastSeen time.Time
	// ready says that enough is known to tell of it.
	ready bool
}

// tolerates reports whether a path's thresholds allow for a figure.
func tolerates(m intended.Measuring, kind correlate.Kind, figure float64) bool {
	switch kind {
	case correlate.LossFault:
		return figure <= m.Loss
	case correlate.DelayFault:
		return figure <= m.Delay.Seconds()
	default:
		return figure >= float64(m.Size)
	}
}

func (f *finding) exceeds(on *flow) bool {
	return !on.path.removed && !tolerates(on.path.Measuring, f.kind, f.figure)
}

// certainty orders findings by how well they are placed.
func (f *finding) certainty() int {
	switch {
	case len(f.likeliest) > 0 && !f.guessed:
		return 3
	case f.alone && !f.guessed:
		return 2
	case len(f.likeliest) > 0:
		return 1
	}
	return 0
}

// mayExplain reports whether the flows of another finding, whose routes are in doubt, would fare
// as they do if they crossed this one.
func (f *finding) mayExplain(other *finding) bool {
	switch {
	case other.certainty() > 1:
		return false
	case f.certainty() == 0:
		return true // All that cannot be placed is told as one.
	case f.alone && slices.ContainsFunc(other.flows, (*flow).carriesTraffic):
		return false
	case len(other.likeliest) > 0 && len(f.likeliest) > 0 && other.likeliest[0] == f.likeliest[0].Reverse():
		return false
	case f.kind == correlate.MTUFault:
		return math.Abs(other.figure-f.figure) <= labelRoom
	}
	return other.figure <= alikeFactor*f.figure
}

// joinGuesses gives each finding that rests on routes in doubt to a better one that may explain it.
func joinGuesses(findings []*finding) (kept []*finding) {
	slices.SortStableFunc(findings, func(a, b *finding) int {
		return cmp.Or(cmp.Compare(b.certainty(), a.certainty()), cmp.Compare(len(b.flows), len(a.flows)))
	})
	for _, f := range findings {
		f.flows = sortFlows(f.flows)
		i := slices.IndexFunc(kept, func(better *finding) bool { return better.mayExplain(f) })
		switch {
		case i < 0:
			kept = append(kept, f)
		case kept[i].certainty() > 0:
			kept[i].joined = append(kept[i].joined, f.flows...)
		case f.ready:
			kept[i].flows = sortFlows(append(kept[i].flows, f.flows...))
			kept[i].ready = true
		}
	}
	return kept
}
