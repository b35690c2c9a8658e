package controller

import (
	"context"
	"fmt"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/peers"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// quorumNotes has the note that ConfirmLatest writes.
const quorumNotes = "quorum"

// Commit implements datastore.Backend. Nothing is changed before the intent has
// been checked whole and stored.
func (c *core) Commit(ctx context.Context, commit datastore.Commit) error {
	// While it waited for the store, we may have learnt that its author is revoked.
	if err := pki.Recheck(ctx); err != nil {
		return err
	}
	change, err := c.compiler.Plan(commit.After)
	if err != nil {
		return err
	}
	if err := c.intent.Commit(ctx, commit); err != nil {
		return err
	}
	c.log.Info("committed the intent", "revision", c.intent.Revision(), "user", commit.User,
		"lsps", len(change.Paths), "routers", len(change.Routers))
	c.planned = change
	return nil
}

var (
	_ datastore.Historian = (*core)(nil)
	_ datastore.Confirmer = (*core)(nil)
	_ datastore.Replica   = (*core)(nil)
)

// History implements datastore.Historian.
func (c *core) History() []datastore.Revision { return c.intent.History() }

// Fetch implements datastore.Replica. It waits out an election of NATS, but counts that
// from when the store was lost. Else each commit in a queue would wait for one of its own.
func (c *core) Fetch(ctx context.Context) (*yangtree.Node, error) {
	const election, oneTry = 10 * time.Second, time.Second
	if lost := c.lease.Lost(); lost > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, max(election-lost, oneTry))
		defer cancel()
	}
	err := c.intent.CatchUp(ctx)
	if err == nil {
		err = c.catchUpAccess(ctx)
	}
	return c.intent.Config(), err
}

// ConfirmLatest implements datastore.Confirmer. Only a write shows that NATS has a quorum.
func (c *core) ConfirmLatest(ctx context.Context) error {
	if c.quorum == nil {
		return nil
	}
	if err := c.quorum.Put(ctx, "confirmed", time.Now().UTC()); err != nil {
		return fmt.Errorf("%w: NATS takes no write, so this controller's intent may be old (%v)", datastore.ErrUnavailable, err) //nolint:errorlint // Our deadline is not the caller's.
	}
	revision := c.intent.Revision()
	if err := c.intent.CatchUp(ctx); err != nil {
		return err
	}
	if c.intent.Revision() != revision {
		return datastore.ErrOvertaken
	}
	return nil
}

// Adopt implements datastore.Replica.
func (c *core) Adopt(intent *yangtree.Node) (err error) {
	change := c.planned
	if c.planned = nil; change == nil {
		change, err = c.compiler.Plan(intent)
	}
	if err != nil {
		return fmt.Errorf("this release refuses the stored intent; correct it with the one that stored it: %v", err) //nolint:errorlint // It is no fault of a commit's.
	}
	c.adopt(change)
	c.commits.Update()
	return nil
}

// Announce implements datastore.Replica.
func (c *core) Announce(reason string) {
	c.peers.Update(func(p *peers.Presence) { p.Reserved = reason })
}

// Reserved implements datastore.Replica.
func (c *core) Reserved() string { return c.peers.Reserved() }

func (c *core) adopt(change *compile.Change) {
	revision := c.intent.Revision()
	c.peers.Update(func(p *peers.Presence) { p.Revision = revision })
	c.compiler.Adopt(change)
	c.tell(func(now time.Time) { c.monitor.Commit(change, revision, now) })

	c.orders.mu.Lock()
	defer c.orders.mu.Unlock()
	t := c.term.Load()
	if c.orders.hooks = compile.Webhooks(c.intent.Config()); t != nil {
		t.recorder.webhooks.Configure(c.orders.hooks)
	}
	for name := range change.Nodes {
		if change.Routers[name] != nil {
			continue
		}
		if delete(c.orders.routers, name); t != nil {
			t.reconciler.Release(name)
		}
		c.poller.Release(name)
		c.peers.Forget(name)
		c.fleet.set(name, "")
	}
	for name, config := range change.Routers {
		o := order{c.locate(name, config), config, revision}
		if c.orders.routers[name] = o; t != nil {
			t.reconciler.Want(o.target, o.config, o.revision)
		}
		c.peers.Recall(name)
		c.fleet.set(name, c.compiler.Agent(name))
	}
}
