package controller

import (
	"context"
	"fmt"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/commitlog"
	"github.com/pathpulse/pathpulse/internal/host/statedir"
	"github.com/pathpulse/pathpulse/internal/nats/access"
	"github.com/pathpulse/pathpulse/internal/nats/streams"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
)

// standingEvery is how often a controller looks whether it has been revoked, or enrolled again.
const standingEvery = 500 * time.Millisecond

// joinCluster takes up the cluster's users, revocations and record of commits. It comes
// before any client is served, and before any router is configured.
func (c *core) joinCluster(ctx context.Context, replica *access.Replica, config Config) (err error) {
	shared := config.NATS != ""
	c.access = replica
	if err := replica.Join(ctx, c.hub.Store(), shared); err != nil {
		return err
	}
	if err := statedir.Upgrade(config.StateDir); err != nil {
		return err
	}
	if err := (access.Cluster{NATS: config.NATS, TLSDir: config.TLSDir, Insecure: config.Insecure}).Save(config.StateDir); err != nil {
		return fmt.Errorf("state directory: %w", err)
	}
	if statedir.JustRestored(config.StateDir) {
		if err := c.recallRevocations(ctx, config.StateDir); err != nil {
			return err
		}
	}
	replica.Listen()
	c.commits = commitlog.Open(config.StateDir, c.intent.History, c.log)
	if shared {
		return c.commits.Join(ctx, c.hub.Store())
	}
	return nil
}

// catchUpAccess follows each reading of the intent. So a revocation that came before a commit
// is in force before that commit is made or pushed.
func (c *core) catchUpAccess(ctx context.Context) error {
	err := streams.Persist(ctx, streams.Patience, c.access.CatchUp)
	if streams.Passing(err) {
		return fmt.Errorf("%w: NATS is out of reach or has no quorum (%v)", datastore.ErrUnavailable, err) //nolint:errorlint // Our deadline is not the caller's.
	}
	return err
}

// awaitStanding returns once our own certificate is not revoked, or else false when ctx ends.
// No agent would take config from us meanwhile, so we must leave the lease to the others.
func (c *core) awaitStanding(ctx context.Context) bool {
	for tick := time.Tick(standingEvery); c.revoked() != nil; {
		select {
		case <-ctx.Done():
			return false
		case <-tick:
		}
	}
	return true
}

// keepStanding returns when our own certificate is revoked, or ctx ends.
func (c *core) keepStanding(ctx context.Context) error {
	for tick := time.Tick(standingEvery); ; {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-tick:
		}
		if err := c.revoked(); err != nil {
			return err
		}
	}
}

// revoked is nil for a controller that is alone, which has nobody to make way for, and
// whose webhooks must still hear that the agents are gone.
func (c *core) revoked() error {
	if c.identity == nil || !c.access.Shared() {
		return nil
	}
	return c.identity.CheckRevoked(c.identity.Own().Leaf())
}
