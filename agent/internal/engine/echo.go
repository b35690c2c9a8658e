package engine

import (
	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

// A neighbour that checks reverse paths drops an echo as soon as its route to the echo's source
// leaves the link. So an echo has a second source, and falls only if neither comes back. The loop
// changes between them itself, since the control plane may be too busy to do that in time.

// echoSource is how an echo chooses between its spec's Send and Fallback.
type echoSource struct {
	onFallback bool
	// retried is set from the change of source at a deadline until an echo comes back.
	retried bool
	// sentIn is the state in the last packet.
	sentIn bfd.State
}

// looped finds the session whose own packet has come back. Its Your Discriminator is its own too,
// or still zero (RFC 9747 §2).
func (e *Engine) looped(p *bfd.Packet) *Session {
	if p.YourDiscriminator != 0 && p.YourDiscriminator != p.MyDiscriminator {
		return nil
	}
	return e.sessions[p.MyDiscriminator]
}

// admitsEcho takes only what the neighbour has sent straight back, over the same link.
func (s *Session) admitsEcho(in *frame.In, a *frame.Arrival) error {
	switch {
	case s.usual.via != ViaEcho, in.Ifindex != s.usual.exit.Ifindex, len(a.Labels()) > 0:
		return drop.WrongEncapsulation
	case a.IP.TTL != frame.LoopedTTL:
		return drop.TTL
	}
	return nil
}

// noteEcho follows the parsed packet, which an echo has accepted.
func (e *Engine) noteEcho(s *Session) {
	s.echo.retried = false
	if source := e.parsed.IP.Src; source != s.report.Peer {
		s.report.Peer = source
		if s.report.TxInterval != 0 { // An adopted session has yet to make its first report.
			e.report(s)
		}
	}
}

// retryEcho gives an echo that is about to fall one more interval, from its other source.
func (s *Session) retryEcho(now fsm.Time) {
	if s.spec.Fallback == nil || s.echo.retried || s.machine.State() != bfd.Up {
		return
	}
	s.echo.retried = true
	s.useFallback(!s.echo.onFallback)
	s.machine.Postpone(now)
	s.machine.Hurry()
}

// chooseEchoSource precedes each packet. Outside Up the sources take turns. The usual one is first
// in each state, so an echo comes Up with the fallback only if it needs that.
func (s *Session) chooseEchoSource(state bfd.State) {
	if state != bfd.Up {
		s.useFallback(state == s.echo.sentIn && !s.echo.onFallback)
	}
	s.echo.sentIn = state
}

// resumeEchoSource has an adopted echo go on with the source of the parsed packet.
func (e *Engine) resumeEchoSource(s *Session) {
	s.echo.onFallback = s.spec.Fallback != nil && s.spec.Fallback.IP.Src == e.parsed.IP.Src
}

// useFallback also discards the frames that were built, sent and expected with the other source.
func (s *Session) useFallback(on bool) {
	s.echo.onFallback = on
	s.frame = s.frame[:0]
	s.offload.expecting, s.offload.news = false, true
	s.offload.check.forgetSending()
}
