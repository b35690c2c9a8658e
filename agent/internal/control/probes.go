package control

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/prober"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

const (
	// maxProbes bounds the pings and traces under way, and maxSearches those
	// of them that look for equal-cost paths on the agent's own account.
	maxProbes   = 32
	maxSearches = 8
	// replyQueue has room for every tail of a large tree.
	replyQueue = 8192
)

var errStopping = errors.New("the agent is stopping")

// probes holds the pings and traces under way, by the handle in their requests.
type probes struct {
	open     map[bfd.Discriminator]*line
	turns    chan struct{}
	searches *sync.WaitGroup
}

func newProbes() probes {
	return probes{map[bfd.Discriminator]*line{}, make(chan struct{}, maxSearches), new(sync.WaitGroup)}
}

// line is a prober.Line through the Plane's echo port.
type line struct {
	plane   *Plane
	handle  bfd.Discriminator
	replies chan prober.Reply
	end     context.CancelCauseFunc
}

func (l *line) Replies() <-chan prober.Reply { return l.replies }

// Send waits for a turn among the sessions' requests.
func (l *line) Send(ctx context.Context, w frame.Wrapping, m *lspping.Message) (at time.Time, err error) {
	p, sent := l.plane, make(chan struct{})
	var when time.Time
	var failure error
	p.mu.Lock()
	if !p.stopping() {
		p.pace(func() bool {
			defer close(sent)
			when = time.Now()
			m.Handle, m.Sent = uint32(l.handle), lspping.NewTimestamp(when)
			failure = p.writeEcho(p.forRequests(w), m)
			return true
		})
	}
	p.mu.Unlock()
	select {
	case <-sent:
		return when, failure
	case <-ctx.Done():
		return at, context.Cause(ctx)
	}
}

// take reports whether a reply is for a probe.
func (ps *probes) take(reply *lspping.Message, from netip.Addr, age time.Duration) bool {
	l := ps.open[bfd.Discriminator(reply.Handle)]
	if l != nil && len(l.replies) < cap(l.replies) {
		l.replies <- prober.Reply{Message: reply, From: from, At: time.Now().Add(-age)}
	}
	return l != nil
}

func (ps *probes) endAll() {
	for _, l := range ps.open {
		l.end(errStopping)
	}
}

// withProber runs f with a prober for the target that aim finds.
func (p *Plane) withProber(ctx context.Context, aim func() (prober.Target, error), f func(context.Context, *prober.Prober) error) error {
	ctx, end := context.WithCancelCause(ctx)
	defer end(nil)
	p.mu.Lock()
	target, err := aim()
	switch {
	case p.stopping():
		err = errStopping
	case len(p.probes.open) >= maxProbes:
		err = fmt.Errorf("%d pings and traces are under way already", maxProbes)
	}
	if err != nil {
		p.mu.Unlock()
		return err
	}
	l := &line{p, p.newDiscriminator(), make(chan prober.Reply, replyQueue), end}
	p.probes.open[l.handle] = l
	p.mu.Unlock()

	defer func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		delete(p.probes.open, l.handle)
	}()
	return f(ctx, prober.New(l, target))
}

// Probe pings or traces the LSP given, or else the path that the request names.
func (p *Plane) Probe(ctx context.Context, r *probe.Request, l *spec.LSP, emit func(probe.Event) error) error {
	aim := func() (prober.Target, error) {
		if l != nil {
			return p.aimAt(l, netip.Addr{})
		}
		return p.aimAtName(r.Name)
	}
	return p.withProber(ctx, aim, func(ctx context.Context, pr *prober.Prober) error { return pr.Run(ctx, r, emit) })
}

// LSPFor returns the LSP for a FEC, if the config or the kernel has one that starts here.
func (p *Plane) LSPFor(fec lspping.FEC) *spec.LSP {
	p.mu.Lock()
	defer p.mu.Unlock()
	if l := p.lsps().named(fec); l != nil {
		return l
	}
	if _, isPrefix := lspping.PrefixOf(fec); !isPrefix {
		return nil
	}
	routed := &spec.LSP{FEC: fec, IPv6: fec.Address().Is6(), Table: spec.MainTable}
	if _, err := p.ways(routed); err != nil {
		return nil
	}
	return routed
}

func (p *Plane) aimAtName(name string) (prober.Target, error) {
	if l := p.config.Returns[name]; l != nil {
		return p.aimAt(l, netip.Addr{})
	}
	for _, e := range p.ends {
		if s, ok := e.kind.(*ingress); ok && !e.ended && e.shown.name == name {
			return s.aim()
		}
	}
	if s := p.heads[name]; s != nil {
		return s.aim()
	}
	return prober.Target{}, fmt.Errorf("no LSP or tree named %q starts at this router", name)
}

// aim follows the session's own packets, so that it is balanced as they are.
func (s *ingress) aim() (prober.Target, error) {
	l := s.config.LSP
	l.Destination = s.destination()
	t, err := s.plane.aimAt(&l, s.spec.Send.IP.Src)
	t.ByEntropy = s.given.Multipath.ByEntropy
	return t, err
}

func (p *Plane) aimAt(l *spec.LSP, source netip.Addr) (prober.Target, error) {
	t := prober.Target{FECs: l.Targets(), Stack: append(slices.Clone(l.Outer), l.FEC), Source: cmp.Or(source, l.Source), Destination: cmp.Or(l.Destination, randomLoopback(l.IPv6))}
	way, next, err := p.enter(l)
	switch {
	case err != nil:
		return t, err
	case !t.Source.IsValid():
		t.Source, err = p.chooseSource(l, next)
	case !p.Network.IsLocal(t.Source):
		err = fmt.Errorf("%v is not an address of this router", t.Source)
	}
	t.Branches = []prober.Branch{{Push: way.Push, Next: next, Mapping: p.mappingOf(&way, nil)}}
	return t, err
}

func (s *head) aim() (prober.Target, error) {
	c := s.config
	t := prober.Target{FECs: []lspping.FEC{c.FEC}, Source: s.spec.Send.IP.Src, Destination: s.destination(), Tree: true, Tails: c.Tails}
	for _, branch := range c.Branches {
		if next, err := s.plane.nextHop(&branch); err == nil {
			t.Branches = append(t.Branches, prober.Branch{Push: branch.Push, Next: next, Mapping: s.plane.mappingOf(&branch, nil)})
		}
	}
	if len(t.Branches) == 0 || !t.Source.IsValid() {
		return t, cmp.Or(s.problem, errors.New("the head cannot send"))
	}
	return t, nil
}
