// Package link is the kind of session that watches one link in its own right: with the agent at
// its other end, or by an echo through a router that has none. Neither uses the control port of
// RFC 5881, so a routing daemon can run BFD on the same link.
package link

import (
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
)

// Kind implements kind.Kind.
type Kind struct{}

// NewManager implements kind.Kind.
func (Kind) NewManager(env *kind.Env) kind.Manager {
	return &Manager{env: env, config: new(Config), sessions: make(map[string]kind.Configured[Spec])}
}

// Manager runs a session for each Spec.
type Manager struct {
	env      *kind.Env
	config   *Config
	sessions map[string]kind.Configured[Spec]
}

// Apply implements kind.Manager.
func (m *Manager) Apply(config *spec.Config) {
	old := m.config
	m.config = spec.Section[Config](config)
	kind.ApplyChanges(m.env, m.sessions, old.Links, m.config.Links, start)
}

func start(env *kind.Env, name string, config *Spec) kind.Configured[Spec] {
	if config.Echo {
		return startEcho(env, name, config)
	}
	return startEnd(env, name, config)
}

// SameClaims implements kind.Claimer.
func (*Manager) SameClaims(a, b *spec.Config) bool {
	return spec.Same(spec.Section[Config](a).Links, spec.Section[Config](b).Links)
}

// Claim implements kind.Claimer. The GAL is a reserved label, and needs no claim.
func (*Manager) Claim(config *spec.Config, local *frame.Local) {
	for _, l := range spec.Section[Config](config).Links {
		local.Echoes = local.Echoes || l.Echo
	}
}
