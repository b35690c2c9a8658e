package lease

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

type memory struct {
	mu      sync.Mutex
	record  Record
	version uint64
}

// line is one controller's way to the memory.
type line struct {
	*memory
	// cut loses requests, and deaf only their answers.
	cut, deaf atomic.Bool
}

func (l *line) Load(ctx context.Context) (Record, uint64, error) {
	if l.cut.Load() || l.deaf.Load() {
		<-ctx.Done()
		return Record{}, 0, ctx.Err()
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.record, l.version, nil
}

func (l *line) Swap(ctx context.Context, r Record, old uint64) (version uint64, err error) {
	l.mu.Lock()
	if !l.cut.Load() && old == l.version {
		l.version++
		l.record, version = r, l.version
	}
	if l.mu.Unlock(); l.cut.Load() || l.deaf.Load() {
		<-ctx.Done()
		return 0, ctx.Err()
	}
	return version, nil
}

type contender struct {
	*Lease
	*line
	stop context.CancelFunc
}

func contend(t *testing.T, n int) (all []contender) {
	m := new(memory)
	for range n {
		ctx, stop := context.WithCancel(t.Context())
		c := contender{line: &line{memory: m}, stop: stop}
		c.Lease = New(c.line, false, slog.New(slog.DiscardHandler))
		go func() {
			for c.Acquire(ctx) == nil {
				_ = c.Keep(ctx) // Held shows it.
				if c.Release(context.WithoutCancel(ctx)); ctx.Err() != nil {
					return
				}
			}
		}()
		time.Sleep(renewal / 7)
		all = append(all, c)
	}
	t.Cleanup(func() { time.Sleep(time.Minute) })
	return all
}

func TestAHolderThatIsCutOffGivesUpBeforeAnotherTakesOver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		all := contend(t, 2)
		first, second := all[0], all[1]
		if time.Sleep(time.Minute); !first.Held() || !first.Steady() || second.Held() {
			t.Fatal("the first did not keep the lease")
		}
		first.cut.Store(true)
		if time.Sleep(contactGap); first.Steady() {
			t.Error("it trusts its hearing")
		}
		if time.Sleep(validity - contactGap); first.Held() || second.Held() {
			t.Error("there is no gap between the two")
		}
		if time.Sleep(takeover - validity + 2*renewal); !second.Held() || !second.Steady() || second.ID() <= first.ID() {
			t.Errorf("the second has term %d after %d", second.ID(), first.ID())
		}
		first.cut.Store(false)
		if err := first.Outbid(t.Context(), second.ID()); !errors.Is(err, errLapsed) {
			t.Errorf("the deposed one outbid its successor: %v", err)
		}
		if err := second.Outbid(t.Context(), 70); err != nil || second.ID() != 71 {
			t.Errorf("the holder has term %d, %v", second.ID(), err)
		}
		time.Sleep(time.Minute)
		second.stop()
		if time.Sleep(2 * renewal); !first.Held() || first.ID() != 72 {
			t.Errorf("after a release the first has term %d", first.ID())
		}
	})
}

func TestALostAnswerDoesNotEndATerm(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := contend(t, 2)[0]
		c.deaf.Store(true)
		time.Sleep(renewal)
		c.deaf.Store(false)
		if time.Sleep(validity); !c.Held() || c.Steady() || c.ID() != 1 {
			t.Errorf("held %v and steady %v in term %d", c.Held(), c.Steady(), c.ID())
		}
		if time.Sleep(settling); !c.Steady() {
			t.Error("it did not settle")
		}
	})
}

func TestThereAreNeverTwoHoldersAndTermsOnlyRise(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		all, random := contend(t, 3), rand.New(rand.NewPCG(5884, 0))
		var term uint64
		var last *Lease
		changes := 0
		for range 20000 {
			time.Sleep(100 * time.Millisecond)
			synctest.Wait()
			if c := all[random.IntN(len(all))]; random.IntN(20) == 0 {
				c.cut.Store(random.IntN(3) == 0)
				c.deaf.Store(random.IntN(4) == 0)
			}
			holders := 0
			for _, c := range all {
				if !c.Held() {
					continue
				}
				if holders++; holders > 1 || c.ID() < term || c.Lease != last && c.ID() == term {
					t.Fatalf("%d hold it, one in term %d after %d", holders, c.ID(), term)
				}
				if c.Lease != last {
					changes++
				}
				term, last = c.ID(), c.Lease
			}
		}
		if changes < 20 {
			t.Errorf("it changed hands only %d times", changes)
		}
	})
}

func TestTheStoreIsNotLostBeforeItIsFirstAsked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		way := &line{memory: new(memory)}
		way.cut.Store(true)
		l := New(way, false, slog.New(slog.DiscardHandler))
		time.Sleep(time.Minute) // A large intent is being compiled.
		if lost := l.Lost(); lost != 0 {
			t.Errorf("it has been lost for %v", lost)
		}
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		if err := l.Acquire(ctx); err == nil || l.Lost() < time.Minute {
			t.Errorf("after a minute without an answer: %v, and lost for %v", err, l.Lost())
		}
	})
}
