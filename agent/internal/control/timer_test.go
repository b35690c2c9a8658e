package control

import (
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"
)

func TestEachTimerRunsOnceAndOnTimeUnlessStopped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, random, began := New(Options{Host: new(host)}), rand.New(rand.NewPCG(1, 2)), time.Now()
		timers := make([]timer, 20*timersPerTurn) // More than a turn's fall due together.
		due := map[int]time.Duration{}
		for range 4 {
			p.mu.Lock()
			for range timers {
				i, d := random.IntN(len(timers)), time.Duration(random.IntN(8))*time.Second
				if random.IntN(4) == 0 {
					timers[i].stop()
					delete(due, i)
					continue
				}
				due[i] = time.Since(began) + d
				timers[i].set(p, d, func() {
					if want, ok := due[i]; !ok || time.Since(began) != want || timers[i].running() {
						t.Errorf("timer %d ran at %v; wanted: %v, at %v", i, time.Since(began), ok, want)
					}
					delete(due, i)
				})
			}
			p.mu.Unlock()
			time.Sleep(1500 * ms)
		}
		time.Sleep(time.Minute)
		p.mu.Lock()
		defer p.mu.Unlock()
		if len(due) > 0 {
			t.Errorf("%d timers never ran", len(due))
		}
	})
}
