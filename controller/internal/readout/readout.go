// Package readout keeps the controller sighted while the history takes no events. An agent
// then holds its events back, so that none is lost, and its heartbeats show that it has some.
// Its sessions are read from it directly until the events flow again.
package readout

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/bus"
)

const (
	// gathering lets every agent send a heartbeat, so that all ends of one fault are read together.
	gathering   = 1100 * time.Millisecond
	readTimeout = 3 * time.Second
	readsAtOnce = 32
)

// Config configures a Reader.
type Config struct {
	// Blocked reports whether the history takes no events. It must not block.
	Blocked func() bool
	// Read returns the sessions that an agent has now.
	Read func(ctx context.Context, node string) ([]bus.Session, error)
	// Deliver takes the events, one at a time. What was read comes as a snapshot.
	Deliver func(e bus.Event, current bool)
	Log     *slog.Logger
}

// Reader stands between the bus and the monitor.
type Reader struct {
	config   Config
	wanted   chan struct{}
	complain rate.Sometimes

	mu     sync.Mutex
	agents map[string]*agent
}

// agent is one boot of an agent, by the numbers of its events.
type agent struct {
	boot string
	// announced is from the last heartbeat, and streamed from the last event of the history.
	announced, streamed uint64
	// read was announced before the last readout, so that has the effect of all events up to it.
	read uint64
	// trusted is until when the last readout counts as the present.
	trusted time.Time
	behind  bool
}

// New returns a Reader that only passes events on until it runs.
func New(c Config) *Reader {
	return &Reader{config: c, wanted: make(chan struct{}, 1), complain: rate.Sometimes{Interval: time.Minute}, agents: map[string]*agent{}}
}

// Event takes an event from the bus.
func (r *Reader) Event(e bus.Event, current bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	a := r.agents[e.Node]
	// Only a heartbeat tells which boot runs now: the history also has those that have ended.
	if a == nil || e.Type == bus.Heartbeat && a.boot != e.BootID {
		a = &agent{boot: e.BootID}
		r.agents[e.Node] = a
	}
	switch {
	case a.boot != e.BootID:
		r.config.Deliver(e, current)
		return
	case e.Type == bus.Heartbeat:
		r.noteHeartbeat(a, e.Seq, current)
	case e.Seq <= a.read && e.Type != bus.Stopping && e.Type != bus.RoutesChanged && e.Type != bus.InterfacesChanged:
		return // It is older than the sessions that are shown.
	default:
		a.streamed = e.Seq
	}
	r.config.Deliver(e, current || !a.trusted.IsZero() && time.Now().Before(a.trusted))
}

func (r *Reader) noteHeartbeat(a *agent, seq uint64, current bool) {
	a.announced = seq
	if !a.trusted.IsZero() && seq <= a.read {
		a.trusted, a.behind = time.Now().Add(bus.SilentAfter), false
		return
	}
	a.behind = (seq > a.streamed || !current) && r.config.Blocked()
	if a.behind {
		select {
		case r.wanted <- struct{}{}:
		default:
		}
	}
}

// Run reads the agents that are behind, until ctx ends.
func (r *Reader) Run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-r.wanted:
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(gathering):
		}
		r.deliver(r.read(ctx, r.due()))
	}
}

// due returns an empty snapshot for each agent that is behind.
func (r *Reader) due() (snapshots []bus.Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for node, a := range r.agents {
		if a.behind {
			a.behind = false
			snapshots = append(snapshots, bus.Event{Type: bus.Snapshot, Node: node, BootID: a.boot, Seq: a.announced, Part: 1, Parts: 1})
		}
	}
	return snapshots
}

// read returns those of the snapshots that it could fill.
func (r *Reader) read(ctx context.Context, empty []bus.Event) (filled []bus.Event) {
	ctx, cancel := context.WithTimeout(ctx, readTimeout)
	defer cancel()
	var mu sync.Mutex
	var reads errgroup.Group
	reads.SetLimit(readsAtOnce)
	for _, snapshot := range empty {
		reads.Go(func() (err error) {
			if snapshot.Sessions, err = r.config.Read(ctx, snapshot.Node); err != nil {
				return err
			}
			mu.Lock()
			defer mu.Unlock()
			filled = append(filled, snapshot)
			return nil
		})
	}
	if err := reads.Wait(); err != nil {
		r.complain.Do(func() { r.config.Log.Warn("cannot read the sessions of an agent whose events wait", "error", err) })
	}
	return filled
}

func (r *Reader) deliver(snapshots []bus.Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, snapshot := range snapshots {
		// Meanwhile the agent may have restarted, or the history brought something newer.
		if a := r.agents[snapshot.Node]; a.boot == snapshot.BootID && a.streamed <= snapshot.Seq {
			a.read, a.trusted = snapshot.Seq, time.Now().Add(bus.SilentAfter)
			r.config.Deliver(snapshot, true)
		}
	}
}
