package grey

import (
	"cmp"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/internal/network"
)

// This file keeps apart holes that only share a link further up, and says what clears a link of one.

// searchTime is how long a pseudowire or a tree may take to measure a hole, where traces go unanswered.
// Until then it still shows its last figure.
const searchTime = 45 * time.Second

// findTime is how long after a hole opens the flow may still seem whole.
func (f *flow) findTime() time.Duration {
	if kind := f.path.ID.Kind; kind == network.Pseudowire || kind == network.Tree {
		return max(f.trialTime(), f.path.Measuring.SizeInterval+searchTime)
	}
	return f.trialTime()
}

// byEdge gathers the symptoms whose sizes are near enough to be those of one hole, the smallest first.
func byEdge(symptoms []symptom) (holes [][]symptom) {
	slices.SortFunc(symptoms, func(a, b symptom) int { return cmp.Compare(a.figure, b.figure) })
	for i, s := range symptoms {
		if i == 0 || s.figure-symptoms[i-1].figure > labelRoom {
			holes = append(holes, nil)
		}
		holes[len(holes)-1] = append(holes[len(holes)-1], s)
	}
	return holes
}

// carriesMore reports whether a flow's last trial got larger packets through than a symptom allows.
func carriesMore(f *flow, s symptom, now time.Time) bool {
	return f.hasSize(now) && float64(f.gauges.size.Largest) > s.figure+labelRoom/2
}

// tailDisputes reports whether a tail's last trial speaks against the one link that a finding names.
// Its next will settle that.
func (d *Diagnoser) tailDisputes(f *finding, now time.Time) bool {
	if f.flows[0].path.ID.Kind == network.OwnSession {
		return false
	}
	return d.isCleared(d.site(f.likeliest[0]), []symptom{{figure: f.figure}}, func(other *flow, s symptom) bool {
		return other.path.Multipoint && carriesMore(other, s, now)
	})
}
