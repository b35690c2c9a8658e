// Package tree is the kind of session that runs along a multipoint LSP (RFC 9780): a head
// that sends into it, and a tail for each head that is heard of where it ends.
package tree

import (
	"net/netip"
	"slices"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/echo"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind"
	"github.com/pathpulse/pathpulse/agent/internal/kind/tree/poller"
	"github.com/pathpulse/pathpulse/agent/internal/responder"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/timer"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// Kind implements kind.Kind.
type Kind struct{}

// NewManager implements kind.Kind.
func (Kind) NewManager(env *kind.Env) kind.Manager {
	m := &Manager{
		env: env, config: new(Config), poller: poller.New(),
		heads: make(map[string]*head), leaves: make(map[lspping.FEC]*leaf), learned: make(map[netip.Prefix][]HeadID),
	}
	env.Responder.AddEgress(m)
	env.Probes.AddPaths(m)
	return m
}

// Manager runs the heads and the tails.
type Manager struct {
	env    *kind.Env
	config *Config
	// holdTime is how long a tail that never came Up outlasts its head's echo requests.
	holdTime time.Duration

	heads  map[string]*head
	leaves map[lspping.FEC]*leaf
	// tailCount sums the tails of all leaves.
	tailCount int

	// poller asks the tails of all heads. At its last tick, the sockets had had so many overflows.
	poller    *poller.Poller
	ticking   timer.Timer
	tickedAt  time.Time
	overflows uint64

	// announced is what onAnnounce was last given, and announcing gathers changes to it.
	onAnnounce func(map[netip.Prefix]HeadID)
	announced  map[netip.Prefix]HeadID
	announcing timer.Timer
	learned    map[netip.Prefix][]HeadID
}

// Apply implements kind.Manager.
func (m *Manager) Apply(config *spec.Config) {
	old := m.config
	m.config = spec.Section[Config](config)
	m.holdTime = config.Limits.EgressHoldTime
	m.poller.SetLimits(m.config.Limits.Polling)
	m.applyHeads()
	m.applyLeaves()
	if old.Limits != m.config.Limits {
		m.admitWaiting()
		for _, s := range m.heads {
			s.Refresh()
		}
	}
}

// SameClaims implements kind.Claimer.
func (*Manager) SameClaims(a, b *spec.Config) bool {
	x, y := spec.Section[Config](a), spec.Section[Config](b)
	return spec.Same(x.Heads, y.Heads) && spec.Same(x.Tails, y.Tails)
}

// Claim implements kind.Claimer.
func (*Manager) Claim(config *spec.Config, local *frame.Local) {
	c := spec.Section[Config](config)
	for _, h := range c.Heads {
		for label := range h.Returns {
			local.AddLabels(frame.ForLSP, label)
		}
	}
	for _, t := range c.Tails {
		local.AddLabels(frame.ForLSP, t.Labels...)
		local.AddLabels(frame.ForTree, t.Label())
	}
}

// Restore implements kind.Restorer, for the tails that echo requests made.
func (m *Manager) Restore() {
	byName := make(map[string]*leaf, len(m.leaves))
	for _, l := range m.leaves {
		byName[l.config.Name] = l
	}
	for left := range m.env.Sessions.Unclaimed() {
		if t := left.Tail; t != nil && byName[t.Tree] != nil {
			_ = byName[t.Tree].joinByPing(HeadID{t.Head, t.Discriminator}) // The config may no longer admit it.
		}
	}
}

// AimAt implements echo.Paths.
func (m *Manager) AimAt(name string) echo.Aim {
	if s := m.heads[name]; s != nil {
		return s.aim
	}
	return nil
}

// Serves implements responder.Egress.
func (*Manager) Serves(fec lspping.FEC) bool {
	_, ok := fec.(lspping.Tree)
	return ok
}

// Judge implements responder.Egress (RFC 6425 §4.2).
func (m *Manager) Judge(r *responder.Request) (responder.Verdict, error) {
	l := m.leaves[r.FEC()]
	switch {
	case l == nil:
		return responder.Verdict{Code: lspping.NoMapping, Subcode: 1}, nil
	case !slices.Equal(l.config.Labels.Ordinary(), r.Came.Labels().Ordinary()):
		return responder.Verdict{Code: lspping.WrongLabel, Subcode: 1}, nil
	}
	v := responder.Verdict{Code: lspping.Egress, Subcode: 1}
	v.Source = m.env.Routes.SourceAmong(r.VRF, r.From(), r.Responder.Address, l.config.Source)
	if r.Discriminator == 0 {
		return v, nil
	}
	return v, l.joinByPing(HeadID{r.From(), r.Discriminator})
}
