package controller

import (
	"context"
	"net"

	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
	"github.com/pathpulse/pathpulse/internal/rpc/budget"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
	"github.com/pathpulse/pathpulse/northbound/netconf"
)

var _ datastore.Checker = (*core)(nil)

// Check implements datastore.Checker.
func (c *core) Check(intent *yangtree.Node) error {
	_, err := c.compiler.Plan(intent)
	return err
}

// rollBack undoes a NETCONF commit that the last run left unconfirmed.
func (c *core) rollBack(ctx context.Context, stateDir string) error {
	return datastore.NewCheckpoint(stateDir, schema.Network()).Restore(func(before *yangtree.Node) error {
		c.log.Warn("rolling back a NETCONF commit that was not confirmed before the restart")
		return c.datastore.Edit(ctx, "rollback", []yangtree.Edit{{Op: yangtree.Replace, Value: before}})
	})
}

func (c *core) serveNETCONF(ctx context.Context, l net.Listener, hub *natsbus.Hub, clients *budget.Budget, config Config) error {
	return netconf.Serve(ctx, l, netconf.Config{
		Store: c.datastore, StateDir: config.StateDir, ModuleDir: config.YANGDir, Events: hub, Probe: c.probe, Insecure: config.Insecure,
		Clustered: config.NATS != "", Budget: clients, Log: c.log,
	})
}
