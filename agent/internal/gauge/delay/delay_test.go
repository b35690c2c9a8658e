package delay

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

const (
	ms = time.Millisecond
	us = time.Microsecond
)

// path is probed once a second. Each way takes 5 ms and some noise, and the far clock is an hour ahead.
type path struct {
	*testing.T
	Estimator
	random *rand.Rand
	now    time.Duration
	// forward and back are added to the ways, and offset to the far clock.
	forward, back, offset time.Duration
	// drift is in parts per million.
	drift time.Duration
	// busy is the share of packets that are held up by as much as 200 ms.
	busy float64
}

func newPath(t *testing.T) *path {
	return &path{T: t, random: rand.New(rand.NewPCG(8762, 1)), offset: time.Hour}
}

func (p *path) way(added time.Duration) time.Duration {
	d := 5*ms + added + time.Duration(p.random.ExpFloat64()*float64(50*us))
	if p.random.Float64() < p.busy {
		d += time.Duration(p.random.Int64N(int64(200 * ms)))
	}
	return d
}

func (p *path) probe(n int) {
	for range n {
		p.now += time.Second
		p.offset += p.drift * us
		there := p.way(p.forward)
		p.Add(Sample{At: p.now, RoundTrip: there + p.way(p.back), Forward: there + p.offset})
	}
}

// holds checks the changes after each of n probes.
func (p *path) holds(n int, forward, back, within time.Duration) {
	p.Helper()
	for range n {
		p.probe(1)
		d := p.Figures(-1, 0)
		if (time.Duration(d.ForwardChange)*us-forward).Abs() > within || (time.Duration(d.ReturnChange)*us-back).Abs() > within {
			p.Fatalf("after %v the figures are %+v, want changes of %v and %v", p.now, d, forward, back)
		}
	}
}

const day = 86400

func TestARiseShowsInItsDirectionAfterNineProbesAndARepairAtOnce(t *testing.T) {
	for _, rise := range [][2]time.Duration{{20 * ms, 0}, {0, 20 * ms}, {20 * ms, 20 * ms}, {3 * ms, 40 * ms}} {
		p := newPath(t)
		p.probe(1) // One probe is enough of a baseline.
		p.forward, p.back = rise[0], rise[1]
		p.holds(Window-1, 0, 0, ms)
		p.holds(100, rise[0], rise[1], ms)
		p.forward, p.back = 0, 0
		p.holds(100, 0, 0, ms)
	}
}

func TestARiseIsNotAbsorbedInADayWhileTheClocksDriftAndAreStepped(t *testing.T) {
	for _, drift := range []time.Duration{0, 500, -500} {
		p := newPath(t)
		p.drift, p.busy = drift, 0.05
		p.probe(600)
		p.forward = 20 * ms
		p.probe(Window)
		for _, step := range []time.Duration{0, time.Second, -20 * ms, 20 * ms, -24 * time.Hour, 3 * ms} {
			p.offset += step
			p.holds(day/6, 20*ms, 0, 2*ms)
			p.drift = -p.drift
		}
	}
}

func TestClocksAloneAreNoChange(t *testing.T) {
	p := newPath(t)
	for _, drift := range []time.Duration{100, -500, 83333, 0} { // The fastest is a slew of chrony's.
		p.drift = drift
		for _, step := range []time.Duration{20 * ms, -time.Hour, 0} {
			p.offset += step
			p.holds(1000, 0, 0, ms/2)
		}
	}
	p.back = 20 * ms
	p.probe(Window)
	p.holds(100, 0, 20*ms, ms)
}

func TestAStepAtTheMomentOfARiseBlamesNeitherWayAlone(t *testing.T) {
	p := newPath(t)
	p.probe(60)
	p.forward, p.offset = 20*ms, 0
	p.probe(Window)
	p.holds(100, 10*ms, 10*ms, ms)
}

func TestASlowRiseIsToldFromDrift(t *testing.T) {
	for _, drift := range []time.Duration{100, -100} {
		p := newPath(t)
		p.drift = drift
		p.probe(1200)
		for range 400 {
			p.forward += 50 * us
			p.probe(1)
		}
		p.probe(Window)
		p.holds(100, 20*ms, 0, 3*ms)
	}
}

func TestABusyMachineIsNoRise(t *testing.T) {
	p := newPath(t)
	p.probe(1)
	p.busy = 0.1
	p.holds(day, 0, 0, ms)
}

func TestASlowFirstProbeDoesNotStayTheBaseline(t *testing.T) {
	p := newPath(t)
	p.forward = 80 * ms
	p.probe(1)
	p.forward = 0
	p.holds(5, 0, 0, ms)
	p.forward = 20 * ms
	p.probe(Window)
	p.holds(10, 20*ms, 0, ms)
}

func TestOnlyAFallThatLastsBecomesTheBaseline(t *testing.T) {
	p := newPath(t)
	p.probe(600)
	p.back = -4 * ms
	p.holds(60, 0, -4*ms, ms)
	p.back = 0
	p.probe(Window)
	p.holds(600, 0, 0, ms)
	p.back = -4 * ms
	p.probe(310)
	p.holds(10, 0, 0, ms)
}

func TestRoundTripAndVariationAreTheMedianAndTheMiddleHalf(t *testing.T) {
	var e Estimator
	if got := e.Figures(-1, 0); got != (bus.Delay{}) {
		t.Errorf("without a probe the figures are %+v", got)
	}
	for i, rtt := range []time.Duration{1, 900, 12, 10, 16, 11, 15, 13, 17, 14} {
		e.Add(Sample{At: time.Duration(i), RoundTrip: rtt * ms})
	}
	if got := e.Figures(-1, 0); got.Probes != Window || got.RoundTrip != 14000 || got.Variation != 4000 {
		t.Errorf("the figures are %+v", got)
	}
}

func TestOneWayDelaysNeedGoodClocks(t *testing.T) {
	var e Estimator
	e.Add(Sample{RoundTrip: 10 * ms, Forward: 3 * ms})
	for _, c := range []struct {
		clockError, skew time.Duration
		forward, back    uint32
	}{
		{100 * us, 0, 3000, 7000},
		{100 * us, ms, 4000, 6000},
		{-1, 0, 0, 0},
		{ms, 0, 0, 0},
		{100 * us, 37 * time.Second, 0, 0}, // A clock that claims to be good, and is not.
	} {
		if got := e.Figures(c.clockError, c.skew); got.Forward != c.forward || got.Return != c.back {
			t.Errorf("with %+v the figures are %+v", c, got)
		}
	}
}
