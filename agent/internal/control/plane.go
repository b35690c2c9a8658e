// Package control is everything about sessions that is not done per packet. It
// turns config and the kernel's state into specs for the engine, runs LSP Ping,
// and puts the engine's reports into words.
//
// Each kind of session has a file, and the same three methods; see kind. One
// mutex guards the whole package. The engine never takes it.
package control

import (
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/pathpulse/pathpulse/agent/internal/capacity"
	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/handover"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/watch"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// Options are the parts that a Plane works with.
type Options struct {
	Engine  *engine.Engine
	Network Network
	Host    Host
	// Echo carries LSP Ping. It receives requests, and replies to ReplyPort.
	Echo      frame.Port
	ReplyPort uint16
	// Filter is told what ends here.
	Filter func(*frame.Local) error
	// Announce is given the heads that BGP should make known, by prefix.
	Announce func(map[netip.Prefix]HeadID)
	// Observe is told of each change to a session, in order. Before is nil for
	// a new session and after for a removed one. It must not call the Plane,
	// nor keep the pointers.
	Observe func(before, after *Status)
	// Record is given what the next run needs to adopt a session, or nil once it cannot.
	Record func(bfd.Discriminator, *handover.Session)
	// NoKernel says why the engine lends no session to the kernel, if it does not.
	NoKernel string
	// Restarting says, as the Plane stops, whether the sessions in the kernel are to go on.
	Restarting func() bool
	Drops      *drop.Counters
	Log        *slog.Logger
}

// Plane runs the sessions that a config asks for.
type Plane struct {
	Options
	// local is also read without the mutex, before a packet is worth taking it.
	local atomic.Pointer[frame.Local]

	mu     sync.Mutex
	config *spec.Config
	// ends holds every session in the engine, including those being removed.
	ends map[bfd.Discriminator]*end
	// inOrder holds them as they were started, with some that are gone. That is how they
	// lie in memory, which makes a walk over it much the faster.
	inOrder     []*end
	ip          map[string]*ipSession
	ingress     map[string]*ingress
	routes      map[string]*route
	egress      map[egressKey]*egress
	heads       map[string]*head
	trees       map[lspping.FEC]*tree
	tailCount   int
	pseudowires map[string]*pseudowire
	announced   map[netip.Prefix]HeadID
	learned     map[netip.Prefix][]HeadID
	bindings    bindings
	// labelTable is the one that local was made from.
	labelTable *frame.LabelTable
	// starts is nil until it is needed.
	starts *starts
	// returns watches the ways into the LSPs that have no session.
	returns watch.Watcher
	// echoWarnings keeps the log from filling with echo messages that cannot be sent.
	echoWarnings rate.Sometimes
	probes       probes
	keys         keyring
	ports        ports
	agenda       agenda
	pacer        pacer
	responder    responder
	legacy       legacy

	governor *capacity.Governor
	limits   capacity.Limits
	// load is what the sessions have been granted, and survey what the last rebalance found.
	load   ledger
	survey survey
	// unbalanced is set when a session has changed since then.
	unbalanced bool
	// standing is read without the mutex.
	standing atomic.Pointer[standing]

	// before and after are lent to callbacks, which would else cost an allocation each.
	before, after Status
	// drained is made when the plane stops, and signals that no session is left.
	drained chan struct{}
}

// New returns a Plane with no config.
func New(options Options) *Plane {
	p := &Plane{
		Options:     options,
		config:      new(spec.Config),
		ends:        make(map[bfd.Discriminator]*end),
		ip:          make(map[string]*ipSession),
		ingress:     make(map[string]*ingress),
		routes:      make(map[string]*route),
		egress:      make(map[egressKey]*egress),
		heads:       make(map[string]*head),
		trees:       make(map[lspping.FEC]*tree),
		learned:     make(map[netip.Prefix][]HeadID),
		pseudowires: make(map[string]*pseudowire),
		bindings:    newBindings(),
		probes:      newProbes(),
	}
	p.returns.Owner, p.echoWarnings.Interval = p, time.Minute
	p.agenda = newAgenda(p.runTimers)
	p.local.Store(new(frame.Local))
	p.governor = capacity.NewGovernor(p.Host.Machine())
	p.limits = p.governor.Limits()
	p.standing.Store(new(standing))
	return p
}

// Apply brings the sessions in line with a config. Those whose config is the
// same are not touched.
func (p *Plane) Apply(config *spec.Config) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.stopping() {
		p.apply(config)
	}
}

