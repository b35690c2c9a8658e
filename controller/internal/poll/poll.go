// Package poll asks each foreign router for the state of its sessions, since it
// has no agent to report them.
package poll

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
	"github.com/pathpulse/pathpulse/southbound"
)

const (
	// interval lets a poll stand in for an agent's heartbeat.
	interval = time.Second
	// The wait after a failure doubles up to lastRetry. A router that refuses us logs each
	// login, and may lock the account, so it is left alone for longer.
	lastRetry        = 8 * time.Second
	lastRefusedRetry = 2 * time.Minute
)

// Target is a foreign router's NETCONF server.
type Target struct {
	Node string
	// Addr is HOST:PORT.
	Addr  string
	Login southbound.Login
}

// Router is what a Poller needs of a southbound client.
type Router interface {
	Poll(ctx context.Context, want *yangtree.Node) (sessions []bus.Session, stamp uint64, err error)
	Close()
}

// Config configures a Poller.
type Config struct {
	Dial func(Target) (Router, error)
	// Report is called after each poll that was answered, from its goroutine.
	Report func(node string, sessions []bus.Session, stamp uint64)
	Log    *slog.Logger
}

// Poller runs a goroutine for each router. It is not safe for concurrent use, and
// its methods never wait for a router.
type Poller struct {
	config  Config
	watches map[string]*watch
	done    sync.WaitGroup
}

type watch struct {
	target Target
	want   atomic.Pointer[yangtree.Node]
	stop   context.CancelFunc
}

// New returns a Poller with no routers.
func New(c Config) *Poller { return &Poller{config: c, watches: map[string]*watch{}} }

// Watch has a node polled for the sessions in its wanted config.
func (p *Poller) Watch(t Target, want *yangtree.Node) {
	if w := p.watches[t.Node]; w != nil && w.target == t {
		w.want.Store(want)
		return
	}
	p.Release(t.Node)
	ctx, stop := context.WithCancel(context.Background())
	w := &watch{target: t, stop: stop}
	w.want.Store(want)
	p.watches[t.Node] = w
	p.done.Go(func() { p.run(ctx, w) })
}

// Release stops polling a node, if it was polled.
func (p *Poller) Release(node string) {
	if w := p.watches[node]; w != nil {
		w.stop()
		delete(p.watches, node)
	}
}

// Close stops all polling.
func (p *Poller) Close() {
	for node := range p.watches {
		p.Release(node)
	}
	p.done.Wait()
}

func (p *Poller) run(ctx context.Context, w *watch) {
	log := p.config.Log.With("node", w.target.Node, "address", w.target.Addr)
	router, err := p.config.Dial(w.target)
	if err != nil {
		log.Warn("cannot poll the router", "error", err)
		return
	}
	defer router.Close()
	var failures, refusals int
	for ctx.Err() == nil {
		began, want := time.Now(), w.want.Load()
		sessions, stamp, err := router.Poll(ctx, want)
		wait := interval
		switch {
		case ctx.Err() != nil:
		case err != nil:
			if failures == 0 {
				log.Warn("cannot poll the router; retrying", "error", err)
			}
			wait = min(interval<<min(failures, 8), lastRetry)
			failures++
			if _, refused := errors.AsType[*southbound.Refusal](err); refused {
				wait = min(interval<<min(refusals, 8), lastRefusedRetry)
				refusals++
			}
		default:
			failures, refusals = 0, 0
			p.config.Report(w.target.Node, sessions, stamp)
		}
		select {
		case <-ctx.Done():
		case <-time.After(wait - time.Since(began)):
		}
	}
}
