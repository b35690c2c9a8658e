package loss

import (
	"math"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/pathpulse/pathpulse/bus"
)

const interval, detection = 100 * time.Millisecond, 300 * time.Millisecond

// after returns the counts that numbers leave which come an interval apart.
func after(numbers ...uint32) Counts {
	var t Tally
	for i, number := range numbers {
		t.Note(&Arrival{Number: number, At: time.Duration(i) * interval, DetectionTime: detection, Reach: Reach})
	}
	return t.Counts
}

func TestRFC9978_6_LossIsTheNumbersThatNeverCame(t *testing.T) {
	const last = math.MaxUint32
	for name, c := range map[string]struct {
		numbers        []uint32
		received, lost uint32
	}{
		"§3: k and then k+3":            {[]uint32{7, 10}, 2, 2},
		"§6.1: zero starts nothing":     {[]uint32{0, 5, 6}, 2, 0},
		"§6.2: out of order":            {[]uint32{1, 4, 3, 2, 5}, 5, 0},
		"copies":                        {[]uint32{1, 1, 3, 1, 3, 4}, 3, 1},
		"a late packet, twice":          {[]uint32{1, 4, 2, 2}, 3, 1},
		"one from before the first":     {[]uint32{5, 4, 6}, 2, 0},
		"the wrap":                      {[]uint32{last - 1, last, 0, 1}, 4, 0},
		"loss across the wrap":          {[]uint32{last - 1, 2}, 2, 3},
		"late across the wrap":          {[]uint32{last - 1, 1, last, 0}, 4, 0},
		"old packets, replayed":         {[]uint32{500, 100, 105, 501}, 2, 0},
		"a new start":                   {[]uint32{5, 6, 1 << 30, 1<<30 + 2}, 4, 1},
		"two runs, for a moment":        {[]uint32{5, 1 << 30, 6, 1<<30 + 1, 7, 1<<30 + 2}, 6, 0},
		"a forged number":               {[]uint32{5, 5000, 6, 7, 8, 9}, 4, 0},
		"a new start not far behind":    {[]uint32{500, 1, 2, 3, 5}, 3, 1},
		"more than a window is skipped": {[]uint32{1, 201, 200}, 3, 198},
	} {
		if got := after(c.numbers...); got != (Counts{Received: c.received, Lost: c.lost}) {
			t.Errorf("%s: %+v, want %d received and %d lost", name, got, c.received, c.lost)
		}
	}
}

func TestALatePacketLeavesThePartThatItWasCountedIn(t *testing.T) {
	var tally Tally
	note := func(number uint32, at time.Duration, local bool, want Counts) {
		t.Helper()
		tally.Note(&Arrival{Number: number, At: at, DetectionTime: detection, Reach: Reach, Local: local})
		if tally.Counts != want {
			t.Fatalf("after %d: %+v, want %+v", number, tally.Counts, want)
		}
	}
	note(1, 0, false, Counts{1, 0, 0, 0})
	note(3, detection-1, false, Counts{2, 1, 0, 0})
	note(7, 2*detection, false, Counts{3, 4, 3, 0})
	note(10, 4*detection, true, Counts{4, 6, 3, 2})
	note(5, 4*detection, false, Counts{5, 5, 2, 2})
	note(8, 4*detection, false, Counts{6, 4, 2, 1})
	note(2, 4*detection, false, Counts{7, 3, 2, 1})
}

func TestAReplayIsNeverANewStart(t *testing.T) {
	var tally Tally
	for i, number := range []uint32{1 << 20, 7, 9, 1<<20 + 1} {
		tally.Note(&Arrival{Number: number, At: time.Duration(i) * time.Hour, Reach: Reach, Replayable: number < 10})
	}
	if tally.Counts != (Counts{Received: 2}) {
		t.Errorf("%+v", tally.Counts)
	}
}

func TestTheCountEqualsTheDropsWhateverTheOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		first := -rapid.Uint32Range(1, 300).Draw(t, "before the wrap")
		const sent = 200
		due := make([][]uint32, sent+Window)
		var dropped uint32
		for i := 1; i < sent; i++ {
			copies := rapid.IntRange(0, 2).Draw(t, "copies")
			if copies == 0 {
				dropped++
			}
			for range copies {
				at := i + rapid.IntRange(0, Window-1).Draw(t, "delay")
				due[at] = append(due[at], first+uint32(i))
			}
		}
		numbers := []uint32{first}
		for _, some := range due {
			numbers = append(numbers, some...)
		}
		if got := after(append(numbers, first+sent)...); got.Lost != dropped || got.Received != sent+1-dropped {
			t.Fatalf("%+v, with %d dropped", got, dropped)
		}
	})
}

func TestTotalsOutlastTheWrapOfTheCounts(t *testing.T) {
	var totals Totals
	totals.Start()
	var counts Counts
	for range 8 {
		counts.Received += 1 << 30
		counts.Lost += 5
		totals.Follow(counts)
	}
	counts.Lost--
	totals.Follow(counts)
	first := totals.Load()
	if first != (bus.Loss{Run: first.Run, Received: 8 << 30, Lost: 39}) || first.Run == 0 {
		t.Errorf("%+v", first)
	}
	totals.Stop()
	if got := totals.Load(); got != (bus.Loss{}) {
		t.Errorf("once stopped: %+v", got)
	}
	totals.Start()
	if got := totals.Load(); got.Run == first.Run || got.Lost != 0 {
		t.Errorf("in the next run: %+v", got)
	}
}