func (p *Plane) apply(config *spec.Config) {
	old := p.config
	p.config = config
	if !spec.Same(old.Ingress, config.Ingress) || !spec.Same(old.Returns, config.Returns) {
		p.starts = nil
	}
	p.responder.guard(config)

	rekeyed := p.rekey()
	p.applyLocal(old)
	p.applyIP(old.IP, config.IP)
	p.applyIngress(old.Ingress, config.Ingress)
	p.applyHeads()
	p.applyTrees()
	if old.TreeLimits != config.TreeLimits {
		p.admitWaiting()
	}
	p.applyPseudowires()
	p.readyReturns()
	rebound := p.bindings.apply(old.Bindings, config.Bindings)
	if rekeyed || old.OwnPrefixes != config.OwnPrefixes || old.TreeLimits != config.TreeLimits {
		p.refreshAll()
		return
	}
	for _, s := range p.egress {
		// The LSP of a reverse path may have changed.
		if !s.reverse.Empty() || p.bindings.among(rebound, s.key.fec) {
			s.refresh()
		}
	}
}

// farewellTime lets a stopping agent say so twice, at the slow rate.
const farewellTime = 1100 * time.Millisecond

// Run does the Plane's work until ctx ends, and then tells every peer that its
// session is ending. The engine must run until Run returns.
func (p *Plane) Run(ctx context.Context) {
	var helpers sync.WaitGroup
	defer helpers.Wait()
	defer p.probes.searches.Wait()
	helpers.Go(func() { p.Network.Follow(ctx, p.networkChanged) })
	helpers.Go(func() { p.readEchoes(ctx) })
	helpers.Go(func() { p.govern(ctx) })

	done := ctx.Done()
	var drained <-chan struct{}
	var timeout <-chan time.Time
	for {
		select {
		case <-p.Engine.Changed():
			p.takeReports()
		case <-done:
			done, drained, timeout = nil, p.stop(), time.After(farewellTime)
		case <-drained:
			return
		case <-timeout:
			return
		}
	}
}

func (p *Plane) stopping() bool { return p.drained != nil }

func (p *Plane) stop() <-chan struct{} {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.drained = make(chan struct{}, 1)
	p.keys.timer.stop()
	p.pacer.timer.stop()
	p.probes.endAll()
	restarting := p.Restarting()
	for _, e := range p.ends {
		e.halt(restarting)
	}
	p.noteDrained()
	return p.drained
}

func (p *Plane) noteDrained() {
	if p.stopping() && len(p.ends) == 0 && len(p.drained) == 0 {
		p.drained <- struct{}{}
	}
}

func (p *Plane) takeReports() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for change := range p.Engine.Changes() {
		e := p.ends[change.Discriminator]
		switch {
		case change.Report.Gone:
			e.gone = true
			e.watcher.Stop()
			p.ports.release(e.port)
			if delete(p.ends, change.Discriminator); e.fixed != 0 && !p.stopping() {
				p.applyHeads() // Another may be waiting for its discriminator.
			}
		case change.Tail.Address.IsValid():
			e.kind.(*head).takeNews(change.Tail, change.Report.Stalled, change.At)
		default:
			e.take(change)
		}
		e.keepRecord(&change)
	}
	if len(p.inOrder) > len(p.ends)+len(p.ends)/8 {
		p.inOrder = slices.DeleteFunc(p.inOrder, func(e *end) bool { return e.gone })
	}
	p.noteDrained()
}

func (p *Plane) refreshAll() {
	for _, e := range p.inOrder {
		e.refresh()
	}
	p.announce()
}
