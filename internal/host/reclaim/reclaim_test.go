package reclaim

import (
	"runtime"
	"runtime/metrics"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

const megabyte = 1 << 20

// program has 120 MB live, so 10 MB are worth a collection, and 30 s of rest follow one.
type program struct {
	allocated atomic.Uint64
	releases  atomic.Int64
}

func (p *program) work(seconds int, perSecond uint64) {
	for range seconds {
		p.allocated.Add(perSecond)
		time.Sleep(time.Second)
		synctest.Wait()
	}
}

func TestWhenMemoryIsReleased(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var p program
		go run(t.Context(), func() heap { return heap{p.allocated.Load(), 120 * megabyte} }, func() { p.releases.Add(1) })
		for _, step := range []struct {
			name      string
			seconds   int
			perSecond uint64
			releases  int64
		}{
			{"idle", 600, 0, 0},
			{"in a burst", 60, 50 * megabyte, 0},
			{"after it", 4, 0, 1},
			{"in another", 2, 50 * megabyte, 0},
			{"resting", 20, 0, 0},
			{"rested", 20, 0, 1},
			{"a trickle", 90, megabyte / 10, 0},
			{"that adds up", 20, megabyte / 10, 1},
		} {
			if p.work(step.seconds, step.perSecond); p.releases.Swap(0) != step.releases {
				t.Errorf("%s: want %d releases", step.name, step.releases)
			}
		}
	})
}

func TestReleaseFreesWhatWasPooled(t *testing.T) {
	resident := func() uint64 {
		samples := []metrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
		metrics.Read(samples)
		return samples[0].Value.Uint64() - samples[1].Value.Uint64()
	}
	var pool sync.Pool
	allocated := readHeap().allocated
	pool.Put(new([64 * megabyte]byte))
	if grown := readHeap().allocated - allocated; grown < 64*megabyte {
		t.Errorf("%d bytes are seen to be allocated", grown)
	}
	if release(); resident() > 32*megabyte {
		t.Errorf("%d bytes are still held", resident())
	}
	runtime.KeepAlive(&pool)
}
