package fsm

import (
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// A steady session only repeats one packet and waits for its peer to repeat another.
// Something else can do that for it, and say afterwards what happened.

// Routine is all that a steady session does.
type Routine struct {
	// Heard is when the last packet came. Both are zero for a head.
	Heard         Time
	DetectionTime time.Duration
	// Packet is sent at Due, which may be Never, and then after waits of Gap to Gap+Spread.
	Packet      bfd.Packet
	Due         Time
	Gap, Spread time.Duration
	// Until is when the session has something else to do.
	Until Time
}

// NeedsDigests reports whether no two of the session's packets are the same.
func (s *Session) NeedsDigests() bool {
	keys := s.config.Keys
	return keys != nil && (keys.Send != nil && keys.Send.Type.Meticulous() || s.auth.received.Meticulous())
}

// Steady returns the session's routine, if it has nothing else to do now.
func (s *Session) Steady(now Time) (r Routine, steady bool) {
	t := &s.timers
	if s.state != bfd.Up || s.closing || s.keyless() || s.NeedsDigests() || s.Overdue(now) {
		return r, false
	}
	r = Routine{Packet: s.packet(), Due: s.sendAt(), Gap: s.interval * 3 / 4, Spread: spread(s.interval, s.config.DetectMult), Until: Never}
	if h := s.head; h != nil {
		r.Packet.Flags, r.Until = bfd.Multipoint|bfd.Demand, min(s.finalDue(), s.pollDue())
		return r, !s.urgent && h.announcing == 0 && now < r.Until
	}
	r.DetectionTime = s.detectionTime()
	r.Heard = s.detectAt.Add(-r.DetectionTime)
	if s.tail != nil {
		r.Due, r.Until = Never, r.Due // It sends only single answers.
		return r, now < r.Until
	}
	return r, s.peer.state == bfd.Up && !s.urgent && !s.owesFinal && !t.polling && !t.settling && now >= s.spedUpUntil
}

// CatchUp ends a routine. Heard is when the peer's packet last came, sent when ours last
// went, or zero, and due when the next is to go.
func (s *Session) CatchUp(now, heard, sent, due Time) {
	if s.head == nil && heard.Add(s.detectionTime()) > s.detectAt {
		s.restartDetection(heard)
	}
	if sent != 0 {
		s.lastTx, s.nextTx = sent, due
	}
	if s.head != nil && now >= s.pollDue() {
		s.urgent = true // Until the Poll has gone, the routine cannot go on.
	}
}

// Impression is all that a session keeps of its peer's packets. It is comparable.
type Impression struct {
	peer     peer
	remote   bfd.Discriminator
	sequence uint32
}

// Renumbers reports whether the two differ in nothing but a sequence number, if in that.
func (i Impression) Renumbers(o Impression) bool {
	i.sequence = o.sequence
	return i == o
}

// Impression returns what the last packets have left.
func (s *Session) Impression() Impression {
	return Impression{s.peer, s.remote, s.auth.receiveSequence}
}

// Sequence returns the number of the last authenticated packet.
func (s *Session) Sequence() uint32 { return s.auth.sendSequence }

// Resume makes a new session go on from a routine of an earlier run, given its packet and
// that packet's sequence number. Unless it is a head, it must then receive the peer's.
func (s *Session) Resume(sent *bfd.Packet, sequence uint32) {
	s.enter(bfd.Up, bfd.NoDiagnostic, NoCause)
	s.urgent, s.announced, s.auth.last, s.auth.sendSequence = false, true, *sent, sequence
	s.timers.offered = intervals{sent.DesiredMinTx, sent.RequiredMinRx}
	s.timers.inUse = s.timers.offered
	s.retime()
}
