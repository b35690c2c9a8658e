// Package fleet keeps the config that the intent wants on each managed router. Every
// controller has it, so as to be ready, and polls the foreign routers. Only during a Term
// is any of it pushed.
package fleet

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/controller/internal/poll"
	"github.com/pathpulse/pathpulse/controller/internal/reconcile"
	"github.com/pathpulse/pathpulse/controller/internal/selfcheck"
	"github.com/pathpulse/pathpulse/controller/internal/syncstate"
	"github.com/pathpulse/pathpulse/internal/pki"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
	"github.com/pathpulse/pathpulse/southbound"
)

// Config configures a Fleet.
type Config struct {
	// Name and Port are how this controller introduces itself to a rival. The port is that
	// of gNMI, or zero if the system picks it.
	Name string
	Port uint16
	// Identity is nil without TLS. Only loopback addresses are then dialled.
	Identity *pki.Identity
	// JetStream has the ledger of the routers that may hold config of ours.
	JetStream jetstream.JetStream
	Lease     Lease
	Monitor   Monitor
	Peers     Peers
	Agents    Agents
	// Flooded reports whether large pushes should wait for the agents' events.
	Flooded func() bool
	Log     *slog.Logger
}

// Lease keeps a deposed controller from the routers.
type Lease interface {
	southbound.Election
	Held() bool
}

// Monitor is told what the fleet learns of the routers.
type Monitor interface {
	selfcheck.Reporter
	Synced(node string, status syncstate.Status)
	Polled(node string, sessions []bus.Session)
}

// Peers passes the leader's reports on routers to the standbys.
type Peers interface {
	Report(node string, status syncstate.Status)
	Recall(node string)
	Forget(node string)
}

// Agents is told where each node's agent is. The address is empty if it has none.
type Agents interface {
	SetAddress(node, addr string)
}

// Router is a managed router, and the whole config that is wanted on it.
type Router struct {
	Target reconcile.Target
	Config *yangtree.Node
	// Revision is that of the last commit that affected it.
	Revision uint64
}

// Fleet is safe for concurrent use.
type Fleet struct {
	config Config

	mu      sync.Mutex
	routers map[string]Router // by node
	poller  *poll.Poller
	// reconciler is nil on standby. It changes under mu, and Heard reads it without.
	reconciler atomic.Pointer[reconcile.Reconciler]
}

// Open returns a Fleet with no routers, on standby. It must be closed.
func Open(ctx context.Context, c Config) (*Fleet, error) {
	// Notes that no term could read are refused at the start.
	if _, _, err := openLedger(ctx, c.JetStream); err != nil {
		return nil, err
	}
	if _, err := openPushLog(ctx, c.JetStream); err != nil {
		return nil, err
	}
	f := &Fleet{config: c, routers: map[string]Router{}}
	// Polls have NETCONF sessions of their own, so that a slow commit makes nothing stale.
	f.poller = poll.New(poll.Config{Dial: f.dialPolled, Report: f.polled, Log: c.Log})
	return f, nil
}

// Close stops the polling.
func (f *Fleet) Close() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.poller.Close()
}

// Update follows a commit, which has changed some routers and left other nodes unmanaged.
func (f *Fleet) Update(changed []Router, unmanaged []string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, node := range unmanaged {
		f.release(node)
	}
	for _, r := range changed {
		f.want(r)
	}
}

func (f *Fleet) release(node string) {
	delete(f.routers, node)
	if reconciler := f.reconciler.Load(); reconciler != nil {
		reconciler.Release(node)
	}
	f.poller.Release(node)
	f.config.Peers.Forget(node)
	f.config.Agents.SetAddress(node, "")
}

func (f *Fleet) want(r Router) {
	node := r.Target.Node
	f.routers[node] = r
	if reconciler := f.reconciler.Load(); reconciler != nil {
		reconciler.Want(r.Target, r.Config, r.Revision)
	}
	f.config.Peers.Recall(node)
	if r.Target.Foreign() {
		f.poller.Watch(poll.Target{Node: node, Addr: r.Target.Agent, Login: r.Target.Login}, r.Config)
		f.config.Agents.SetAddress(node, "")
	} else {
		f.poller.Release(node)
		f.config.Agents.SetAddress(node, r.Target.Agent)
	}
}

// Heard takes an agent's heartbeat. During a term, its config is checked if it may have changed.
func (f *Fleet) Heard(node, bootID string, configRevision uint64) {
	if reconciler := f.reconciler.Load(); reconciler != nil {
		reconciler.Heard(node, bootID, configRevision)
	}
}

// polled takes a foreign router's answer, which stands in for a heartbeat.
func (f *Fleet) polled(node string, sessions []bus.Session, stamp uint64) {
	f.config.Monitor.Polled(node, sessions)
	f.Heard(node, "", stamp)
}
