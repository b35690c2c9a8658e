// Package delay turns the answers to a path's probes into its figures. It has no I/O and no clock.
//
// The round trip needs only differences of one clock at each end, so its change from the baseline
// is certain. The two clocks are compared only to split that change between the directions.
package delay

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

const (
	// Window is how many probes the figures rest on. A rise counts once it is in all of them, so no
	// shorter run of slow probes is one.
	Window = 9
	// settling is how long a new baseline follows each faster probe at once, and how long a fall
	// must last before an older one does.
	settling = 5 * time.Minute
)

// Sample is one answered probe.
type Sample struct {
	// At is when it was sent, on a monotonic clock.
	At time.Duration
	// RoundTrip leaves out the time in the reflector.
	RoundTrip time.Duration
	// Forward is the reflector's clock at its arrival less ours at its departure. So it includes the
	// offset between the two.
	Forward time.Duration
}

// Estimator follows one route. Its zero value has seen no probe.
type Estimator struct {
	// samples is a ring, and count is how many were ever put in.
	samples [Window]Sample
	count   int

	// floor is the fastest sample of the window. A busy machine only ever adds to a probe's time.
	floor Sample
	// baseline is the round trip of the route when it is well. It never rises.
	baseline time.Duration
	// began is the time of the first sample, and lastNotBelow the last at which the floor was no lower than the baseline.
	began, lastNotBelow time.Duration

	split split
}

// Add takes the next sample.
func (e *Estimator) Add(s Sample) {
	e.samples[e.count%Window] = s
	e.count++
	if e.count == 1 {
		e.floor, e.baseline, e.began = s, s.RoundTrip, s.At
		e.split = newSplit(s)
		return
	}

	floor := slices.MinFunc(e.window(), func(a, b Sample) int {
		return cmp.Or(cmp.Compare(a.RoundTrip, b.RoundTrip), cmp.Compare(b.At, a.At))
	})
	if floor.At > e.floor.At {
		e.floor = floor
		e.split.follow(floor, e.tolerance())
	}
	switch {
	case e.floor.RoundTrip >= e.baseline:
		e.lastNotBelow = s.At
	case s.At-e.began < settling, s.At-e.lastNotBelow > settling:
		e.baseline = e.floor.RoundTrip
	}
	e.split.confine(e.floor, e.change())
}

func (e *Estimator) window() []Sample { return e.samples[:min(e.count, Window)] }

func (e *Estimator) change() time.Duration { return e.floor.RoundTrip - e.baseline }

// tolerance is how far the floor may wander before it is at a new level.
func (e *Estimator) tolerance() time.Duration {
	const least = 250 * time.Microsecond
	return max(least, e.change().Abs()/4)
}

// Figures returns what the samples say. It is zero without any.
//
// If both clocks are synchronised, clockError is how far they may be apart, and else it is
// negative. Skew is what to add to a sample's Forward to have it between the synchronised clocks.
func (e *Estimator) Figures(clockError, skew time.Duration) bus.Delay {
	if e.count == 0 {
		return bus.Delay{}
	}
	ring := e.samples
	sorted := ring[:len(e.window())]
	slices.SortFunc(sorted, func(a, b Sample) int { return cmp.Compare(a.RoundTrip, b.RoundTrip) })
	n := len(sorted)
	median, forwardChange := sorted[(n-1)/2], e.split.forwardChange()
	d := bus.Delay{
		Probes:        uint32(n),
		RoundTrip:     uint32(microseconds(median.RoundTrip)),
		Variation:     uint32(microseconds(sorted[(n-1)*3/4].RoundTrip - sorted[(n-1)/4].RoundTrip)),
		ForwardChange: microseconds(forwardChange),
		ReturnChange:  microseconds(e.change() - forwardChange),
	}

	// A one-way delay is given only if the clocks cannot be out by more than a quarter of it.
	forward := median.Forward + skew
	back := median.RoundTrip - forward
	if clockError >= 0 && clockError < min(forward, back)/4 {
		d.Forward, d.Return = uint32(microseconds(forward)), uint32(microseconds(back))
	}
	return d
}

func microseconds(d time.Duration) int32 {
	return int32(min(max(d.Microseconds(), math.MinInt32), math.MaxInt32))
}
