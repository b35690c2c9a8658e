package roundtrip

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"

	"github.com/pathpulse/pathpulse/agent/internal/engine"
	"github.com/pathpulse/pathpulse/agent/internal/gauge/delay"
	"github.com/pathpulse/pathpulse/agent/internal/handover"
	"github.com/pathpulse/pathpulse/agent/internal/prober"
	"github.com/pathpulse/pathpulse/agent/internal/routing"
	"github.com/pathpulse/pathpulse/agent/internal/session"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/status"
	"github.com/pathpulse/pathpulse/agent/internal/timer"
	"github.com/pathpulse/pathpulse/bus"
)

// Session sends along one way into an LSP.
type Session struct {
	session.Session
	set   *Set
	entry *entry
	probe Probe
	// lsp is the entry's, with the session's own path.
	lsp spec.LSP

	timing timer.Timer
	delays delay.Estimator
}

// start begins a session on a path of the route, or on that of its entry for nil.
func (set *Set) start(e *entry, name string, path *spec.Path) *Session {
	s := &Session{set: set, entry: e}
	s.take(path)
	s.Loopback = randomLoopback(s.lsp.IPv6)
	s.probe = set.newProbe(s)
	id := session.Identity{Role: set.role, Kind: set.kind, Name: name}
	if !e.config.NoFEC {
		id.FEC = s.lsp.FEC.String()
	}
	if name != e.name {
		id.Binding = e.name
	}
	s.Start(set.env.Sessions, s, id)
	s.StartWithin(session.StartTime)
	set.byName[name] = s
	return s
}

// randomLoopback returns a destination for beneath the labels (RFC 7881 §5.1).
func randomLoopback(ipv6 bool) netip.Addr {
	addr := routing.RandomLoopback(false)
	if ipv6 {
		return netip.AddrFrom16(addr.As16())
	}
	return addr
}

func (s *Session) take(path *spec.Path) {
	s.Params, s.lsp = &s.entry.config.Params, s.entry.config.LSP
	if path != nil {
		s.lsp.Path = *path
	}
}

func (s *Session) moveTo(path *spec.Path) {
	s.take(path)
	s.Refresh()
	s.followTiming()
}

func (s *Session) end() {
	s.Close()
	s.Release()
	delete(s.set.byName, s.Name())
}

// Release implements session.Releaser.
func (s *Session) Release() {
	s.timing.Stop()
	s.probe.Release()
}

// Config returns that of the session's entry.
func (s *Session) Config() *Spec { return s.entry.config }

// GivenPath implements nexthop.Session.
func (s *Session) GivenPath() *spec.Path { return &s.lsp.Path }

// Destination returns an address for beneath the labels that no router forwards.
func (s *Session) Destination() netip.Addr { return cmp.Or(s.lsp.Destination, s.Loopback) }

// Save implements session.Adopter.
func (s *Session) Save(record *handover.Session) {
	record.Ingress.Member = s.entry.members.Record(s.entry.name, s.Name())
}

// Resume implements session.Adopter.
func (s *Session) Resume(left *handover.Session) bool {
	return !s.lsp.Source.IsValid() || s.lsp.Source == left.Source
}

// Resolve implements session.Behaviour.
func (s *Session) Resolve() (engine.Spec, error) {
	routes := s.set.env.Routes
	path, next, err := routes.Enter(&s.lsp)
	if err != nil {
		return s.probe.Idle(), err
	}
	source, err := s.PickSource(s.lsp.Source, func() (netip.Addr, error) {
		source, err := routes.SourceForLSP(&s.lsp, next)
		if err != nil && s.Config().NoFEC {
			err = errors.New("this router has no routable address towards the next hop: set source-addr")
		}
		return source, err
	})
	if err != nil {
		return s.probe.Idle(), err
	}
	return s.probe.Resolve(&path, next, netip.AddrPortFrom(source, s.Port()))
}

// React implements session.Behaviour.
func (s *Session) React(before engine.Report) {
	if s.Reenabled(&before) {
		s.StartWithin(session.StartTime)
	}
	s.followTiming()
	s.probe.React()
}

// Describe implements session.Behaviour.
func (s *Session) Describe(out *status.Status) {
	out.Labels, out.Interface, out.NextHop = s.lsp.Labels, s.lsp.Interface, s.lsp.NextHop
	out.ArrivalTTL = s.Report().ArrivalTTL
	if missing, ok := errors.AsType[*routing.MissingError](s.Problem()); ok && out.Reason == bus.CannotSend {
		out.Reason = missing.Reason
	}
	s.probe.Describe(out)
}

// aim follows the LSP's own labels, which end at its far end.
func (s *Session) aim() (prober.Target, error) {
	if s.Config().NoFEC {
		return prober.Target{}, fmt.Errorf("%q has no fec, which LSP Ping needs: give it one", s.entry.name)
	}
	l := s.lsp
	l.Destination = s.Destination()
	return s.set.env.Probes.Target(&l, s.LastSource())
}
