// Package trend keeps the last hour of a path's loss and delay, for plots. Steps that lose
// nothing and have about the same delay are kept as one, so a healthy path takes little memory.
package trend

import (
	"math"
	"slices"
	"time"
)

const (
	// Step is the time that a Point sums up.
	Step = 30 * time.Second
	// Span is how far back the points go.
	Span = time.Hour

	steps = int64(Span / Step)
	// recentSteps is how many steps the recent loss covers, with the one that is running.
	recentSteps = 3
)

// Way is a direction along a path.
type Way int

// The ways.
const (
	Forward Way = iota
	Return
)

// Point sums up one Step.
type Point struct {
	// Time is its start.
	Time time.Time `json:"time"`
	// ForwardLoss and ReturnLoss are in parts per million, and nil where nothing was counted.
	ForwardLoss *uint32 `json:"forward-loss,omitempty"`
	ReturnLoss  *uint32 `json:"return-loss,omitempty"`
	// ForwardLost and ReturnLost are in packets.
	ForwardLost uint32 `json:"forward-lost,omitempty"`
	ReturnLost  uint32 `json:"return-lost,omitempty"`
	// RoundTripLoss and RoundTripLost take their place where the probe cannot tell the directions apart.
	RoundTripLoss *uint32 `json:"round-trip-loss,omitempty"`
	RoundTripLost uint32  `json:"round-trip-lost,omitempty"`
	// RoundTrip is the longest that was reported, or nil. The changes are those that came with
	// it. All are in microseconds.
	RoundTrip     *uint32 `json:"round-trip,omitempty"`
	ForwardChange int32   `json:"forward-change,omitempty"`
	ReturnChange  int32   `json:"return-change,omitempty"`
}

// Delay is in microseconds.
type Delay struct {
	RoundTrip                   uint32
	ForwardChange, ReturnChange int32
}

// near reports whether a plot would show no difference: 200 µs, or 2% of the round trip.
func (d Delay) near(other Delay) bool {
	within := func(a, b int64) bool { return max(a, b)-min(a, b) <= int64(max(200, d.RoundTrip/50)) }
	return within(int64(d.RoundTrip), int64(other.RoundTrip)) &&
		within(int64(d.ForwardChange), int64(other.ForwardChange)) && within(int64(d.ReturnChange), int64(other.ReturnChange))
}

// count is of packets. Lost is negative if those of an earlier step were only late.
type count struct{ received, lost int32 }

func (c *count) add(received, lost int64) {
	c.received = int32(min(max(int64(c.received)+received, 0), math.MaxInt32))
	c.lost = int32(min(max(int64(c.lost)+lost, math.MinInt32), math.MaxInt32))
}

// share returns the parts per million that were lost, and whether there were any packets.
func (c count) share() (uint32, bool) {
	lost := int64(max(c.lost, 0))
	sent := int64(c.received) + lost
	if sent == 0 {
		return 0, false
	}
	return uint32((lost*1e6 + sent - 1) / sent), true // Rounding up keeps any loss from showing as none.
}

// run is consecutive steps that look alike.
type run struct {
	first   uint32
	length  uint8
	counted [2]bool
	timed   bool
	lost    [2]uint16
	loss    [2]uint32
	delay   Delay
}

func (r *run) end() int64 { return int64(r.first) + int64(r.length) }

// absorbs reports whether the step that follows adds nothing to it.
func (r *run) absorbs(next *run) bool {
	return r.end() == int64(next.first) && r.length < math.MaxUint8 && r.counted == next.counted && r.timed == next.timed &&
		r.lost == [2]uint16{} && next.lost == [2]uint16{} && r.delay.near(next.delay)
}

// Series is the history of one path. Its zero value is empty.
type Series struct {
	past []run
	// step is the number of the one that is running. Counts has it first, and then those before it.
	step   int64
	counts [recentSteps][2]count
	timed  bool
	delay  Delay
}

func stepAt(t time.Time) int64 { return t.Unix() / int64(Step/time.Second) }

// Count adds packets that went one way.
func (s *Series) Count(way Way, received, lost int64, now time.Time) {
	s.advance(now)
	s.counts[0][way].add(received, lost)
}

// Time adds a report of the delay.
func (s *Series) Time(d Delay, now time.Time) {
	s.advance(now)
	if !s.timed || d.RoundTrip >= s.delay.RoundTrip {
		s.timed, s.delay = true, d
	}
}

// Recent returns the parts per million that were lost in the last 60 to 90 s, and whether any
// packets were counted then.
func (s *Series) Recent(way Way, now time.Time) (uint32, bool) {
	s.advance(now)
	var sum count
	for _, step := range s.counts {
		sum.add(int64(step[way].received), int64(step[way].lost))
	}
	return sum.share()
}

// advance ends the running step if its time is over. If the clock has been set back beyond
// the step before, what is then in the future is dropped.
func (s *Series) advance(now time.Time) {
	step := stepAt(now)
	if step == s.step || step == s.step-1 {
		return
	}
	if r, ok := s.running(); ok {
		if last := len(s.past) - 1; last >= 0 && s.past[last].absorbs(&r) {
			s.past[last].length++
		} else {
			s.past = append(s.past, r)
		}
	}
	s.past = slices.DeleteFunc(s.past, func(r run) bool { return r.end() <= step-steps+1 || r.end() > step })
	if 4*len(s.past) < cap(s.past) {
		s.past = slices.Clone(s.past)
	}

	before := s.counts
	s.counts = [recentSteps][2]count{}
	if passed := step - s.step; passed > 0 && passed < recentSteps {
		copy(s.counts[passed:], before[:])
	}
	s.step, s.timed, s.delay = step, false, Delay{}
}

// running returns the running step, and whether anything was reported in it.
func (s *Series) running() (run, bool) {
	r := run{first: uint32(s.step), length: 1, timed: s.timed, delay: s.delay}
	for way, c := range s.counts[0] {
		r.loss[way], r.counted[way] = c.share()
		r.lost[way] = uint16(min(max(c.lost, 0), math.MaxUint16))
	}
	return r, r.timed || r.counted != [2]bool{}
}

// Points returns the last Span, oldest first. A step in which nothing was reported has no point.
func (s *Series) Points(now time.Time) []Point {
	s.advance(now)
	runs := slices.Clip(s.past)
	if r, ok := s.running(); ok {
		runs = append(runs, r)
	}
	var points []Point
	for _, r := range runs {
		for step := max(int64(r.first), s.step-steps+1); step < r.end(); step++ {
			points = append(points, r.point(step))
		}
	}
	return points
}

func (r *run) point(step int64) Point {
	p := Point{
		Time:        time.Unix(step*int64(Step/time.Second), 0).UTC(),
		ForwardLost: uint32(r.lost[Forward]), ReturnLost: uint32(r.lost[Return]),
		ForwardChange: r.delay.ForwardChange, ReturnChange: r.delay.ReturnChange,
	}
	if r.counted[Forward] {
		p.ForwardLoss = new(r.loss[Forward])
	}
	if r.counted[Return] {
		p.ReturnLoss = new(r.loss[Return])
	}
	if r.timed {
		p.RoundTrip = new(r.delay.RoundTrip)
	}
	return p
}
