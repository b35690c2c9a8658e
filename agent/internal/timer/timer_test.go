package timer

import (
	"math/rand/v2"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func TestEachTimerRunsOnceAndOnTimeUnlessStopped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var mu sync.Mutex
		q, random, began := NewQueue(&mu), rand.New(rand.NewPCG(1, 2)), time.Now()
		timers := make([]Timer, 20*timersPerTurn) // More than a turn's fall due together.
		due := map[int]time.Duration{}
		for range 4 {
			mu.Lock()
			for range timers {
				i, d := random.IntN(len(timers)), time.Duration(random.IntN(8))*time.Second
				if random.IntN(4) == 0 {
					timers[i].Stop()
					delete(due, i)
					continue
				}
				due[i] = time.Since(began) + d
				timers[i].Set(q, d, func() {
					if want, ok := due[i]; !ok || time.Since(began) != want || timers[i].Running() {
						t.Errorf("timer %d ran at %v; wanted: %v, at %v", i, time.Since(began), ok, want)
					}
					delete(due, i)
				})
			}
			mu.Unlock()
			time.Sleep(1500 * time.Millisecond)
		}
		time.Sleep(time.Minute)
		mu.Lock()
		defer mu.Unlock()
		if len(due) > 0 {
			t.Errorf("%d timers never ran", len(due))
		}
	})
}
