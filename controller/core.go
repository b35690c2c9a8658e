package controller

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/alerting"
	"github.com/pathpulse/pathpulse/controller/internal/certwatch"
	"github.com/pathpulse/pathpulse/controller/internal/commitlog"
	"github.com/pathpulse/pathpulse/controller/internal/compile"
	"github.com/pathpulse/pathpulse/controller/internal/lease"
	"github.com/pathpulse/pathpulse/controller/internal/monitor"
	"github.com/pathpulse/pathpulse/controller/internal/peers"
	"github.com/pathpulse/pathpulse/controller/internal/poll"
	"github.com/pathpulse/pathpulse/controller/internal/readout"
	"github.com/pathpulse/pathpulse/controller/internal/reconcile"
	"github.com/pathpulse/pathpulse/controller/internal/replay"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/controller/internal/store"
	"github.com/pathpulse/pathpulse/controller/internal/webhook"
	"github.com/pathpulse/pathpulse/internal/model/schema"
	"github.com/pathpulse/pathpulse/internal/nats/access"
	"github.com/pathpulse/pathpulse/internal/nats/natsbus"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/yangdata/datastore"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// core ties the parts together, and is the datastore's backend.
type core struct {
	log       *slog.Logger
	card      card
	identity  *pki.Identity
	hub       *natsbus.Hub
	datastore *datastore.Store
	poller    *poll.Poller
	alerts    *alerting.Tree
	fleet     *fleet
	tracer    tracer
	gauge     *floodGauge
	readout   *readout.Reader
	unstored  *unstored
	watch     replay.Watch
	health    health
	access    *access.Replica
	// quorum is nil for a controller that is alone.
	quorum  *store.Notes[time.Time]
	commits *commitlog.Log

	certificates *certwatch.Watcher

	lease *lease.Lease
	peers *peers.Group
	// behind says that another controller has committed.
	behind chan struct{}
	// term is nil on standby. It changes under the lock of the orders.
	term   atomic.Pointer[term]
	orders orders

	// Only commits use these, and the datastore runs one at a time.
	intent   *store.Intent
	compiler compile.Compiler
	planned  *compile.Change // from a Commit to its Adopt

	mu      sync.Mutex
	monitor *monitor.Monitor
	input   chan struct{} // the monitor has had some since its last tick
	inputs  atomic.Int64  // and how many
}

// The sets of notes that are kept beside the intent.
const (
	routerNotes   = "routers"
	incidentNotes = "incidents"
	webhookNotes  = "webhooks"
	termNotes     = "starts"
	leaseNotes    = "lease"
)

// openCore takes up the stored intent and incidents, on standby.
func openCore(ctx context.Context, hub *natsbus.Hub, id *pki.Identity, config Config) (*core, error) {
	log, js, shared := config.Log, hub.Store(), config.NATS != ""
	c := &core{
		log: log, card: cardOf(config), identity: id, hub: hub, fleet: newFleet(id, log), tracer: newTracer(), gauge: newFloodGauge(),
		input: make(chan struct{}, 1), behind: make(chan struct{}, 1), orders: orders{routers: map[string]order{}},
	}
	var err error
	if c.intent, err = store.OpenIntent(ctx, js); err != nil {
		return nil, err
	}
	if shared {
		if err := c.intent.CheckDurable(ctx, log); err != nil {
			return nil, fmt.Errorf("NATS: %w", err)
		}
		if c.quorum, _, err = store.OpenNotes[time.Time](ctx, js, quorumNotes); err != nil {
			return nil, err
		}
	}
	if err := checkNotes(ctx, js); err != nil {
		return nil, err
	}
	register, err := store.OpenRegister[lease.Record](ctx, js, leaseNotes)
	if err != nil {
		return nil, err
	}

	c.datastore = datastore.New(schema.Network(), c.intent.Config(), c)
	notify := c.datastore.Notify
	c.alerts = alerting.NewTree(notify, log)
	c.peers = peers.New(peers.Config{Conn: js.Conn(), Name: config.Name, Notify: notify, Ahead: func() { signal(c.behind) }, Synced: c.synced, Log: log})
	c.certificates = c.newCertificateWatcher(config)
	c.monitor = monitor.New(monitor.Config{
		Notify: notify, Watched: c.datastore.Watches, Record: c.record, Forget: c.forget, Trace: c.tracer.start, Log: log,
		Revise: c.revise, Replaying: c.watch.Owed,
		Deaf: func() bool { return !c.lease.Held() || !c.lease.Steady() },
	}, time.Now())
	if _, err := c.mirror(ctx, nil); err != nil {
		return nil, err
	}
	c.readout = readout.New(readout.Config{Blocked: c.historyBlocked, Read: c.fleet.sessions, Deliver: c.observe, Log: log})
	c.poller = c.newPoller()
	if err := c.Adopt(c.intent.Config()); err != nil {
		c.poller.Close()
		return nil, err
	}
	c.lease = lease.New(register, !shared, log)
	return c, nil
}

// checkNotes refuses at the start what a term could not read.
func checkNotes(ctx context.Context, js jetstream.JetStream) error {
	_, _, routers := store.OpenNotes[reconcile.Target](ctx, js, routerNotes)
	_, _, webhooks := store.OpenNotes[webhook.Progress](ctx, js, webhookNotes)
	_, _, terms := store.OpenNotes[int](ctx, js, termNotes)
	return cmp.Or(routers, webhooks, terms)
}

// State implements datastore.Backend.
func (c *core) State(_ context.Context, path yangtree.Path) (*yangtree.Node, error) {
	return yangtree.Merge(c.monitor.State(path), yangtree.Merge(c.alerts.State(), c.peers.State())), nil
}

func (c *core) event(e bus.Event, current bool) {
	c.gauge.note(e, time.Now())
	c.readout.Event(e, c.watch.Heard(&e, current, time.Now()))
	if e.Type == bus.Heartbeat {
		c.heard(e.Node, e.BootID, e.ConfigRevision)
		c.certificates.Heard(e.Node, e.BootID)
	}
}

func (c *core) observe(e bus.Event, current bool) {
	c.tell(func(now time.Time) { c.monitor.Event(e, current, now) })
}

func (c *core) synced(node string, status reconcile.Status) {
	c.tell(func(now time.Time) { c.monitor.Synced(node, status, now) })
}

// reportFaults replaces the faults that pathpulse has of one topic.
func (c *core) reportFaults(topic selfcheck.Topic, faults []selfcheck.Fault) {
	c.tell(func(time.Time) { c.monitor.SetFaults(topic, faults) })
}
