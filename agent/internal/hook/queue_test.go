package hook

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

// bench is a queue in virtual time, with a hold-down of 5 s and a timeout of 10 s. A
// run takes a second, but one for a session named "hang..." never ends by itself.
type bench struct {
	*Queue
	t    *testing.T
	stop func()
	log  strings.Builder

	runsMu sync.Mutex
	runs   []string
}

func onBench(t *testing.T, concurrency int, test func(*bench)) {
	synctest.Test(t, func(t *testing.T) {
		b, start := &bench{t: t}, time.Now()
		b.Queue = NewQueue(Config{
			HoldDown: 5 * time.Second, Timeout: 10 * time.Second, Concurrency: concurrency, Log: slog.New(slog.NewTextHandler(&b.log, nil)),
			Run: func(ctx context.Context, e Event) error {
				b.runsMu.Lock()
				b.runs = append(b.runs, fmt.Sprintf("%v %s %s>%s x%d", time.Since(start), e.Session.Name, e.Previous, e.State, e.Changes))
				b.runsMu.Unlock()
				if strings.HasPrefix(e.Session.Name, "hang") {
					<-ctx.Done()
					return ctx.Err()
				}
				time.Sleep(time.Second)
				return nil
			},
		})
		ctx, cancel := context.WithCancel(t.Context())
		wait := b.Start(ctx)
		b.stop = func() {
			cancel()
			b.Observe(nil, &bus.Session{Name: "a", State: bus.AdminDown}) // A farewell, which must get no run.
			wait()
		}
		defer b.stop()
		test(b)
	})
}

func (b *bench) change(name string, states ...bus.State) {
	for _, state := range states {
		switch s := (&bus.Session{Name: name, State: state}); state {
		case removed:
			b.Observe(s, nil)
		case "starting":
			b.Observe(nil, &bus.Session{Name: name, State: bus.Down, Reason: bus.Starting})
		default:
			b.Observe(nil, s)
		}
		synctest.Wait()
	}
}

// want wants these runs, and no others, in the next minute.
func (b *bench) want(runs ...string) {
	b.t.Helper()
	time.Sleep(time.Minute)
	synctest.Wait()
	b.runsMu.Lock()
	defer b.runsMu.Unlock()
	if !slices.Equal(b.runs, runs) {
		b.t.Errorf("got  %q\nwant %q", b.runs, runs)
	}
	b.runs = nil
}

func TestFirstChangeRunsAtOnceAndTheRestBecomeOneRunAfterTheHoldDown(t *testing.T) {
	onBench(t, 4, func(b *bench) {
		b.change("a", bus.Up, bus.Down, bus.Up)
		time.Sleep(3 * time.Second)
		b.change("a", bus.Down)
		b.change("b", bus.Down)
		b.want("0s a >up x1", "3s b >down x1", "6s a up>down x3")
		b.change("a", bus.Up, bus.Down, bus.Up)
		b.want("1m3s a down>up x1", "1m9s a up>up x2")
	})
}

func TestStartingAndInitAreNoChanges(t *testing.T) {
	onBench(t, 4, func(b *bench) {
		b.change("a", "starting", bus.Up, bus.Up)
		b.change("b", "starting", bus.Down, bus.Init, bus.Down)
		b.change("c", "starting", removed)
		b.want("0s a >up x1", "0s b >down x1")
	})
}

func TestRemovalKeepsItsOrderWithASuccessor(t *testing.T) {
	onBench(t, 4, func(b *bench) {
		b.change("a", bus.AdminDown, removed)
		time.Sleep(6500 * time.Millisecond)
		b.change("a", "starting", bus.Up)
		b.want("0s a >admin-down x1", "6s a admin-down>removed x1", "12s a removed>up x1")
		b.change("a", removed)
		b.want("1m6.5s a up>removed x1")
		if len(b.sessions) != 0 {
			b.t.Errorf("%d sessions are remembered", len(b.sessions))
		}
	})
}

func TestHungRunsHoldTheirPlacesUntilTheTimeout(t *testing.T) {
	onBench(t, 2, func(b *bench) {
		b.change("hang1", bus.Down)
		time.Sleep(3 * time.Second)
		b.change("hang2", bus.Down)
		b.change("a", bus.Down)
		b.change("b", bus.Down)
		b.change("a", bus.Up)
		b.want("0s hang1 >down x1", "3s hang2 >down x1", "10s a >up x2", "11s b >down x1")
		if b.stop(); strings.Count(b.log.String(), "the hook failed") != 2 {
			b.t.Errorf("the log is %s", &b.log)
		}
	})
}

func TestStormNeitherGrowsTheQueueNorLosesALastState(t *testing.T) {
	onBench(t, 1, func(b *bench) {
		b.change("hang", bus.Down)
		for i := range 1000 {
			b.change("a", bus.Up, bus.Down)
			b.change(strconv.Itoa(i), bus.Up, removed)
		}
		synctest.Wait()
		b.mu.Lock()
		if b.waiting.Len() != 1 || len(b.sessions) != 2 {
			b.t.Errorf("%d of %d sessions are waiting", b.waiting.Len(), len(b.sessions))
		}
		b.mu.Unlock()
		b.want("0s hang >down x1", "10s a >down x2000")
	})
}

func TestStoppingLiftsTheHoldDownAndEndsWithinTheTimeout(t *testing.T) {
	onBench(t, 1, func(b *bench) {
		b.change("a", bus.Up, bus.Down)
		time.Sleep(2 * time.Second)
		b.stop()
		b.want("0s a >up x1", "2s a up>down x1")
	})
	onBench(t, 1, func(b *bench) {
		b.change("a", bus.Up)
		b.change("hang", bus.Up)
		b.change("b", bus.Up)
		start := time.Now()
		if b.stop(); time.Since(start) != 10*time.Second || !strings.Contains(b.log.String(), "left=1") {
			b.t.Errorf("it took %v, and logged %s", time.Since(start), &b.log)
		}
	})
}
