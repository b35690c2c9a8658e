package controller

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/correlate"
	"github.com/pathpulse/pathpulse/controller/internal/peers"
	"github.com/pathpulse/pathpulse/controller/internal/reconcile"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/controller/internal/store"
	"github.com/pathpulse/pathpulse/controller/internal/webhook"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
	"github.com/pathpulse/pathpulse/southbound"
)

// failedTermPause gives the others the first try after this controller could not take over.
const failedTermPause = 2 * time.Second

// term has the parts that only the controller in charge runs.
type term struct {
	reconciler *reconcile.Reconciler
	recorder   *recorder
	findRivals func() []selfcheck.Fault
}

// orders are what the intent asks of the controller in charge. Each keeps them, to be ready.
type orders struct {
	mu      sync.Mutex
	routers map[string]order
	hooks   map[string]webhook.Target
}

type order struct {
	target   reconcile.Target
	config   *yangtree.Node
	revision uint64
}

// govern stands by and leads in turn, until ctx ends.
func (c *core) govern(ctx context.Context) {
	for c.awaitStanding(ctx) && c.standBy(ctx) == nil {
		err := c.lead(ctx)
		c.lease.Release(context.WithoutCancel(ctx))
		if ctx.Err() != nil {
			return
		}
		c.log.Warn("no longer in charge", "because", err)
		select {
		case <-ctx.Done():
		case <-time.After(failedTermPause):
		}
	}
}

// lead returns why the term ended.
func (c *core) lead(ctx context.Context) error {
	inCharge, end := context.WithCancelCause(ctx)
	var keeping sync.WaitGroup
	defer keeping.Wait()
	defer end(nil)
	keeping.Go(func() { end(c.lease.Keep(inCharge)) })
	keeping.Go(func() { end(c.keepStanding(inCharge)) })

	t, err := c.beginTerm(inCharge)
	if err != nil {
		return err
	}
	c.log.Info("in charge of the routers", "term", c.lease.ID(), "id", t.reconciler.ID())
	// The monitor stops first, so that the recorder has all that was ever shown.
	diagnosing, stop := context.WithCancel(context.WithoutCancel(ctx))
	context.AfterFunc(inCharge, func() {
		c.tell(func(time.Time) { c.monitor.StandBy() })
		stop()
	})
	keeping.Go(func() { c.takeIn(inCharge, t.recorder) })
	keeping.Go(func() { c.replayMissed(inCharge, t.recorder) })
	keeping.Go(func() { c.followFaults(inCharge, selfcheck.Webhook, t.recorder.webhooks.Faults) })
	keeping.Go(func() { c.followFaults(inCharge, selfcheck.RivalController, t.findRivals) })
	t.recorder.run(diagnosing)
	c.endTerm(t)
	return context.Cause(inCharge)
}

// beginTerm takes up what the last controller in charge stored.
func (c *core) beginTerm(ctx context.Context) (*term, error) {
	if err := c.datastore.CatchUp(ctx); err != nil {
		return nil, err
	}
	ledger, configured, err := store.OpenNotes[reconcile.Target](ctx, c.hub.Store(), routerNotes)
	if err != nil {
		return nil, err
	}
	r, past, err := openRecorder(ctx, c.hub, c.alerts, c.unstored, c.lease.Held, c.log)
	if err != nil {
		return nil, err
	}
	c.peers.Update(func(p *peers.Presence) { p.Role = peers.Leader })

	c.orders.mu.Lock()
	defer c.orders.mu.Unlock()
	past.hooks.Targets, past.hooks.LoopbackOnly, past.hooks.Report = c.orders.hooks, c.identity == nil, c.alerts.SetWebhook
	past.hooks.Removed = removedWebhooks(c.intent.History())
	r.webhooks = webhook.New(past.hooks)
	c.reportFaults(selfcheck.Webhook, r.webhooks.Faults()) // In place of those of an earlier term.
	t := &term{recorder: r, reconciler: reconcile.New(reconcile.Config{
		Dial: c.dial, Ledger: ledger, InCharge: c.lease.Held, Log: c.log,
		Report:  func(node string, s reconcile.Status) { c.synced(node, s); c.peers.Report(node, s) },
		Flooded: func() bool { return c.gauge.flooded(time.Now()) || c.hub.Behind() },
	})}
	t.findRivals = c.rivalFinder(t.reconciler, past.incidents)
	c.reportFaults(selfcheck.RivalController, t.findRivals())
	c.term.Store(t)
	c.watch.Miss(time.Now())
	c.tell(func(now time.Time) { c.monitor.Lead(past.prefix, past.incidents, now) })
	for _, foreign := range []bool{false, true} {
		for _, o := range c.orders.routers {
			if o.target.Foreign() == foreign {
				t.reconciler.Want(o.target, o.config, o.revision)
			}
		}
	}
	if len(c.intent.History()) == 0 {
		configured = nil // The intent is lost, and these have not left it.
	}
	for _, target := range configured {
		t.reconciler.Resume(target)
	}
	return t, nil
}

func (c *core) endTerm(t *term) {
	c.orders.mu.Lock()
	c.term.Store(nil)
	hooks := slices.Collect(maps.Keys(c.orders.hooks))
	c.orders.mu.Unlock()
	t.reconciler.Close()
	for _, name := range hooks {
		c.alerts.SetWebhook(name, nil)
	}
	c.peers.Update(func(p *peers.Presence) { p.Role = peers.Standby })
}

func (c *core) dial(t reconcile.Target) (reconcile.Router, error) {
	if t.Foreign() {
		router, err := c.dialForeign(t)
		return unfenced{router, c.lease.Held}, err
	}
	router, err := southbound.Dial(t.Node, t.Agent, c.identity)
	if err == nil {
		router.Arbitrate(c.lease)
		router.Introduce(c.card.name, c.card.port)
	}
	return router, err
}

// unfenced is a router without master arbitration. All that keeps a deposed controller from
// it is a last look at the lease.
type unfenced struct {
	reconcile.Router
	inCharge func() bool
}

func (r unfenced) Push(ctx context.Context, want *yangtree.Node) error {
	if !r.inCharge() {
		return errors.New("this controller is no longer in charge")
	}
	return r.Router.Push(ctx, want)
}

// record is called by the monitor, which diagnoses only during a term.
func (c *core) record(incident correlate.Incident) { c.term.Load().recorder.record(incident) }

func (c *core) revise(incident correlate.Incident) { c.term.Load().recorder.revise(incident) }

func (c *core) forget(id string) {
	c.alerts.RemoveAlarm(id, time.Now())
	if t := c.term.Load(); t != nil {
		t.recorder.forget(id)
	}
}

// heard has the config of a router checked, if it may have changed.
func (c *core) heard(node, bootID string, configRevision uint64) {
	if t := c.term.Load(); t != nil {
		t.reconciler.Heard(node, bootID, configRevision)
	}
}
