package intent

import (
	"context"
	"fmt"
	"slices"

	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/fleet"
	"github.com/pathpulse/pathpulse/controller/internal/intended"
	"github.com/pathpulse/pathpulse/controller/internal/peers"
	"github.com/pathpulse/pathpulse/controller/internal/reconcile"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
	"github.com/pathpulse/pathpulse/southbound"
)

// Screen implements datastore.Screener. An intent that was in force once can always
// be brought back, or else a rollback could fail.
func (b *Backend) Screen(before, after *yangtree.Node) error {
	err := b.compiler.Screen(before, after)
	if err != nil && b.wasInForce(after) {
		return nil
	}
	return err
}

func (b *Backend) wasInForce(intent *yangtree.Node) bool {
	return slices.ContainsFunc(b.History(), func(r datastore.Revision) bool { return yangtree.Equal(r.After, intent) })
}

// plan refuses a new intent that does not fit the findings. One that was in force once is
// taken, and what does not fit is put on hold.
func (b *Backend) plan(intent *yangtree.Node) (*compile.Change, error) {
	change, err := b.compiler.Plan(intent)
	if err != nil && b.wasInForce(intent) {
		return b.compiler.PlanWith(intent, b.compiler.Topology().Findings)
	}
	return change, err
}

// Check implements datastore.Checker.
func (b *Backend) Check(intent *yangtree.Node) error {
	_, err := b.plan(intent)
	return err
}

// Commit implements datastore.Backend. Nothing is changed before the intent has
// been checked whole and stored.
func (b *Backend) Commit(ctx context.Context, commit datastore.Commit) error {
	if err := b.config.CheckAuthor(ctx); err != nil {
		return err
	}
	change, err := b.plan(commit.After)
	if err != nil {
		return err
	}
	if err := b.stored.Commit(ctx, commit); err != nil {
		return err
	}
	b.config.Log.Info("committed the intent", "revision", b.Revision(), "user", commit.User,
		"paths", change.Paths(), "routers", len(change.Routers))
	b.planned = change
	return nil
}

// Adopt implements datastore.Replica. It follows each commit, ours or another controller's.
func (b *Backend) Adopt(intent *yangtree.Node) error {
	if err := b.apply(intent, b.compiler.Topology().Findings); err != nil {
		return err
	}
	b.commitLog.Update()
	return nil
}

// apply passes a stored intent to the consumers.
func (b *Backend) apply(intent *yangtree.Node, found *intended.Findings) error {
	change := b.planned
	b.planned = nil
	if change == nil {
		var err error
		change, err = b.compiler.PlanWith(intent, found)
		if err != nil {
			return fmt.Errorf("this release refuses the stored intent; correct it with the one that stored it: %v", err) //nolint:errorlint // It is no fault of a commit's.
		}
	}
	b.applied = b.Revision()
	b.consumers.Peers.Update(func(p *peers.Presence) { p.Revision = b.applied })
	b.consumers.Webhooks.Configure(b.stored.Config())
	before := b.compiler.Topology()
	b.passOn(intent, change)
	if names := uncoveredLinks(before, b.compiler.Topology()); len(names) > 0 {
		go b.announceLinks(names)
	}
	return nil
}

// passOn puts a change in force.
func (b *Backend) passOn(intent *yangtree.Node, change *compile.Change) {
	b.compiler.Adopt(change)
	b.consumers.Survey.Follow(intent.Child("network"), b.compiler.Topology(), b.compiler.Holds())
	b.consumers.Monitor.Commit(&change.Change, b.applied)
	b.updateFleet(change, b.applied)
}

func (b *Backend) updateFleet(change *compile.Change, revision uint64) {
	var unmanaged []string
	for node := range change.Nodes {
		if change.Routers[node] == nil {
			unmanaged = append(unmanaged, node)
		}
	}
	changed := make([]fleet.Router, 0, len(change.Routers))
	for node, config := range change.Routers {
		changed = append(changed, fleet.Router{Target: b.targetOf(node), Config: config, Revision: revision})
	}
	b.consumers.Fleet.Update(changed, unmanaged)
}

// targetOf returns where a managed node is configured.
func (b *Backend) targetOf(node string) reconcile.Target {
	if foreign := b.compiler.Foreign(node); foreign.Address != "" {
		return reconcile.Target{Node: node, Agent: foreign.Address, Login: southbound.Login(foreign.Login)}
	}
	return reconcile.Target{Node: node, Agent: b.compiler.Agent(node)}
}
