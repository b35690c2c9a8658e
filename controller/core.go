package controller

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/alerting"
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/monitor"
	"github.com/pathpulse/pathpulse/controller/internal/poll"
	"github.com/pathpulse/pathpulse/controller/internal/reconcile"
	"github.com/pathpulse/pathpulse/controller/internal/store"
	"github.com/pathpulse/pathpulse/controller/internal/webhook"
	"github.com/pathpulse/pathpulse/internal/datastore"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/schema"
	"github.com/pathpulse/pathpulse/internal/yangtree"
	"github.com/pathpulse/pathpulse/southbound"
)

// core ties the parts together, and is the datastore's backend.
type core struct {
	log        *slog.Logger
	identity   *pki.Identity
	datastore  *datastore.Store
	reconciler *reconcile.Reconciler
	poller     *poll.Poller
	recorder   *recorder
	alerts     *alerting.Tree
	fleet      *fleet
	tracer     tracer
	gauge      *floodGauge

	// Only commits use these, and the datastore runs one at a time.
	intent   *store.Intent
	compiler compile.Compiler

	mu      sync.Mutex
	monitor *monitor.Monitor
	input   chan struct{} // the monitor has had some since its last tick
	inputs  atomic.Int64  // and how many
}

// openCore takes up the stored intent and incidents.
func openCore(ctx context.Context, hub *bus.Hub, id *pki.Identity, log *slog.Logger) (*core, error) {
	c := &core{log: log, identity: id, fleet: newFleet(id, log), tracer: newTracer(), gauge: newFloodGauge(), input: make(chan struct{}, 1)}
	var err error
	if c.intent, err = store.OpenIntent(ctx, hub.Store()); err != nil {
		return nil, err
	}
	change, err := c.compiler.Plan(c.intent.Config())
	if err != nil {
		return nil, fmt.Errorf("this release refuses the stored intent; correct it with the one that stored it: %w", err)
	}
	ledger, configured, err := store.OpenNotes[reconcile.Target](ctx, hub.Store(), "routers")
	if err != nil {
		return nil, err
	}

	c.datastore = datastore.New(schema.Network(), c.intent.Config(), c)
	c.alerts = alerting.NewTree(c.datastore.Notify, log)
	var history monitor.Config
	c.recorder, history, err = openRecorder(ctx, hub, c.alerts, webhook.Config{
		Targets: compile.Webhooks(c.intent.Config()), LoopbackOnly: id == nil, Report: c.alerts.SetWebhook,
	}, log)
	if err != nil {
		return nil, err
	}
	history.Notify, history.Watched, history.Trace, history.Log = c.datastore.Notify, c.datastore.Watches, c.tracer.start, log
	c.monitor = monitor.New(history, time.Now())
	c.reconciler = reconcile.New(reconcile.Config{
		Dial: func(t reconcile.Target) (reconcile.Router, error) {
			if t.Foreign() {
				return c.dialForeign(t)
			}
			return southbound.Dial(t.Node, t.Agent, id)
		},
		Ledger: ledger, Report: c.synced, Log: log,
		Flooded: func() bool { return c.gauge.flooded(time.Now()) || hub.Behind() },
	})
	c.poller = c.newPoller()
	c.adopt(change)
	for _, target := range configured {
		c.reconciler.Resume(target)
	}
	return c, nil
}

// State implements datastore.Backend.
func (c *core) State(_ context.Context, path yangtree.Path) (*yangtree.Node, error) {
	return yangtree.Merge(c.monitor.State(path), c.alerts.State()), nil
}

func (c *core) event(e bus.Event, current bool) {
	c.gauge.note(e, time.Now())
	c.tell(func(now time.Time) { c.monitor.Event(e, current, now) })
	if e.Type == bus.Heartbeat {
		c.reconciler.Heard(e.Node, e.BootID, e.ConfigRevision)
	}
}

func (c *core) synced(node string, status reconcile.Status) {
	c.tell(func(now time.Time) { c.monitor.Synced(node, status, now) })
}
