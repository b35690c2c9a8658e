// Package leadership has a controller stand by and lead in turn. What must happen only once in
// a cluster, which is pushing, diagnosing and posting, belongs to a term of the lease.
package leadership

import (
	"context"
	"log/slog"
	"sync"
	"time"
)

const (
	// eligibleInterval is how often a controller checks that it may lead.
	eligibleInterval = 500 * time.Millisecond
	// pauseAfterTerm gives the others the first try after this controller's term has ended.
	pauseAfterTerm = 2 * time.Second
)

// Lease is held by at most one controller of a cluster.
type Lease interface {
	// Acquire waits until the lease is ours, or ctx ends.
	Acquire(ctx context.Context) error
	// Keep renews it until it is lost or ctx ends, and says which.
	Keep(ctx context.Context) error
	Release(ctx context.Context)
}

// Config configures Run.
type Config struct {
	Lease Lease
	// CheckEligible fails while this controller must leave the lease to the others.
	CheckEligible func() error
	// StandBy runs while this controller waits for the lease, until its context ends.
	StandBy func(context.Context)
	// Lead runs one term, until its context ends. It fails if the term cannot begin.
	Lead func(context.Context) error
	Log  *slog.Logger
}

// Run stands by and leads in turn, until ctx ends. The two never overlap, and the lease
// is released only after Lead has returned.
func Run(ctx context.Context, c Config) {
	for c.awaitEligible(ctx) {
		if c.acquire(ctx) != nil {
			continue
		}
		reason := c.lead(ctx)
		c.Lease.Release(context.WithoutCancel(ctx))
		if ctx.Err() != nil {
			return
		}
		c.Log.Warn("no longer in charge", "because", reason)
		select {
		case <-ctx.Done():
			return
		case <-time.After(pauseAfterTerm):
		}
	}
}

// awaitEligible returns true once this controller may lead, or false when ctx ends.
func (c Config) awaitEligible(ctx context.Context) bool {
	if err := c.CheckEligible(); err != nil {
		c.Log.Error("leaving the lease to the other controllers", "because", err)
	}
	for tick := time.Tick(eligibleInterval); c.CheckEligible() != nil; {
		select {
		case <-ctx.Done():
			return false
		case <-tick:
		}
	}
	return ctx.Err() == nil
}

// acquire stands by until the lease is ours, this controller may no longer lead, or ctx ends.
func (c Config) acquire(ctx context.Context) error {
	waiting, stop := context.WithCancel(ctx)
	var standing sync.WaitGroup
	defer standing.Wait()
	defer stop()
	standing.Go(func() { c.StandBy(waiting) })
	standing.Go(func() {
		_ = c.watchEligible(waiting) // awaitEligible says why.
		stop()
	})
	return c.Lease.Acquire(waiting)
}

// lead returns why the term ended.
func (c Config) lead(ctx context.Context) error {
	term, end := context.WithCancelCause(ctx)
	var guards sync.WaitGroup
	defer guards.Wait()
	defer end(nil)
	guards.Go(func() { end(c.Lease.Keep(term)) })
	guards.Go(func() { end(c.watchEligible(term)) })
	if err := c.Lead(term); err != nil {
		return err
	}
	return context.Cause(term)
}

// watchEligible returns once this controller may no longer lead, or ctx ends.
func (c Config) watchEligible(ctx context.Context) error {
	for tick := time.Tick(eligibleInterval); ; {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-tick:
		}
		if err := c.CheckEligible(); err != nil {
			return err
		}
	}
}
