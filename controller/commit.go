package controller

import (
	"context"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/internal/datastore"
)

// Commit implements datastore.Backend. Nothing is changed before the intent has
// been checked whole and stored.
func (c *core) Commit(ctx context.Context, commit datastore.Commit) error {
	change, err := c.compiler.Plan(commit.After)
	if err != nil {
		return err
	}
	if err := c.intent.Commit(ctx, commit); err != nil {
		return err
	}
	c.log.Info("committed the intent", "revision", c.intent.Revision(), "user", commit.User,
		"lsps", len(change.Paths), "routers", len(change.Routers))
	c.recorder.webhooks.Configure(compile.Webhooks(commit.After))
	c.adopt(change)
	return nil
}

var _ datastore.Historian = (*core)(nil)

// History implements datastore.Historian.
func (c *core) History() []datastore.Revision { return c.intent.History() }

func (c *core) adopt(change *compile.Change) {
	revision := c.intent.Revision()
	c.compiler.Adopt(change)
	c.tell(func(now time.Time) { c.monitor.Commit(change, revision, now) })
	for name := range change.Nodes {
		if change.Routers[name] == nil {
			c.reconciler.Release(name)
			c.poller.Release(name)
			c.fleet.set(name, "")
		}
	}
	for name, config := range change.Routers {
		c.manage(name, config, revision)
		c.fleet.set(name, c.compiler.Agent(name))
	}
}
