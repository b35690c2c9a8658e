package intent

import (
	"context"
	"fmt"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/controller/internal/peers"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	// catchUpInterval finds the commits that no controller announced.
	catchUpInterval = 2 * time.Second
	// A Fetch waits until the store has been lost for natsElection, but at least for shortestFetch.
	natsElection  = 10 * time.Second
	shortestFetch = time.Second
)

// Run applies the other controllers' commits, and keeps the record of commits whole,
// until ctx ends.
func (b *Backend) Run(ctx context.Context) {
	var running sync.WaitGroup
	running.Go(func() { b.commitLog.Run(ctx) })
	running.Go(func() { b.follow(ctx) })
	running.Wait()
}

func (b *Backend) follow(ctx context.Context) {
	complain := rate.Sometimes{Interval: time.Minute}
	for tick := time.Tick(catchUpInterval); ; {
		select {
		case <-ctx.Done():
			return
		case <-tick:
		case <-b.behind:
		}
		// A commit of our own waits for this, so it must not wait for NATS.
		try, cancel := context.WithTimeout(ctx, catchUpInterval)
		err := b.CatchUp(try)
		cancel()
		if err != nil && ctx.Err() == nil {
			complain.Do(func() { b.config.Log.Warn("cannot follow the intent", "error", err) })
		}
	}
}

// CatchUp returns once all stored commits are applied.
func (b *Backend) CatchUp(ctx context.Context) error { return b.datastore.CatchUp(ctx) }

// CatchUpSoon has Run look for new commits now. It does not block.
func (b *Backend) CatchUpSoon() {
	select {
	case b.behind <- struct{}{}:
	default:
	}
}

// Fetch implements datastore.Replica. It waits out an election of NATS, but counts that
// from when the store was lost. Else each commit in a queue would wait for one of its own.
func (b *Backend) Fetch(ctx context.Context) (*yangtree.Node, error) {
	if err := b.config.CheckEligible(); err != nil {
		return nil, fmt.Errorf("%w: %w", datastore.ErrUnavailable, err)
	}
	if lost := b.config.StoreLost(); lost > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, max(natsElection-lost, shortestFetch))
		defer cancel()
	}
	err := b.stored.CatchUp(ctx)
	if err == nil {
		err = b.config.CatchUpAccess(ctx)
	}
	return b.stored.Config(), err
}

// ConfirmLatest implements datastore.Confirmer. Only a write shows that NATS has a quorum.
func (b *Backend) ConfirmLatest(ctx context.Context) error {
	if b.quorum == nil {
		return nil
	}
	if err := b.quorum.Put(ctx, "confirmed", time.Now().UTC()); err != nil {
		return fmt.Errorf("%w: NATS takes no write, so this controller's intent may be old (%v)", datastore.ErrUnavailable, err) //nolint:errorlint // Our deadline is not the caller's.
	}
	revision := b.Revision()
	if err := b.stored.CatchUp(ctx); err != nil {
		return err
	}
	if b.Revision() != revision {
		return datastore.ErrOvertaken
	}
	return nil
}

// Announce implements datastore.Replica.
func (b *Backend) Announce(reason string) {
	b.consumers.Peers.Update(func(p *peers.Presence) { p.Reserved = reason })
}

// Reserved implements datastore.Replica.
func (b *Backend) Reserved() string { return b.consumers.Peers.Reserved() }
