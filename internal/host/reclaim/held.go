package reclaim

import (
	"context"
	"os"
	"runtime"
	"runtime/debug"
	"sync/atomic"
	"time"
)

const (
	// heldStep is the change in held memory that is worth telling the collector.
	heldStep = 8 << 20
	// collectAfter is the least fall in it that is worth a collection.
	collectAfter = 32 << 20
	// The collector lets the heap grow by usualPercent of what is live, and never by less
	// than leastPercent, which costs eight times the work.
	usualPercent, leastPercent = 100, 12
	// heldCost is what a byte that is held takes, with the stacks and the partly empty pages that go with it.
	heldCost = 2
)

var (
	held        atomic.Int64
	heldChanged = make(chan struct{}, 1)
)

// Held notes that n more bytes, or fewer, are held for clients. While Run runs, the
// collector leaves no room for garbage on their account, nor on that of their overhead.
func Held(n int) {
	now := held.Add(int64(n))
	if now/heldStep != (now-int64(n))/heldStep {
		select {
		case heldChanged <- struct{}{}:
		default:
		}
	}
}

// pace keeps the collector's percentage in step with what is held, unless the operator has set it.
func pace(ctx context.Context) {
	if os.Getenv("GOGC") != "" {
		return
	}
	current, mostHeld := usualPercent, int64(0)
	for {
		var again <-chan time.Time // The live heap changes too.
		if held.Load() >= heldStep {
			again = time.After(period)
		}
		select {
		case <-ctx.Done():
			return
		case <-heldChanged:
		case <-again:
		}
		// The heap's goal was set while that memory was live, and garbage would take its place.
		now := held.Load()
		if mostHeld = max(mostHeld, now); mostHeld-now >= max(collectAfter, int64(readHeap().live)/4) {
			runtime.GC()
			mostHeld = now
		}
		if wanted := percentFor(int64(readHeap().live), held.Load()); wanted != current {
			current = wanted
			debug.SetGCPercent(current)
		}
	}
}

func percentFor(live, held int64) int {
	if held < heldStep {
		return usualPercent
	}
	return int(max(leastPercent, usualPercent*(live-heldCost*held)/max(live, 1)))
}
