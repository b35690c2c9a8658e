package bench

import "testing"

// noise is how much a ratio differs between runs of one build.
const noise = 0.25

func regressed(ratio, recorded float64) bool { return ratio > recorded*(1+noise) }

func TestOnlyARatioThatIsWorseBeyondTheNoiseIsARegression(t *testing.T) {
	for ratio, want := range map[float64]bool{1: false, 2: false, 2.4: false, 2.6: true} {
		if regressed(ratio, 2) != want {
			t.Errorf("%v against 2: want %t", ratio, want)
		}
	}
}
