// Package sbfd is the kind of session that sends along an LSP to a Seamless BFD reflector, and this
// router's own reflector (RFC 7880, RFC 7881).
package sbfd

import (
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/kind"
	"github.com/pathpulse/pathpulse/agent/internal/kind/roundtrip"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
	"github.com/pathpulse/pathpulse/agent/internal/translate"
	"github.com/pathpulse/pathpulse/bus"
)

// Kind implements kind.Kind.
type Kind struct{}

// Views implements translate.Kind. RFC 9314 has no list for these sessions, so only its summaries count them.
func (Kind) Views() map[bus.Kind]translate.View {
	return map[bus.Kind]translate.View{bus.SBFDInitiator: {Summary: "mpls"}}
}

// NewManager implements kind.Kind.
func (Kind) NewManager(env *kind.Env) kind.Manager {
	newProbe := func(s *roundtrip.Session) roundtrip.Probe { return &initiator{session: s, host: env.Host} }
	return &Manager{initiators: roundtrip.NewSet(env, fsm.Initiator, bus.SBFDInitiator, newProbe), reflector: newReflector(env)}
}

// Manager runs the initiators and the reflector.
type Manager struct {
	initiators *roundtrip.Set
	reflector  *reflector
}

// Apply implements kind.Manager.
func (m *Manager) Apply(config *spec.Config) {
	c := spec.Section[Config](config)
	m.reflector.apply(c.Reflector)
	m.initiators.Apply(c.Initiators)
}

// SameClaims implements kind.Claimer.
func (*Manager) SameClaims(a, b *spec.Config) bool {
	was, is := spec.Section[Config](a), spec.Section[Config](b)
	return was.Reflector == is.Reflector && (len(was.Initiators) == 0) == (len(is.Initiators) == 0)
}

// Claim implements kind.Claimer.
func (*Manager) Claim(config *spec.Config, local *frame.Local) {
	c := spec.Section[Config](config)
	local.Initiators = len(c.Initiators) > 0
	if r := c.Reflector; r != nil {
		local.Seamless = true
		local.InUDP = local.InUDP || r.InUDP
		local.AddLabels(frame.ForLSP, r.Labels...)
	}
}
