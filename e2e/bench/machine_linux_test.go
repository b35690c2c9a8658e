//go:build bench

package bench

import (
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// busyTime returns a clock that counts the time of all cores that is not idle. The kernel
// only samples the busy times at its ticks, which work on timers can slip between. It
// measures the idle time exactly.
func busyTime(b *testing.B) func() time.Duration {
	idle := func() time.Duration { return time.Duration(sum(b, fieldsAfter(b, "/proc/stat", "cpu "), 3, 4)) * jiffy }
	started, before := time.Now(), idle()
	return func() time.Duration { return time.Since(started)*time.Duration(runtime.NumCPU()) - (idle() - before) }
}

// watchStalls has a real-time thread on each core note how late it is woken. Only the
// kernel or a hypervisor can hold those up. The function returns the longest delay.
func watchStalls(b *testing.B) (stop func() time.Duration) {
	const nap = 10 * time.Millisecond
	var stopped atomic.Bool
	longest := make(chan time.Duration)
	for core := range runtime.NumCPU() {
		go func() {
			runtime.LockOSThread() // The thread ends with the goroutine.
			var on unix.CPUSet
			on.Set(core)
			if err := unix.SchedSetAttr(0, &unix.SchedAttr{Policy: unix.SCHED_FIFO, Priority: 1}, 0); err != nil || unix.SchedSetaffinity(0, &on) != nil {
				b.Log("the machine's stalls include waits for a core")
			}
			var worst time.Duration
			for pause := unix.NsecToTimespec(int64(nap)); !stopped.Load(); {
				began := time.Now()
				_ = unix.Nanosleep(&pause, nil) // A signal only shortens it.
				worst = max(worst, time.Since(began)-nap)
			}
			longest <- worst
		}()
	}
	return func() (worst time.Duration) {
		stopped.Store(true)
		for range runtime.NumCPU() {
			worst = max(worst, <-longest)
		}
		return worst
	}
}
