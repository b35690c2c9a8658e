package twins

import (
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/e2e/internal/rig"
)

// Plan says how much to try.
type Plan struct {
	// Interval is that of all sessions.
	Interval time.Duration
	// Always are sorts of fault that occur in every round.
	Always []string
	// Others is how many more sorts a round draws from the rest.
	Others int
	// Pairs is how many pairs of twins share the faults, in parallel.
	Pairs int
}

// CommonSorts returns the sorts of fault that every kernel can do.
func CommonSorts() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(faultSorts)), func(sort string) bool { return sort == VRF })
}

// Compare runs a subtest for each pair of twins.
func Compare(t *testing.T, plan Plan) {
	t.Helper()
	rig.Tool(t, "nft", "nftables")
	rig.Tool(t, "tc", "iproute2")
	seed := numberFrom(t, "RAPID_SEED", "5880")
	random := rand.New(rand.NewPCG(seed, 0))
	var sorts []string
	for range numberFrom(t, "PATHPULSE_TEST_ROUNDS", "1") {
		sorts = append(sorts, plan.drawRound(random)...)
	}
	for pair := range plan.Pairs {
		steps := drawScript(random, sorts[pair*len(sorts)/plan.Pairs:(pair+1)*len(sorts)/plan.Pairs])
		t.Run(fmt.Sprint("pair", pair+1), func(t *testing.T) {
			t.Parallel()
			t.Logf("RAPID_SEED=%d", seed)
			play(t, plan.Interval, steps)
		})
	}
}

func (p Plan) drawRound(random *rand.Rand) []string {
	shuffle := func(sorts []string) {
		random.Shuffle(len(sorts), func(i, j int) { sorts[i], sorts[j] = sorts[j], sorts[i] })
	}
	others := slices.DeleteFunc(CommonSorts(), func(sort string) bool { return slices.Contains(p.Always, sort) })
	shuffle(others)
	sorts := slices.Concat(p.Always, others[:p.Others])
	shuffle(sorts)
	return sorts
}

// play logs each step, so a failure shows the script up to there.
func play(t *testing.T, interval time.Duration, steps []step) {
	tw := &twins{t: t, interval: interval, kernel: newNetwork(t, "kernel", interval), sockets: newNetwork(t, "sockets", interval)}
	up := tw.settle(nil)
	for i, s := range steps {
		t.Logf("step %d, with %d ends Up: %v", i+1, up, s)
		tw.kernel.take(s)
		tw.sockets.take(s)
		up = tw.settle(s.inForce)
	}
}

func numberFrom(t *testing.T, variable, otherwise string) uint64 {
	t.Helper()
	n, err := strconv.ParseUint(cmp.Or(os.Getenv(variable), otherwise), 10, 64)
	if err != nil {
		t.Fatalf("set %s to a whole number: %v", variable, err)
	}
	return n
}
