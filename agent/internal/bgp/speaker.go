// Package bgp tells the tails of a point-to-multipoint BFD session about its
// head, with the BFD Discriminator attribute of RFC 9026. GoBGP speaks the
// protocol. It has no MCAST-VPN routes, so the attribute rides on IPv4 and IPv6
// unicast routes. No route is ever installed or passed on.
package bgp

import (
	"cmp"
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// retryInterval is how often a Speaker tries again what has failed.
const retryInterval = 2 * time.Second

// Options connects a Speaker to its owner. Every field is optional. The
// functions are called from the goroutine of Run, and may call the Speaker.
type Options struct {
	// Learned gets all distinct heads of a prefix, sorted, whenever they change,
	// and none when the last has gone. It may keep the slice.
	Learned func(prefix netip.Prefix, heads []Attribute)
	// Malformed is called for each UPDATE whose attribute was discarded.
	Malformed func()
	// LeaveVRF takes the sockets out of the VRF that `ip vrf exec` has bound them to.
	LeaveVRF bool
	Log      *slog.Logger
}

// Status is what a Speaker has made of its Config so far.
type Status struct {
	Error     string           // what could not be applied, and is being retried
	Neighbors []NeighborStatus // in the order of the Config
}

// NeighborStatus is the state of one session.
type NeighborStatus struct {
	Address netip.Addr
	State   string // idle, connect, active, opensent, openconfirm or established
}

// Speaker announces heads to its neighbours and learns theirs.
type Speaker struct {
	opts Options
	want atomic.Pointer[Config]
	wake chan struct{}

	mu     sync.Mutex
	status Status

	// These belong to the goroutine of Run.
	server *server // nil while BGP is stopped
	heads  *heads
}

// New returns a Speaker that does nothing until it is configured and run.
func New(o Options) *Speaker {
	if o.Learned == nil {
		o.Learned = func(netip.Prefix, []Attribute) {}
	}
	if o.Malformed == nil {
		o.Malformed = func() {}
	}
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	return &Speaker{opts: o, wake: make(chan struct{}, 1), heads: newHeads(o.Learned)}
}

// Configure hands Run a copy of c to bring about; nil stops BGP. It never blocks
// and never calls back.
func (s *Speaker) Configure(c *Config) {
	s.want.Store(c.clone())
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// Status never waits for BGP, so it may lag a moment behind Configure.
func (s *Speaker) Status() Status {
	s.mu.Lock()
	defer s.mu.Unlock()
	return Status{s.status.Error, slices.Clone(s.status.Neighbors)}
}

// Run speaks BGP until ctx ends. It then closes the sessions and reports every
// head as gone.
func (s *Speaker) Run(ctx context.Context) {
	defer s.apply(ctx, nil)
	for {
		var events <-chan func()
		var tick <-chan time.Time
		if s.server != nil {
			events, tick = s.server.events, s.server.ticker.C
		} else if s.want.Load() != nil {
			tick = time.After(retryInterval)
		}
		select {
		case <-ctx.Done():
			return
		case <-s.wake:
			s.apply(ctx, s.want.Load())
		case <-tick:
			if s.Status().Error != "" {
				s.apply(ctx, s.want.Load())
			}
			if s.server != nil {
				s.server.dropLooped()
			}
		case handle := <-events:
			handle()
		}
	}
}

// apply brings about c as far as it can, and publishes the outcome.
func (s *Speaker) apply(ctx context.Context, c *Config) {
	var status Status
	if err := s.reconcile(ctx, c); err != nil {
		status.Error = err.Error()
		if status.Error != s.Status().Error {
			s.opts.Log.Error("cannot apply the BGP configuration; retrying", "error", err)
		}
	}
	if c != nil {
		for _, n := range c.Neighbors {
			state := stateIdle
			if s.server != nil {
				state = cmp.Or(s.server.states[n.Address], state)
			}
			status.Neighbors = append(status.Neighbors, NeighborStatus{n.Address, state})
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.status = status
}

func (s *Speaker) reconcile(ctx context.Context, c *Config) (err error) {
	if s.server != nil && (c == nil || c.identity() != s.server.id) {
		s.server.stop()
		s.server = nil
		s.opts.Log.Info("BGP stopped")
	}
	if c == nil {
		return nil
	}
	if s.server == nil {
		if s.server, err = startServer(ctx, c.identity(), s.opts, s.heads, s.setState); err != nil {
			return err
		}
		s.opts.Log.Info("BGP started", "as", c.AS, "router-id", c.RouterID, "port", c.ListenPort)
	}
	return s.server.configure(ctx, c)
}

func (s *Speaker) setState(neighbor netip.Addr, state string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for i, n := range s.status.Neighbors {
		if n.Address == neighbor {
			s.status.Neighbors[i].State = state
		}
	}
}
