// Package limittest lets a test try a limit under a cap on memory and time. It
// measures the whole process, so such a test must not be parallel.
package limittest

import (
	"fmt"
	"io"
	"runtime"
	"testing"
	"time"
)

// MiB is the unit of most caps.
const MiB = 1 << 20

// deadline tells a hang, or work that has run away, from a loaded machine.
const deadline = 3 * time.Minute

// SkipUnderRace skips a test of huge input, which the race detector makes many times slower.
func SkipUnderRace(t testing.TB) {
	t.Helper()
	if raceDetector {
		t.Skip("the input is too large for the race detector")
	}
}

// Within runs f, and fails if it allocates more than most bytes in all. That cap is
// lifted under the race detector, which changes what is allocated.
func Within(t testing.TB, most uint64, f func()) {
	t.Helper()
	// Nothing else can stop f, and a panic shows where it is.
	name := t.Name()
	defer time.AfterFunc(deadline, func() { panic(fmt.Sprintf("%s is not done after %v", name, deadline)) }).Stop()
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	f()
	runtime.ReadMemStats(&after)
	report := t.Logf
	used := after.TotalAlloc - before.TotalAlloc
	if used > most && !raceDetector {
		report = t.Errorf
	}
	report("it allocated %.1f MiB, and may allocate %.1f", float64(used)/MiB, float64(most)/MiB)
}

// Kept returns how many bytes of memory the result of f holds on to.
func Kept(f func() any) int {
	before := live()
	result := f()
	after := live()
	runtime.KeepAlive(result)
	return after - before
}

func live() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC() // Pools are emptied in two steps.
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

// Spaces returns a reader of n spaces, which take no memory.
func Spaces(n int) io.Reader { return io.LimitReader(spaces{}, int64(n)) }

type spaces struct{}

func (spaces) Read(p []byte) (int, error) {
	for filled := copy(p, " "); filled < len(p); {
		filled += copy(p[filled:], p[:filled])
	}
	return len(p), nil
}
