package engine

import (
	"testing"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

// probeCounter is a kernel whose slots all repeat one frame.
type probeCounter struct {
	Kernel
	probes  int
	verdict frame.Obstacle
}

func (k *probeCounter) Repeated(frame.Slot, []byte) []byte { return []byte{0} }

func (k *probeCounter) Witness(*frame.Out, func()) frame.Obstacle {
	k.probes++
	return k.verdict
}

// lookAtMany returns an engine that has offloaded 10,000 sessions, and a function that looks at them
// for a time, as the loop would, and returns the number of checks.
func lookAtMany() (*Engine, *probeCounter, func(time.Duration) int) {
	const sessions = 10_000
	e, k := New(nil, new(drop.Counters)), new(probeCounter)
	e.kernel, e.offloaded, e.now = k, sessions, fsm.Time(time.Hour)
	due := map[fsm.Time][]*Session{}
	for range sessions {
		due[e.now] = append(due[e.now], &Session{spec: new(Spec), offload: offloadState{slots: make([]kernelSlot, 1)}})
	}
	return e, k, func(d time.Duration) int {
		k.probes = 0
		for until := e.now.Add(d); e.now < until; e.now = e.now.Add(tick) {
			e.checks = 0
			for _, s := range due[e.now] {
				e.checkStack(s)
				next := s.offload.check.lookAt.Add(tick-1) / fsm.Time(tick) * fsm.Time(tick)
				due[next] = append(due[next], s)
			}
			delete(due, e.now)
		}
		return k.probes
	}
}

func TestManySessionsAreCheckedSeldomUntilThereIsASignOfTrouble(t *testing.T) {
	e, k, checksIn := lookAtMany()
	if n := checksIn(tick); n != checksPerTurn {
		t.Errorf("%d checks were made at once", n)
	}
	checksIn(2 * time.Second)
	if n := checksIn(time.Minute); n < 50_000 || n > 70_000 {
		t.Errorf("%d checks were made in a quiet minute, and not about a thousand a second", n)
	}

	e.doubtedAt = e.now
	if n := checksIn(1100 * time.Millisecond); n < 10_000 {
		t.Errorf("only %d checks followed a change of the firewall", n)
	}

	k.verdict = frame.SentDifferently
	for failed := 0; failed == 0; {
		failed = checksIn(tick)
	}
	k.verdict = 0
	if n := checksIn(1100 * time.Millisecond); n < 9_900 {
		t.Errorf("only %d checks followed one that failed", n)
	}
}
