package agent

import (
	"context"
	"net"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
	"github.com/pathpulse/pathpulse/northbound/netconf"
)

var _ datastore.Checker = (*router)(nil)

// Check implements datastore.Checker.
func (r *router) Check(root *yangtree.Node) error {
	trial := r.translator // The translator remembers what it was last given.
	_, err := trial.Config(root)
	return err
}

// rollBack undoes a NETCONF commit that the last run left unconfirmed.
func rollBack(c Config, journal *datastore.Journal, audit *datastore.Audit) error {
	return datastore.NewCheckpoint(c.StateDir, schema.Router()).Restore(func(before *yangtree.Node) error {
		c.Log.Warn("rolling back a NETCONF commit that was not confirmed before the restart")
		changes := yangtree.Diff(journal.Config(), before)
		return audit.Record("rollback", changes, func() error { return journal.Write(before, journal.Origin()) })
	})
}

// serveNETCONF has nothing to do without a listener.
func (r *router) serveNETCONF(ctx context.Context, l net.Listener, c Config) error {
	if l == nil {
		return nil
	}
	return netconf.Serve(ctx, l, netconf.Config{
		Store: r.store, StateDir: c.StateDir, ModuleDir: c.YANGDir, Events: &r.feed, Probe: r.probe, Insecure: c.Insecure, Budget: r.clients, Log: c.Log,
	})
}
