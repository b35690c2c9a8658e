// Package reconcile keeps every router at its wanted config. It is
// level-triggered: each router has a worker that compares wanted with applied
// whenever either may have changed, and retries until they agree.
package reconcile

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/controller/internal/syncstate"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
	"github.com/pathpulse/pathpulse/southbound"
)

// Target is a node's agent, or its NETCONF server, at one address.
type Target struct {
	Node  string `json:"node"`
	Agent string `json:"agent"`
	// Login is set for a foreign router. The ledger keeps it, since a withdrawal
	// comes after the intent has lost it.
	Login southbound.Login `json:"login,omitzero"`
}

// Foreign reports whether it is reached over NETCONF.
func (t Target) Foreign() bool { return t.Login != southbound.Login{} }

// key leaves out the login: with another, it is still the same router.
func (t Target) key() string {
	if t.Foreign() {
		return "netconf " + t.Agent + " " + t.Node
	}
	return t.Agent + " " + t.Node
}

// Router is what a worker needs of a southbound client.
type Router interface {
	Refresh(ctx context.Context) error
	BootID() string
	Pending(want *yangtree.Node) []string
	Push(ctx context.Context, want *yangtree.Node) error
	Close()
}

// Ledger durably lists the routers that may hold config of ours, so that a
// withdrawal outlasts a restart.
type Ledger interface {
	Put(ctx context.Context, key string, t Target) error
	Delete(ctx context.Context, key string) error
}

// Config configures a Reconciler.
type Config struct {
	Dial   func(Target) (Router, error)
	Ledger Ledger
	// Report is called from the workers' goroutines.
	Report func(node string, s syncstate.Status)
	// Pushing, if set, is called from them before each push, with the differences that it is to remove.
	Pushing func(ctx context.Context, s syncstate.Status)
	// Flooded, if set, reports whether the agents' events are coming in a flood.
	Flooded func() bool
	// InCharge, if set, reports whether no other controller of our store can be.
	InCharge func() bool
	Log      *slog.Logger
}

// Reconciler runs the workers. Its methods never wait for a router.
type Reconciler struct {
	config Config
	// id is the writer of our marks.
	id   uint64
	ctx  context.Context
	stop context.CancelFunc
	done sync.WaitGroup
	// turns has an item for each large push that holds a turn.
	turns chan struct{}

	mu      sync.Mutex          // also guards what the workers share
	workers map[string]*worker  // by key
	current map[string]*worker  // by node; the others are withdrawing
	pulses  map[string]pulse    // by node
	rivals  map[uint64]sighting // by id
}

// New returns a Reconciler with no routers.
func New(c Config) *Reconciler {
	r := &Reconciler{
		config: c, id: max(rand.Uint64(), 1), turns: make(chan struct{}, maxTurns),
		workers: map[string]*worker{}, current: map[string]*worker{}, pulses: map[string]pulse{}, rivals: map[uint64]sighting{},
	}
	r.ctx, r.stop = context.WithCancel(context.Background())
	return r
}

// Close stops the workers, and leaves the routers as they are.
func (r *Reconciler) Close() {
	r.mu.Lock()
	r.stop()
	r.mu.Unlock()
	r.done.Wait()
}

// Want sets a node's wanted config. If its agent was at another address, our
// config is withdrawn from there. At the start, foreign routers must come after the
// agents, which show whether another controller is at work.
func (r *Reconciler) Want(t Target, config *yangtree.Node, revision uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if old := r.current[t.Node]; old != nil && old.target.key() != t.key() {
		old.set(goal{retired: time.Now()})
	}
	r.current[t.Node] = r.worker(t)
	r.current[t.Node].login = t.Login
	r.current[t.Node].set(goal{config: config, revision: revision})
}

// Release withdraws our config from a node that is no longer managed.
func (r *Reconciler) Release(node string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if w := r.current[node]; w != nil {
		delete(r.current, node)
		w.set(goal{retired: time.Now()})
	}
}

// Resume takes up a router from the ledger, once Want has been called for all
// that are managed. If it is not one of them, our config is withdrawn.
func (r *Reconciler) Resume(t Target) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.workers[t.key()] == nil {
		r.worker(t).set(goal{retired: time.Now()})
	}
}

// Heard takes an agent's heartbeat, and has its config checked if it has restarted
// or taken a commit.
func (r *Reconciler) Heard(node, bootID string, configRevision uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.pulses[node] = pulse{bootID, time.Now()}
	if w, beat := r.current[node], (heartbeat{bootID, configRevision}); w != nil && w.heard != beat {
		w.heard = beat
		w.wakeUp()
	}
}

func (r *Reconciler) worker(t Target) *worker {
	if r.workers[t.key()] == nil {
		w := &worker{owner: r, target: t, login: t.Login, wake: make(chan struct{}, 1), log: r.config.Log.With("node", t.Node, "agent", t.Agent)}
		r.workers[t.key()] = w
		if r.ctx.Err() == nil {
			r.done.Go(func() { w.run(r.ctx) })
		}
	}
	return r.workers[t.key()]
}
