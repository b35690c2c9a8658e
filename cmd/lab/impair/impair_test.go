package impair

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"
)

func TestLossIsTheShareAskedFor(t *testing.T) {
	const frames = 200_000
	for _, percent := range []float64{0, 0.1, 1, 30, 100} {
		l := line{Impairment: Impairment{LossPercent: percent}, random: rand.New(rand.NewPCG(5880, 9978))}
		var lost float64
		for range frames {
			if l.judge(100) == dropped {
				lost++
			}
		}
		chance := percent / 100
		deviation := math.Sqrt(frames * chance * (1 - chance))
		if math.Abs(lost-frames*chance) > 4*deviation {
			t.Errorf("%v%% loss dropped %v of %d frames", percent, lost, frames)
		}
	}
}

func TestADelayBuildsUpAndEndsAtOnce(t *testing.T) {
	start := time.Unix(1_000_000, 0)
	var l line
	check := func(after, want time.Duration) {
		t.Helper()
		if got := l.delayAt(start.Add(after)); got != want {
			t.Errorf("after %s, frames are held for %s, want %s", after, got, want)
		}
	}
	l.set(Impairment{DelayMicroseconds: 500_000}, start)
	check(0, 0)
	check(100*time.Millisecond, 50*time.Millisecond)
	check(time.Minute, 500*time.Millisecond)

	l.set(Impairment{DelayMicroseconds: 800_000}, start.Add(time.Minute))
	check(time.Minute+100*time.Millisecond, 550*time.Millisecond)

	l.set(Impairment{}, start.Add(time.Hour))
	check(time.Hour, 0)
}
