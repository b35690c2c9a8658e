// Package ip is the kind of session that runs over plain IP, to a neighbour (RFC 5881) or
// over several hops (RFC 5883).
package ip

import (
	"github.com/pathpulse/pathpulse/agent/internal/kind"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
)

// Kind implements kind.Kind.
type Kind struct{}

// NewManager implements kind.Kind.
func (Kind) NewManager(env *kind.Env) kind.Manager {
	return &Manager{env: env, config: new(Config), sessions: make(map[string]*ipSession)}
}

// Manager runs a session for each Spec.
type Manager struct {
	env      *kind.Env
	config   *Config
	sessions map[string]*ipSession
}

// Apply implements kind.Manager.
func (m *Manager) Apply(config *spec.Config) {
	old := m.config
	m.config = spec.Section[Config](config)
	kind.ApplyChanges(m.env, m.sessions, old.Sessions, m.config.Sessions, start)
}
