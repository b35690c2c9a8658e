// Package control runs the agent's control plane: everything about sessions that is not done
// per packet. It joins the parts that all kinds of session share, and hands them and the
// kinds each commit, report, echo message and change of the network. It knows no kind.
//
// One lock guards all of those parts. The engine never takes it.
package control

import (
	"context"
	"fmt"
	"log/slog"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/echo"
	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/gauge"
	"github.com/pathpulse/pathpulse/agent/internal/handover"
	"github.com/pathpulse/pathpulse/agent/internal/kind"
	"github.com/pathpulse/pathpulse/agent/internal/measure"
	"github.com/pathpulse/pathpulse/agent/internal/responder"
	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/agent/internal/session"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/agent/internal/timer"
	"github.com/pathpulse/pathpulse/bus"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// Options are the parts that a Plane works with.
type Options struct {
	// Node is the router's name.
	Node    string
	Kinds   []kind.Kind
	Engine  *engine.Engine
	Network routing.Network
	Host    session.Host
	// Echo carries LSP Ping and STAMP. It receives requests, and replies to ReplyPort.
	Echo      frame.Port
	ReplyPort uint16
	GaugeHost kind.Host
	// Filter is told what ends here.
	Filter func(*frame.Local) error
	// Observe is told of each change to a session, in order. Before is nil for
	// a new session and after for a removed one. It must not call the Plane,
	// nor keep the pointers.
	Observe func(before, after *status.Status)
	// Record is given what the next run needs to adopt a session, or nil once it cannot.
	Record func(bfd.Discriminator, *handover.Session)
	// NoKernel says why the engine offloads no session to the kernel, if it does not.
	NoKernel string
	// Restarting says, as the Plane stops, whether the sessions in the kernel are to go on.
	Restarting func() bool
	Drops      *drop.Counters
	Log        *slog.Logger
}

// Plane runs the sessions that a config asks for.
type Plane struct {
	Options
	// Measured has the latest numbers of the sessions.
	Measured *measure.Board

	meter *session.Meter
	// local is also read without the lock, before a packet is worth taking it.
	local atomic.Pointer[frame.Local]

	mu       sync.Mutex
	env      kind.Env
	managers []kind.Manager
	config   *spec.Config
	// labelTable is the one that local was made from.
	labelTable *frame.LabelTable
}

// New returns a Plane with no config.
func New(o Options) *Plane {
	p := &Plane{Options: o, Measured: measure.NewBoard(), config: new(spec.Config)}
	p.local.Store(new(frame.Local))

	routes, timers := routing.Resolver{Network: o.Network}, timer.NewQueue(&p.mu)
	sessions := session.NewTable(session.Options{
		Engine: o.Engine, Routes: routes, Timers: timers, Host: o.Host, Observe: p.observe, Record: o.Record, NoKernel: o.NoKernel,
		Measured: p.Measured,
	})
	port, pacer := echo.NewPort(o.Echo, o.ReplyPort, routes, o.Log), echo.NewPacer(timers)
	p.Measured.OnCollect(func() { sessions.PostLoss(&p.mu) })
	p.meter = session.NewMeter(sessions, &p.mu, o.Log)
	p.env = kind.Env{
		Node: o.Node, Lock: &p.mu, Sessions: sessions, Routes: routes, Timers: timers, Host: o.GaugeHost, Drops: o.Drops, Log: o.Log,
		Echo: port, Pacer: pacer,
		MissingReplies: echo.NewMissingReplies(o.ReplyPort, o.Log),
		Probes:         echo.NewProbes(&p.mu, port, pacer, sessions),
		Responder:      responder.New(responder.Options{Port: port, Routes: routes, Timers: timers, Stopping: sessions.Stopping}),
	}
	p.env.Gauges = gauge.New(gauge.Options{
		Lock: &p.mu, Port: o.Echo, ReplyPort: o.ReplyPort, Sessions: sessions, Routes: routes, Timers: timers,
		Pacer: pacer, Probes: p.env.Probes, Host: o.GaugeHost, Log: o.Log,
	})
	for _, k := range o.Kinds {
		p.managers = append(p.managers, k.NewManager(&p.env))
	}
	return p
}

// observe passes a change on, and drops the numbers of a session that is gone.
func (p *Plane) observe(before, after *status.Status) {
	if after == nil {
		p.Measured.Remove(before.Kind, before.Name)
	}
	p.Observe(before, after)
}

// ManagerOf returns the Plane's manager of a type, for what only that kind offers. It
// panics if the Plane was not given the kind.
func ManagerOf[M kind.Manager](p *Plane) M {
	for _, manager := range p.managers {
		if m, ok := manager.(M); ok {
			return m
		}
	}
	panic(fmt.Sprintf("control: no kind has a %v", reflect.TypeFor[M]()))
}

// Adopt is the first Apply of a run, which may find sessions in the kernel. It returns how
// many of them it goes on with.
func (p *Plane) Adopt(config *spec.Config, left handover.Sessions) int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.env.Sessions.Adopt(left, func() {
		p.apply(config)
		for _, manager := range p.managers {
			if r, ok := manager.(kind.Restorer); ok {
				r.Restore()
			}
		}
	})
}

