// Package reclaim gives the memory of past work back to the operating system.
//
// The runtime keeps about twice the live heap, and more after a burst until its next
// collections, which in a quiet program are minutes apart. A collection concerns the whole
// process, so this is for a main program to run, and not for a library.
package reclaim

import (
	"context"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
	"time"
)

const (
	period = 2 * time.Second
	// Garbage is worth a collection from leastGarbage bytes, and one part in
	// garbageShare of the live heap.
	leastGarbage = 2 << 20
	garbageShare = 12
	// restPerMB, for each megabyte that is live, keeps them to about 1% of a core.
	restPerMB = 250 * time.Millisecond
)

// heap is the runtime's figures, in bytes.
type heap struct {
	// allocated is all that ever was, and live what the last collection kept.
	allocated, live uint64
}

func readHeap() heap {
	samples := []metrics.Sample{{Name: "/gc/heap/allocs:bytes"}, {Name: "/gc/heap/live:bytes"}}
	metrics.Read(samples)
	return heap{samples[0].Value.Uint64(), samples[1].Value.Uint64()}
}

func release() {
	runtime.GC() // What is in a sync.Pool outlasts one collection.
	debug.FreeOSMemory()
}

// Run collects the garbage and frees its pages whenever there is enough of it and the
// program has become quiet, until ctx ends. It also acts on Held.
func Run(ctx context.Context) {
	go pace(ctx)
	run(ctx, readHeap, release)
}

func run(ctx context.Context, read func() heap, release func()) {
	ticker := time.NewTicker(period)
	defer ticker.Stop()
	var last, released heap
	var rested time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		now := read()
		enough := max(now.live/garbageShare, leastGarbage)
		quiet := now.allocated-last.allocated < enough/2
		if last = now; quiet && now.allocated-released.allocated >= enough && !time.Now().Before(rested) {
			release()
			released = read()
			rested = time.Now().Add(time.Duration(released.live>>20) * restPerMB)
		}
	}
}
