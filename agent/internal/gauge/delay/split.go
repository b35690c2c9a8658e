package delay

import "time"

// split says how much of a change of the round trip is on the way there.
//
// When the round trip changes, the way there has changed by something between nothing and all of
// that. Whatever else a sample's Forward shows is put down to the clocks, since only they can move
// it and leave the round trip alone. So neither drift nor a step is ever a change of delay.
type split struct {
	// level is the round trip at which the path last came to rest, and settled the way there's
	// change up to then. Share is its change since.
	level, settled, share time.Duration
	// offset is what Forward was at that level, by the clocks as they stood at the time at.
	offset, at time.Duration
	// drift is how fast the offset grows, in seconds per second.
	drift float64
}

const (
	// mostDrift is twice what NTP corrects. A faster change is a step, or a slew that will soon end.
	mostDrift = 1e-3
	// driftMemory is the time over which the drift is averaged.
	driftMemory = 2 * time.Minute
)

func newSplit(first Sample) split {
	return split{level: first.RoundTrip, offset: first.Forward, at: first.At}
}

func (sp *split) forwardChange() time.Duration { return sp.settled + sp.share }

// follow takes a later sample of the floor.
func (sp *split) follow(s Sample, tolerance time.Duration) {
	elapsed := s.At - sp.at
	sp.at = s.At
	sp.offset += time.Duration(sp.drift * float64(elapsed))

	change, seen := s.RoundTrip-sp.level, s.Forward-sp.offset
	sp.share = between(seen, change)
	byClocks := seen - sp.share
	stepped := byClocks.Abs() > tolerance+time.Duration(mostDrift*float64(elapsed))
	if !stepped {
		sp.drift += float64(byClocks) / float64(max(elapsed, driftMemory))
	} else if byClocks.Abs() > change.Abs() {
		sp.share = change / 2 // The step hides which way a change of the same moment was.
	}
	sp.offset = s.Forward - sp.share

	if change.Abs() > tolerance {
		sp.rest(s, sp.forwardChange())
	}
}

// rest makes a sample the level, with a change of the way there.
func (sp *split) rest(s Sample, forwardChange time.Duration) {
	sp.level, sp.offset = s.RoundTrip, s.Forward
	sp.settled, sp.share = forwardChange, 0
}

// confine keeps the way there's change within that of the round trip. So an error does not outlast
// the rise in which it was made.
func (sp *split) confine(floor Sample, change time.Duration) {
	sp.settled = between(sp.forwardChange(), change) - sp.share
	if change == 0 {
		sp.rest(floor, 0)
	}
}

// between limits d to what lies between zero and an end, which may be negative.
func between(d, end time.Duration) time.Duration { return min(max(d, min(0, end)), max(0, end)) }