// Apply brings the sessions in line with a config. Those whose config is the
// same are not touched.
func (p *Plane) Apply(config *spec.Config) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.env.Sessions.Stopping() {
		p.apply(config)
	}
}

func (p *Plane) apply(config *spec.Config) {
	old := p.config
	p.config = config
	p.env.Responder.Configure(config)
	p.env.Pacer.SetRate(config.Limits.IngressEchoRate)
	p.env.Gauges.Configure(config)
	rekeyed := p.env.Sessions.SetKeyChains(config.KeyChains)
	p.updateLocal(old)
	for _, manager := range p.managers {
		manager.Apply(config)
	}
	if rekeyed {
		p.env.Sessions.RefreshAll()
	}
}

// Samples returns the sessions for which keep is true, in no order. It must not keep the pointer.
func (p *Plane) Samples(keep func(*status.Status) bool) []status.Sample {
	p.Measured.Collect()
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.env.Sessions.Samples(keep)
}

// Verdicts counts the echo requests that were judged, by return code.
func (p *Plane) Verdicts() map[lspping.ReturnCode]uint64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.env.Responder.Verdicts()
}

// Probe pings or traces the LSP given, or else the path that the request names.
func (p *Plane) Probe(ctx context.Context, r *probe.Request, l *spec.LSP, emit func(probe.Event) error) error {
	return p.env.Probes.Run(ctx, r, l, emit)
}

// Load says how the agent copes. It never waits for the lock.
func (p *Plane) Load() bus.Load { return p.meter.Load() }

// farewellTime lets a stopping agent say so twice, at the slow rate.
const farewellTime = 1100 * time.Millisecond

// Run does the Plane's work until ctx ends, and then tells every peer that its
// session is ending. The engine must run until Run returns.
func (p *Plane) Run(ctx context.Context) {
	var helpers sync.WaitGroup
	defer helpers.Wait()
	defer p.env.Probes.Wait()
	defer p.env.Gauges.Wait()
	helpers.Go(func() { p.Network.Follow(ctx, p.networkChanged) })
	helpers.Go(func() { p.readEchoes(ctx) })
	helpers.Go(func() { p.meter.Run(ctx) })

	done := ctx.Done()
	var drained <-chan struct{}
	var timeout <-chan time.Time
	for {
		select {
		case <-p.Engine.Changed():
			p.takeReports()
		case <-done:
			done = nil
			drained = p.stop()
			timeout = time.After(farewellTime)
		case <-drained:
			return
		case <-timeout:
			return
		}
	}
}

func (p *Plane) takeReports() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.env.Sessions.TakeReports()
}

func (p *Plane) stop() (drained <-chan struct{}) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.env.Gauges.Stop()
	p.env.Pacer.Stop()
	p.env.Probes.Stop()
	return p.env.Sessions.Stop(p.Restarting())
}
