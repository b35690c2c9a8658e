// Package pseudowire is the kind of session that runs in a pseudowire's control channel
// (RFC 5885), over MPLS or L2TPv3.
package pseudowire

import (
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
)

// Kind implements kind.Kind.
type Kind struct{}

// NewManager implements kind.Kind.
func (Kind) NewManager(env *kind.Env) kind.Manager {
	return &Manager{env: env, config: new(Config), sessions: make(map[string]*end)}
}

// Manager runs a session for each Spec.
type Manager struct {
	env      *kind.Env
	config   *Config
	sessions map[string]*end
}

// Apply implements kind.Manager.
func (m *Manager) Apply(config *spec.Config) {
	old := m.config
	m.config = spec.Section[Config](config)
	kind.ApplyChanges(m.env, m.sessions, old.Pseudowires, m.config.Pseudowires, start)
}

// SameClaims implements kind.Claimer.
func (*Manager) SameClaims(a, b *spec.Config) bool {
	return spec.Same(spec.Section[Config](a).Pseudowires, spec.Section[Config](b).Pseudowires)
}

// Claim implements kind.Claimer.
func (*Manager) Claim(config *spec.Config, local *frame.Local) {
	for _, w := range spec.Section[Config](config).Pseudowires {
		local.AddLabels(frame.ForLSP, w.Arriving...)
		local.InUDP = local.InUDP || w.Tunnel.InUDP
		switch {
		case w.Channel.L2TP:
			local.Sessions[w.InSession] = len(w.InCookie)
			if port := w.Ends.Local.Port(); port != 0 {
				local.L2TPPorts[port] = true
			}
		case w.Channel.ControlWord:
			local.AddLabels(frame.ForPseudowire, w.InLabel)
		default:
			local.AddLabels(frame.ForBarePseudowire, w.InLabel)
		}
	}
}
