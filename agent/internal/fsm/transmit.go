package fsm

import (
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// sendAt returns when the next packet is due (RFC 5880 §6.8.7).
func (s *Session) sendAt() Time {
	switch {
	case s.role != Active && s.role != Head && !s.role.hearsItself() && s.remote == 0, s.keyless():
		return Never
	case s.role.hearsItself() && s.state == bfd.AdminDown: // It has nobody to tell (RFC 9747 §2).
		return Never
	case s.role == Initiator && !s.urgent: // Even a Final waits for the next packet (RFC 7880 §7.5).
		return s.nextTx
	case s.tail != nil:
		return s.tailSendAt()
	case s.urgent || s.owesFinal:
		return s.lastTx
	case s.peer.requiredMinRx == 0:
		return Never
	case s.peerDemands() && !s.timers.polling:
		return Never
	}
	return s.nextTx
}

// Late returns how long the next periodic packet is overdue, which is negative if it is not.
func (s *Session) Late(now Time) time.Duration { return now.Sub(s.nextTx) }

// keyless reports whether no key may be sent. Authentication is never silently
// off, so then nothing is sent.
func (s *Session) keyless() bool { return s.config.Keys != nil && s.config.Keys.Send == nil }

// peerDemands reports whether Demand mode is active on the remote system.
func (s *Session) peerDemands() bool {
	return s.peer.demand && s.state == bfd.Up && s.peer.state == bfd.Up
}

// Next returns a packet that is due, if there is one. Call it until there is none.
func (s *Session) Next(now Time) (p bfd.Packet, due bool) {
	if s.head != nil && now >= s.head.upAt {
		s.enter(bfd.Up, bfd.NoDiagnostic, NoCause)
		s.retime()
	}
	if now < s.sendAt() || s.Closed() {
		return p, false
	}
	p = s.packet()
	s.urgent, s.announced = false, true
	if s.tail != nil {
		return s.tailPacket(now, p), true
	}
	if s.role == Initiator {
		return s.initiatorPacket(now, p), true
	}
	if s.owesFinal {
		// A Final is apart from the periodic packets, and never a Poll (§6.5).
		p.Flags, s.owesFinal = bfd.Final, false
		return p, true
	}
	if s.timers.polling {
		p.Flags = bfd.Poll
	}
	if s.head != nil {
		p.Flags = s.headFlags(now)
	}
	s.lastTx, s.nextTx = now, now.Add(s.jittered())
	if s.parting > 0 {
		if s.parting--; s.parting == 0 {
			s.remote = 0
		}
	}
	return p, true
}

// packet returns what the session has to say, without the flags that come and go.
func (s *Session) packet() bfd.Packet {
	var flags bfd.Flags
	if s.role == Initiator {
		flags = bfd.Demand // RFC 7880 §7.3.2
	}
	return bfd.Packet{
		Flags:      flags,
		Diagnostic: s.says(), State: s.state, DetectMult: s.config.DetectMult,
		MyDiscriminator: s.local, YourDiscriminator: s.remote,
		DesiredMinTx: s.timers.offered.tx, RequiredMinRx: s.timers.offered.rx,
	}
}

// jittered draws the wait before the next packet: 75% to 100% of the interval,
// or to 90% where one late packet would end the session (RFC 5880 §6.8.7).
func (s *Session) jittered() time.Duration {
	return s.interval*3/4 + time.Duration(s.random.Int64N(int64(spread(s.interval, s.config.DetectMult))+1))
}

func spread(interval time.Duration, detectMult uint8) time.Duration {
	if detectMult == 1 {
		return max(0, interval*15/100-time.Millisecond) // The engine may send that much later.
	}
	return interval / 4
}

// MeanGap returns the average time between packets, which jitter shortens.
func MeanGap(interval time.Duration, detectMult uint8) time.Duration {
	return interval*3/4 + spread(interval, detectMult)/2
}

// Encode appends a packet from Next to b, authenticated if the session is. It
// may be skipped for a packet that Repeats.
func (s *Session) Encode(b []byte, p *bfd.Packet) []byte {
	if s.onlyPolls(p) {
		return s.auth.sign(b, p, s.config.Keys)
	}
	return s.auth.encode(b, p, s.config.Keys)
}

// Unsend gives back the sequence number of the last packet, which never left. The next has it again.
func (s *Session) Unsend(sequence uint32) {
	if s.auth.sendSequence == sequence {
		s.auth.sendSequence--
		s.auth.rekey()
	}
}

// Repeats reports whether Encode would write the same octets as last time.
func (s *Session) Repeats(p *bfd.Packet) bool { return s.auth.repeats(p, s.config.Keys) }
