package leadership

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// candidate is a controller whose lease the test grants and takes away. It logs what it does.
type candidate struct {
	t           *testing.T
	grant, take chan struct{}
	revoked     atomic.Bool
	cannotBegin atomic.Bool
	stop        func()

	mu    sync.Mutex
	steps []string
}

// windDown is how long the candidate takes to stop standing by or leading.
const windDown = 100 * time.Millisecond

func runCandidate(t *testing.T) *candidate {
	c := &candidate{t: t, grant: make(chan struct{}), take: make(chan struct{})}
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		Run(ctx, Config{Lease: c, CheckEligible: c.checkEligible, StandBy: c.standBy, Lead: c.lead, Log: slog.New(slog.DiscardHandler)})
	})
	c.stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(c.stop)
	c.expect(0, "stand by")
	return c
}

func (c *candidate) note(step string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.steps = append(c.steps, step)
}

// expect lets some time pass, and checks the steps since its last call.
func (c *candidate) expect(within time.Duration, want ...string) {
	c.t.Helper()
	time.Sleep(within)
	synctest.Wait()
	c.mu.Lock()
	defer c.mu.Unlock()
	if !slices.Equal(c.steps, want) {
		c.t.Errorf("got the steps %q, want %q", c.steps, want)
	}
	c.steps = nil
}

func (c *candidate) elect() {
	c.t.Helper()
	c.grant <- struct{}{}
	c.expect(windDown, "stop standing by", "lead")
}

func (c *candidate) Acquire(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-c.grant:
		return nil
	}
}

func (c *candidate) Keep(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-c.take:
		return errors.New("taken")
	}
}

func (c *candidate) Release(ctx context.Context) {
	if ctx.Err() == nil { // Else the store would not be reached.
		c.note("release")
	}
}

func (c *candidate) checkEligible() error {
	if c.revoked.Load() {
		return errors.New("revoked")
	}
	return nil
}

func (c *candidate) standBy(ctx context.Context) {
	c.note("stand by")
	<-ctx.Done()
	time.Sleep(windDown)
	c.note("stop standing by")
}

func (c *candidate) lead(ctx context.Context) error {
	if c.cannotBegin.Load() {
		return errors.New("the store is damaged")
	}
	c.note("lead")
	<-ctx.Done()
	time.Sleep(windDown)
	c.note("stop leading")
	return nil
}

func TestALeaderThatLosesTheLeaseStopsAndThenStandsByAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := runCandidate(t)
		c.elect()
		c.expect(time.Hour)
		c.take <- struct{}{}
		c.expect(windDown, "stop leading", "release")
		c.expect(pauseAfterTerm, "stand by")
		c.elect()
	})
}

func TestALeaderThatShutsDownReleasesTheLeaseLast(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := runCandidate(t)
		c.elect()
		c.stop()
		c.expect(0, "stop leading", "release")
	})
}

func TestARevokedLeaderStaysOutUntilItIsEnrolledAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := runCandidate(t)
		c.elect()
		c.revoked.Store(true)
		c.expect(eligibleInterval+windDown, "stop leading", "release")
		c.expect(time.Hour)
		c.revoked.Store(false)
		c.expect(eligibleInterval, "stand by")
	})
}

func TestATermThatCannotBeginGivesTheOthersTheFirstTry(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := runCandidate(t)
		c.cannotBegin.Store(true)
		c.grant <- struct{}{}
		c.expect(windDown, "stop standing by", "release")
		c.expect(pauseAfterTerm - time.Millisecond)
		c.expect(time.Millisecond, "stand by")
	})
}
