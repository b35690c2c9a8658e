// Package lsp is the kind of session that runs along a point-to-point LSP (RFC 5884): an
// ingress that sends into it, and an egress that the ingress's echo request creates.
package lsp

import (
	"net/netip"

	"github.com/pathpulse/pathpulse/agent/internal/echo"
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/kind"
	"github.com/pathpulse/pathpulse/agent/internal/prober"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/internal/model/rules"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// Kind implements kind.Kind.
type Kind struct{}

// NewManager implements kind.Kind.
func (Kind) NewManager(env *kind.Env) kind.Manager {
	m := &Manager{env: env, config: new(Config)}
	m.ingresses = newIngresses(env)
	m.returns = newReturnPaths(env.Routes)
	m.egresses = newEgresses(env, m.returns)
	m.ingresses.bindings = m.egresses.bindings
	env.Responder.AddEgress(m.egresses)
	env.Responder.SetReturnPaths(m.returns.direct)
	env.Probes.AddPaths(m)
	return m
}

// Manager runs both ends of LSPs.
type Manager struct {
	env       *kind.Env
	config    *Config
	ingresses *ingresses
	egresses  *egresses
	returns   *returnPaths
}

// Apply implements kind.Manager.
func (m *Manager) Apply(config *spec.Config) {
	m.config = spec.Section[Config](config)
	m.ingresses.apply(m.config.Ingress, config.Reverse.Codes)
	m.returns.apply(config, m.config)
	m.egresses.apply(config, m.config)
}

// SameClaims implements kind.Claimer.
func (*Manager) SameClaims(a, b *spec.Config) bool {
	return spec.Same(spec.Section[Config](a).Bindings, spec.Section[Config](b).Bindings)
}

// Claim implements kind.Claimer.
func (*Manager) Claim(config *spec.Config, local *frame.Local) {
	for _, b := range spec.Section[Config](config).Bindings {
		local.AddLabels(frame.ForLSP, b.Labels...)
		local.InUDP = local.InUDP || b.InUDP
	}
}

// Restore implements kind.Restorer, for the sessions that came of echo requests and of searches.
func (m *Manager) Restore() {
	for left := range m.env.Sessions.Unclaimed() {
		switch {
		case left.Egress != nil:
			m.egresses.restore(left.Egress)
		case left.Ingress.Flow > 0:
			m.ingresses.restoreFlow(left)
		}
	}
}

// AimAt implements echo.Paths.
func (m *Manager) AimAt(name string) echo.Aim {
	if l := m.config.Returns[name]; l != nil {
		return func() (prober.Target, error) { return m.env.Probes.Target(l, netip.Addr{}) }
	}
	if s := m.ingresses.named(name); s != nil {
		return s.aim
	}
	return nil
}

// LSPFor returns the LSP for a FEC, if the config or the kernel has one that starts here.
// It is called without the lock.
func (m *Manager) LSPFor(fec lspping.FEC) *spec.LSP {
	m.env.Lock.Lock()
	defer m.env.Lock.Unlock()
	if l := m.returns.index().named(fec); l != nil {
		return l
	}
	if _, isPrefix := lspping.PrefixOf(fec); !isPrefix {
		return nil
	}
	routed := &spec.LSP{FEC: fec, IPv6: fec.Address().Is6(), Table: rules.MainTable}
	if _, err := m.env.Routes.Paths(routed); err != nil {
		return nil
	}
	return routed
}
