// Package loop is the kind of session whose packets are to this router itself. They leave along an
// LSP and come back by forwarding alone, so the far end needs nothing (RFC 7746, RFC 8403, RFC 9747).
package loop

import (
	"golang.org/x/time/rate"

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
	return map[bus.Kind]translate.View{bus.Loop: {Summary: "mpls"}}
}

// NewManager implements kind.Kind.
func (Kind) NewManager(env *kind.Env) kind.Manager {
	pinging := make(chan struct{}, mostPings)
	pace := rate.NewLimiter(pingRate, pingBurst)
	return &Manager{loops: roundtrip.NewSet(env, fsm.Echo, bus.Loop, func(s *roundtrip.Session) roundtrip.Probe {
		return &probe{
			session: s,
			farEnd:  farEnd{env: env, session: s, pinging: pinging},
			short:   shortCircuit{env: env, session: s, pinging: pinging, pace: pace},
		}
	})}
}

// Manager runs the loops.
type Manager struct {
	loops *roundtrip.Set
}

// Apply implements kind.Manager.
func (m *Manager) Apply(config *spec.Config) { m.loops.Apply(spec.Section[Config](config).Loops) }

// SameClaims implements kind.Claimer.
func (*Manager) SameClaims(a, b *spec.Config) bool {
	return spec.Same(spec.Section[Config](a).Loops, spec.Section[Config](b).Loops)
}

// Claim implements kind.Claimer. A loop that leaves in a tunnel may come back in one, if it still has a label.
func (*Manager) Claim(config *spec.Config, local *frame.Local) {
	for _, l := range spec.Section[Config](config).Loops {
		back := l.Method.(*Return)
		local.Loops = true
		local.InUDP = local.InUDP || l.InUDP && len(back.Arriving) > 0
		local.AddLabels(frame.ForLSP, back.Arriving...)
	}
}
