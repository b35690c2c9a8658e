// Package trust keeps a controller up to date on who may be trusted: the cluster's users and
// revocations, and after a restore what the agents know to have been revoked since the backup.
package trust

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/internal/host/statedir"
	"github.com/pathpulse/pathpulse/internal/nats/access"
	"github.com/pathpulse/pathpulse/internal/nats/streams"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
)

// Config configures a Keeper.
type Config struct {
	StateDir string
	// Identity is nil without TLS.
	Identity *pki.Identity
	// Replica is the state directory's copy of the users and revocations.
	Replica *access.Replica
	// Cluster is how commands that run beside this controller reach the store.
	Cluster access.Cluster
	Hub     Hub
	// Agents returns the address of each node's agent.
	Agents func() map[string]string
	// Report is given all faults of the topic UnknownRevocations.
	Report func(selfcheck.Topic, []selfcheck.Fault)
	Log    *slog.Logger
}

// Hub is the NATS connection, over which controller and agents exchange revocation lists.
type Hub interface {
	Addr() string
	Store() jetstream.JetStream
	// RecallLists asks the agents for their lists.
	RecallLists()
	// ListsAsked reports whether an agent is waiting for ours, and ReleaseLists lets it have them.
	ListsAsked() bool
	ReleaseLists()
}

// Keeper is safe for concurrent use once Join has returned.
type Keeper struct {
	config Config
	// restoredAt is set from a restore until an agent has told what was revoked since the backup.
	restoredAt atomic.Pointer[time.Time]
}

// New returns a Keeper that has yet to join the cluster.
func New(c Config) *Keeper { return &Keeper{config: c} }

// Join takes up the cluster's users and revocations. It comes before any client is served,
// and before any router is configured.
func (k *Keeper) Join(ctx context.Context) error {
	c := k.config
	if err := c.Replica.Join(ctx, c.Hub.Store(), c.Cluster.NATS != ""); err != nil {
		return err
	}
	if err := k.CheckEligible(); err != nil {
		return err
	}
	if err := statedir.Upgrade(c.StateDir); err != nil {
		return err
	}
	if err := c.Cluster.Save(c.StateDir); err != nil {
		return fmt.Errorf("state directory: %w", err)
	}
	if statedir.JustRestored(c.StateDir) {
		if err := k.recallRevocations(ctx); err != nil {
			return err
		}
	}
	c.Replica.Listen()
	return nil
}

// Run keeps the users and revocations up to date, here and on the agents, until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	var running sync.WaitGroup
	running.Go(func() { k.config.Replica.Run(ctx) })
	running.Go(func() { k.releaseLists(ctx) })
	running.Wait()
}

// CatchUp returns once all the users and revocations that are stored are in force. It fails
// if one of them is this controller's own, so that no commit or term follows.
func (k *Keeper) CatchUp(ctx context.Context) error {
	err := streams.Persist(ctx, streams.Patience, k.config.Replica.CatchUp)
	if revoked := k.CheckEligible(); revoked != nil {
		return fmt.Errorf("%w: %w", datastore.ErrUnavailable, revoked)
	}
	if streams.Passing(err) {
		return fmt.Errorf("%w: NATS is out of reach or has no quorum (%v)", datastore.ErrUnavailable, err) //nolint:errorlint // Our deadline is not the caller's.
	}
	return err
}

// CheckEligible fails while our own certificate is revoked. No agent would take config
// from us, so we must leave the lease to the others. A controller that is alone is always
// eligible: it has nobody to make way for, and its webhooks must hear that it is revoked.
func (k *Keeper) CheckEligible() error {
	if !k.config.Replica.Shared() {
		return nil
	}
	return access.CheckStanding(k.config.Identity)
}

// AbortStartIfRevoked returns a context that ends if a controller of a cluster learns of its
// revocation before started is called. It would else wait for a NATS that it has left.
func AbortStartIfRevoked(ctx context.Context, id *pki.Identity, clustered bool) (_ context.Context, started func()) {
	if id == nil || !clustered {
		return ctx, func() {}
	}
	standing, stop := id.UntilRevoked(ctx)
	ctx, abort := context.WithCancelCause(ctx)
	disarm := context.AfterFunc(standing, func() { abort(access.CheckStanding(id)) })
	return ctx, func() {
		disarm()
		stop()
	}
}
