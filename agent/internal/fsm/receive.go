package fsm

import (
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

// Receive takes a packet that Parse accepted and that was demultiplexed to this
// session, and does the rest of RFC 5880 §6.8.6. The error is a drop.Reason.
func (s *Session) Receive(arrived Time, p *bfd.Packet, whole []byte) error {
	switch {
	case s.tail != nil:
		return s.receiveAsTail(arrived, p, whole)
	case s.head != nil:
		return drop.WrongEncapsulation // What a head hears goes to HearTail.
	case p.Flags.Has(bfd.Multipoint):
		return drop.Multipoint
	}
	if err := s.auth.verify(arrived, p, whole, s.config.Keys); err != nil {
		return err
	}
	if s.closing {
		if p.State <= bfd.Down && !s.urgent {
			s.parting = 0 // The peer has heard.
		}
		return nil
	}
	if s.role == Initiator {
		return s.receiveAnswer(arrived, p)
	}

	wasUp := s.state == bfd.Up
	s.remote, s.parting = p.MyDiscriminator, 0
	s.peer = peerOf(p)
	if s.role == Echo {
		s.peer = s.loopedPeer(p)
	}
	s.timers.hear(p.Flags.Has(bfd.Final))

	var err error
	if s.state == bfd.AdminDown {
		err = drop.AdminDown
	} else {
		s.follow(p)
		s.owesFinal = s.owesFinal || p.Flags.Has(bfd.Poll)
	}
	s.retime()
	s.restartDetection(arrived)
	if s.role == Echo && !wasUp && s.state == bfd.Up {
		s.allowForRoundTrip(arrived)
	}
	return err
}

func peerOf(p *bfd.Packet) peer {
	return peer{
		state: p.State, diagnostic: p.Diagnostic, demand: p.Flags.Has(bfd.Demand),
		detectMult: p.DetectMult, desiredMinTx: p.DesiredMinTx, requiredMinRx: p.RequiredMinRx,
	}
}

func (s *Session) restartDetection(arrived Time) {
	s.detectAt = max(arrived.Add(s.detectionTime()), s.spedUpUntil)
	s.auth.forgetAt = s.detectAt.Add(s.detectionTime())
}

// follow makes the transition that the peer's state calls for (RFC 5880 §6.2).
func (s *Session) follow(p *bfd.Packet) {
	switch {
	case p.State == bfd.AdminDown && s.state == bfd.Down:
		s.cause = PeerAdminDown
	case p.State == bfd.AdminDown:
		s.fall(bfd.NeighborDown, PeerAdminDown)
	case p.State == bfd.Down && s.state == bfd.Down:
		if s.cause == PeerAdminDown && p.Diagnostic != bfd.AdministrativelyDown {
			s.cause = NoCause // The peer is back, so whatever keeps us down now is something else.
		}
		s.enter(bfd.Init, s.diagnostic, s.cause)
	case p.State == bfd.Down && s.state == bfd.Up && p.Diagnostic == bfd.AdministrativelyDown:
		s.fall(bfd.NeighborDown, PeerAdminDown) // RFC 7726 §2.3
	case p.State == bfd.Down && s.state == bfd.Up:
		s.fall(bfd.NeighborDown, PeerDown)
	case p.State == bfd.Init && s.state != bfd.Up, p.State == bfd.Up && s.state == bfd.Init:
		s.enter(bfd.Up, bfd.NoDiagnostic, NoCause)
	}
}

// Overdue reports whether the detection time has passed.
func (s *Session) Overdue(now Time) bool { return now >= s.detectAt }

// Postpone moves the detection deadline one receive interval past now, which
// gives the peer the time to send once more.
func (s *Session) Postpone(now Time) { s.detectAt = now.Add(s.rxInterval()) }

// Expire declares the peer lost if the detection time has passed (RFC 5880
// §6.8.4). The caller must first hand over every packet that arrived before now.
func (s *Session) Expire(now Time) {
	if !s.Overdue(now) {
		return
	}
	if s.state == bfd.Init || s.state == bfd.Up {
		diagnostic := bfd.DetectionExpired
		if s.role == Echo {
			diagnostic = bfd.EchoFailed // §6.8.5
		}
		s.fall(diagnostic, TimedOut)
		s.startNotifying()
	}
	if s.role == Initiator && s.cause == PeerAdminDown {
		s.cause = TimedOut // A reflector that is out of service still answers.
	}
	s.detectAt, s.peer = Never, unheard
	if s.parting == 0 && s.tail == nil { // A tail needs it to notify its head.
		s.remote = 0 // §6.8.1
	}
	s.retime()
}
