package fsm

import (
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

// Notification is how far an active tail is with telling its head of a failure.
type Notification uint8

// The stages.
const (
	NotNotifying Notification = iota
	Notifying
	Acknowledged
)

// notifyBurst is how many notifications go out at once (RFC 9780 §5).
const notifyBurst = 3

// tail is the state of a MultipointTail (RFC 8562), active or silent.
type tail struct {
	notification Notification
	// burst counts the notifications left to send at once.
	burst uint8
	// finalAt is when a Poll from the head is to be answered.
	finalAt Time
	// singledOut is set once the head has given this tail a Required Min RX of its own,
	// which overrides that of the tree: UnicastRcvd (RFC 8563 §6.13.1).
	singledOut bool
}

// receiveAsTail is RFC 8562 §5.13.1.
func (s *Session) receiveAsTail(arrived Time, p *bfd.Packet, whole []byte) error {
	switch {
	case p.State == bfd.Init:
		return drop.MultipointInit
	case !p.Flags.Has(bfd.Multipoint):
		return s.receiveUnicast(arrived, p, whole)
	}
	if err := s.auth.verify(arrived, p, whole, s.config.Keys); err != nil {
		return err
	}
	heard := peerOf(p)
	if s.tail.singledOut {
		heard.requiredMinRx = s.peer.requiredMinRx
	}
	s.remote, s.peer = p.MyDiscriminator, heard
	s.restartDetection(arrived)

	cause := PeerDown
	if p.State == bfd.AdminDown || p.State == bfd.Down && p.Diagnostic == bfd.AdministrativelyDown {
		cause = PeerAdminDown
	}
	switch {
	case s.state == bfd.AdminDown:
		return drop.AdminDown
	case p.State == bfd.Up && s.state == bfd.Down:
		s.enter(bfd.Up, bfd.NoDiagnostic, NoCause)
	case p.State != bfd.Up && s.state == bfd.Up:
		s.fall(bfd.NeighborDown, cause)
	case p.State != bfd.Up && (s.cause != NoCause || cause == PeerAdminDown):
		s.enter(bfd.Down, s.diagnostic, cause) // The tree delivers, so the defect is over.
	}

	// Answers are spread out, or they would all reach the head at once
	// (RFC 8563 §6.13.3).
	if p.Flags.Has(bfd.Poll) && heard.requiredMinRx > 0 && s.tail.finalAt == Never {
		s.tail.finalAt = arrived.Add(time.Duration(s.random.Int64N(int64(heard.requiredMinRx)*9/10 + 1)))
	}
	return nil
}

// receiveUnicast takes a packet that the head sent to this tail alone. It did not
// cross the tree, so it says nothing about it, and moves no state or deadline.
func (s *Session) receiveUnicast(arrived Time, p *bfd.Packet, whole []byte) error {
	if p.MyDiscriminator != s.remote {
		return drop.PeerChanged
	}
	// A head may number these packets apart from the tree's, so the window does not apply.
	if _, _, err := signature(p, whole, s.config.Keys); err != nil {
		return err
	}
	if s.state == bfd.Up {
		s.tail.singledOut, s.peer.requiredMinRx = true, p.RequiredMinRx
	}
	if p.Flags.Has(bfd.Final) && s.tail.notification == Notifying {
		// The Final of an earlier failure would keep this one from the head.
		if err := s.auth.verifyNotOlder(arrived, p, whole, s.config.Keys); err != nil {
			return err
		}
		s.tail.notification = Acknowledged
	}
	if p.Flags.Has(bfd.Poll) {
		s.tail.finalAt = arrived
	}
	return nil
}

// startNotifying follows a timeout, if this is an active tail whose head asked.
func (s *Session) startNotifying() {
	if s.tail != nil && s.config.Notify && s.peer.requiredMinRx > 0 {
		s.tail.notification, s.tail.burst, s.nextTx = Notifying, notifyBurst, s.lastTx
	}
}

func (s *Session) tailSendAt() Time {
	switch {
	case !s.config.Notify:
		return Never
	case s.tail.notification == Notifying:
		return min(s.tail.finalAt, s.nextTx)
	}
	return s.tail.finalAt
}

// tailPacket makes p the answer to a Poll, or else a notification.
func (s *Session) tailPacket(now Time, p bfd.Packet) bfd.Packet {
	t := s.tail
	if now >= t.finalAt {
		p.Flags, t.finalAt = bfd.Final, Never
		return p
	}
	p.Flags, s.lastTx = bfd.Poll, now
	if t.burst > 1 {
		t.burst--
	} else {
		s.nextTx = now.Add(s.jittered())
	}
	return p
}
