package fsm

import (
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

// An S-BFD initiator has no peer to negotiate with. It is Up while a reflector answers so, and
// goes as fast as that allows (RFC 7880 §7.3).

// outOfServiceTx is the interval towards a reflector that is AdminDown. Jitter cannot shorten it
// to less than a second (RFC 7880 §7.3.3).
const outOfServiceTx = 1334 * time.Millisecond

// Reflect returns a reflector's answer to a request (RFC 7880 §7.2.2, §7.5).
func Reflect(request *bfd.Packet, inService bool, requiredMinRx time.Duration) bfd.Packet {
	answer := bfd.Packet{
		State: bfd.Up, DetectMult: request.DetectMult,
		MyDiscriminator: request.YourDiscriminator, YourDiscriminator: request.MyDiscriminator,
		DesiredMinTx: request.DesiredMinTx, RequiredMinRx: requiredMinRx,
	}
	if !inService {
		answer.State, answer.Diagnostic = bfd.AdminDown, bfd.AdministrativelyDown
	}
	if request.Flags.Has(bfd.Poll) {
		answer.Flags = bfd.Final
	}
	return answer
}

// CheckAnswer returns the drop.Reason for a packet that is not the answer of an initiator's reflector.
func (s *Session) CheckAnswer(p *bfd.Packet) error {
	switch {
	case p.Flags.Has(bfd.Demand), p.State != bfd.Up && p.State != bfd.AdminDown: // RFC 7880 §7.3.3, §5
		return drop.SBFDNotAnAnswer
	case p.MyDiscriminator != s.config.Reflector:
		return drop.SBFDDiscriminator
	}
	return nil
}

// receiveAnswer is the state machine of RFC 7880 §7.3.1. The reflector has no use for news of a
// change, so none is sent before the next packet is due.
func (s *Session) receiveAnswer(arrived Time, p *bfd.Packet) error {
	if err := s.CheckAnswer(p); err != nil {
		return err
	}
	if s.state == bfd.AdminDown {
		return drop.AdminDown
	}
	before := s.detectionTime()
	// A Required Min RX of zero would end the session, and is taken to set no limit.
	s.peer = peer{state: p.State, diagnostic: p.Diagnostic, detectMult: s.config.DetectMult, requiredMinRx: max(p.RequiredMinRx, time.Microsecond)}
	s.owesFinal = s.owesFinal || p.Flags.Has(bfd.Poll)

	comesUp := p.State == bfd.Up && s.state != bfd.Up
	switch {
	case comesUp:
		s.enter(bfd.Up, bfd.NoDiagnostic, NoCause)
		s.urgent = false
	case p.State == bfd.AdminDown && s.state == bfd.Up:
		s.enter(bfd.Down, bfd.NeighborDown, PeerAdminDown)
		s.urgent = false
	case p.State == bfd.AdminDown:
		s.cause = PeerAdminDown
	}
	s.timers.settling = !s.announced // The answers to its faster packets will differ from this one.
	s.retime()
	s.restartDetection(arrived)
	if comesUp || s.detectionTime() < before {
		s.allowForRoundTrip(arrived)
	}
	return nil
}

// allowForRoundTrip follows a packet that speeds up a session which hears itself. The first of its
// faster packets cannot be back before another round trip (RFC 7880 §7.3.3).
func (s *Session) allowForRoundTrip(arrived Time) {
	s.roundTrip = max(arrived.Sub(s.lastTx), 0)
	s.detectAt = s.detectAt.Add(s.roundTrip)
}

// allowForSlowPackets follows a config that speeds up a session which hears itself. The packets that
// are on their way still come back at the old interval. The round trip may have grown since it was timed.
func (s *Session) allowForSlowPackets(oldInterval time.Duration) {
	const margin = 2
	s.spedUpUntil = max(s.spedUpUntil, s.lastTx.Add(oldInterval+margin*s.roundTrip+s.detectionTime()))
	s.detectAt = max(s.detectAt, s.spedUpUntil)
}

// InFlight returns how many later packets can be on their way when one comes back.
func (s *Session) InFlight() uint64 {
	const margin = 2
	return uint64(margin * s.roundTrip / max(s.interval, 1))
}

// TimingPacket returns a packet that can be sent beside the periodic ones, and whose answer can be
// told from theirs: a reflector's has the F bit (RFC 7880 §7.5), and an echo still has the P bit.
func (s *Session) TimingPacket() bfd.Packet {
	p := s.packet()
	p.Flags |= bfd.Poll
	return p
}

func (s *Session) retimeInitiator() {
	interval := s.config.DesiredMinTx
	switch {
	case s.cause == PeerAdminDown:
		interval = max(interval, outOfServiceTx)
	case s.state != bfd.Up:
		interval = max(interval, slowTx)
	}
	s.remote = s.config.Reflector
	s.timers.offered = intervals{tx: interval} // Required Min RX is zero (RFC 7880 §7.3.2).
	s.timers.inUse = intervals{interval, max(interval, s.peer.requiredMinRx)}
}

func (s *Session) initiatorPacket(now Time, p bfd.Packet) bfd.Packet {
	if s.owesFinal {
		p.Flags |= bfd.Final
	}
	s.owesFinal = false
	s.lastTx, s.nextTx = now, now.Add(s.jittered())
	return p
}
