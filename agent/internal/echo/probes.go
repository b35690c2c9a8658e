package echo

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
	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/agent/internal/session"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/rpc/probe"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

const (
	// MaxProbes bounds the pings and traces under way.
	MaxProbes = 32
	// maxSearches bounds those of them that look for equal-cost paths on the agent's own account.
	maxSearches = 8
	// replyQueue has room for every tail of a large tree.
	replyQueue = 8192
)

var errStopping = errors.New("the agent is stopping")

// Aim says where a probe goes. It is called with the lock held.
type Aim func() (prober.Target, error)

// Paths is a kind whose paths can be probed by name.
type Paths interface {
	// AimAt returns nil if the kind has no path of that name that starts here.
	AimAt(name string) Aim
}

// Probes runs pings and traces.
type Probes struct {
	lock     sync.Locker
	port     *Port
	pacer    *Pacer
	sessions *session.Table
	kinds    []Paths

	// open holds those under way, by the handle in their requests.
	open map[bfd.Discriminator]*line
	// searching has an element for each search that has its turn.
	searching chan struct{}
	searches  sync.WaitGroup
}

// NewProbes returns a Probes whose handles are no session's discriminator.
func NewProbes(lock sync.Locker, port *Port, pacer *Pacer, sessions *session.Table) *Probes {
	return &Probes{
		lock: lock, port: port, pacer: pacer, sessions: sessions,
		open: make(map[bfd.Discriminator]*line), searching: make(chan struct{}, maxSearches),
	}
}

// AddPaths lets a kind's paths be probed by name.
func (p *Probes) AddPaths(kind Paths) { p.kinds = append(p.kinds, kind) }

// Run pings or traces the LSP given, or else the path that the request names. It is called
// without the lock.
func (p *Probes) Run(ctx context.Context, r *probe.Request, l *spec.LSP, emit func(probe.Event) error) error {
	aim := func() (prober.Target, error) {
		if l != nil {
			return p.Target(l, netip.Addr{})
		}
		for _, kind := range p.kinds {
			if named := kind.AimAt(r.Name); named != nil {
				return named()
			}
		}
		return prober.Target{}, fmt.Errorf("no LSP or tree named %q starts at this router", r.Name)
	}
	return p.withProber(ctx, aim, func(ctx context.Context, pr *prober.Prober) error { return pr.Run(ctx, r, emit) })
}

// Search looks for equal-cost paths in the background, as prober.Search does. It calls
// done with the lock held.
func (p *Probes) Search(ctx context.Context, aim Aim, byEntropy bool, leastFlows int, done func([]prober.Found, error)) {
	p.searches.Go(func() {
		var found []prober.Found
		p.searching <- struct{}{}
		err := p.withProber(ctx, aim, func(ctx context.Context, pr *prober.Prober) (err error) {
			found, err = pr.Search(ctx, byEntropy, leastFlows)
			return err
		})
		<-p.searching

		p.lock.Lock()
		defer p.lock.Unlock()
		done(found, err)
	})
}

// Target returns the target for an LSP. The source address is chosen if none is given.
func (p *Probes) Target(l *spec.LSP, source netip.Addr) (prober.Target, error) {
	routes := p.port.routes
	t := prober.Target{
		FECs: l.Targets(), Stack: append(slices.Clone(l.Outer), l.FEC),
		Source: cmp.Or(source, l.Source), Destination: cmp.Or(l.Destination, routing.RandomLoopback(l.IPv6)),
	}
	path, next, err := routes.Enter(l)
	switch {
	case err != nil:
		return t, err
	case !t.Source.IsValid():
		t.Source, err = routes.SourceForLSP(l, next)
	case !routes.IsLocal(t.Source):
		err = fmt.Errorf("%v is not an address of this router", t.Source)
	}
	t.Branches = []prober.Branch{{Push: path.Push, Next: next, Mapping: routes.Mapping(&path, nil)}}
	return t, err
}

// TakeReply reports whether a reply is for a probe.
func (p *Probes) TakeReply(reply *lspping.Message, from netip.Addr, age time.Duration) bool {
	l := p.open[bfd.Discriminator(reply.Handle)]
	if l != nil && len(l.replies) < cap(l.replies) {
		l.replies <- prober.Reply{Message: reply, From: from, At: time.Now().Add(-age)}
	}
	return l != nil
}

// Stop ends all that are under way.
func (p *Probes) Stop() {
	for _, l := range p.open {
		l.cancel(errStopping)
	}
}

// Wait returns once all searches have ended. It is called without the lock.
func (p *Probes) Wait() { p.searches.Wait() }

// withProber runs f with a prober for the target that aim finds.
func (p *Probes) withProber(ctx context.Context, aim Aim, f func(context.Context, *prober.Prober) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	l, target, err := p.openLine(aim, cancel)
	if err != nil {
		return err
	}
	defer p.closeLine(l)
	return f(ctx, prober.New(l, target))
}

func (p *Probes) openLine(aim Aim, cancel context.CancelCauseFunc) (*line, prober.Target, error) {
	p.lock.Lock()
	defer p.lock.Unlock()
	target, err := aim()
	switch {
	case p.sessions.Stopping():
		return nil, target, errStopping
	case len(p.open) >= MaxProbes:
		return nil, target, fmt.Errorf("%d pings and traces are under way already", MaxProbes)
	case err != nil:
		return nil, target, err
	}
	l := &line{probes: p, handle: p.sessions.Reserve(), replies: make(chan prober.Reply, replyQueue), cancel: cancel}
	p.open[l.handle] = l
	return l, target, nil
}

func (p *Probes) closeLine(l *line) {
	p.lock.Lock()
	defer p.lock.Unlock()
	delete(p.open, l.handle)
	p.sessions.Free(l.handle)
}

// line is a prober.Line through the Port.
type line struct {
	probes  *Probes
	handle  bfd.Discriminator
	replies chan prober.Reply
	cancel  context.CancelCauseFunc
}

func (l *line) Replies() <-chan prober.Reply { return l.replies }

// Send waits for a turn among the sessions' requests.
func (l *line) Send(ctx context.Context, w frame.Wrapping, m *lspping.Message) (time.Time, error) {
	p, sent := l.probes, make(chan struct{})
	var at time.Time
	var err error
	p.lock.Lock()
	if !p.sessions.Stopping() {
		p.pacer.Queue(func() bool {
			defer close(sent)
			at = time.Now()
			err = p.port.sendRequest(w, m, l.handle, at)
			return true
		})
	}
	p.lock.Unlock()
	select {
	case <-sent:
		return at, err
	case <-ctx.Done():
		return time.Time{}, context.Cause(ctx)
	}
}
