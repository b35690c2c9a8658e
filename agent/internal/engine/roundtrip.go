package engine

import (
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/loss"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

// An S-BFD initiator and a loop have no session at the far end. This is which packets they take,
// and how they measure the round trip.

// Loop makes an echo one that goes along an LSP, and may come back by any interface.
type Loop struct {
	On bool
	// MinHops is how many routers a packet must have passed.
	MinHops uint8
	// RefusedTTL, if set, is that of the packets which are known to have come back too early.
	RefusedTTL uint8
}

// longestRoundTrip is how long a timed packet is waited for. No other is sent meanwhile, since
// their answers are alike.
const longestRoundTrip = 2 * time.Second

// roundTrips is what such a session knows of its packets' way there and back.
type roundTrips struct {
	// timedAt is when the timed packet left that has not come back, or zero. Timing is set once any has left.
	timedAt fsm.Time
	timing  bool

	// The rest is an initiator's. A loop counts by the numbers in its packets.
	unanswered loss.RoundTrip
	// sentAt is when it last sent, and countedAt when the last answer came that it counted at.
	sentAt, countedAt fsm.Time
	// wasDown is set if it has sent outside Up since then.
	wasDown bool
}

func (t *roundTrips) noteSending(now fsm.Time, state bfd.State) {
	t.sentAt = now
	t.wasDown = t.wasDown || state != bfd.Up
}

func (s *Session) admitsLoop(a *frame.Arrival) error {
	loop := &s.spec.Accept.Loop
	switch {
	case a.IP.Dst != s.spec.Send.IP.Dst:
		return drop.WrongEncapsulation
	case a.Hops() < loop.MinHops, loop.RefusedTTL != 0 && a.LeastTTL() == loop.RefusedTTL:
		return drop.ShortCircuit
	}
	return nil
}

// admitsAnswer takes only what is addressed to the initiator itself (RFC 7881 §4).
func (s *Session) admitsAnswer(a *frame.Arrival, p *bfd.Packet) error {
	if own := &s.spec.Send.IP; a.IP.Dst != own.Src || a.IP.DstPort != own.SrcPort {
		return drop.WrongEncapsulation
	}
	return s.machine.CheckAnswer(p)
}

// countAnswers follows an initiator's counters, given when its last answer came.
func (e *Engine) countAnswers(s *Session, heard fsm.Time) {
	t := s.trips
	inFlight := s.machine.InFlight()
	if t.sentAt > heard {
		inFlight++
	}
	// If more than one has left since, they may be the start of an outage.
	if !s.Loss.Running() || heard <= t.countedAt || t.sentAt.Sub(heard) >= s.report.TxInterval*3/4 {
		return
	}
	if e.overlapping { // The earlier run's program sends too.
		t.unanswered.Forget()
		return
	}
	e.noteOverflows()
	t.unanswered.Note(loss.Answer{
		Sent: s.Counters.Sent.Load(), Answered: s.Counters.Received.Load(), InFlight: inFlight,
		Outage: t.wasDown, Local: e.overflowedAt > t.countedAt,
	})
	t.countedAt, t.wasDown = heard, false
	s.Loss.Follow(t.unanswered.Counts)
}

// TimeRoundTrip has an initiator or a loop that is Up send one more packet, and set its RoundTrip when
// that comes back. A session that is in the kernel stays there.
func (e *Engine) TimeRoundTrip(s *Session) {
	e.enqueue(func() {
		t := s.trips
		if t == nil || s.report.Gone || s.report.State != bfd.Up || !s.usual.usable || t.timedAt != 0 && e.now.Sub(t.timedAt) < longestRoundTrip {
			return
		}
		packet := s.machine.TimingPacket()
		e.scratch = s.way(0).Append(e.scratch[:0], packet.Append(e.out.encoded[:0]))
		e.routed[0] = frame.Out{Data: e.scratch, Exit: s.usual.exit}
		t.timedAt, t.timing = e.clock(), true
		e.writeProbe()
	})
}

// timed reports whether the parsed packet comes of a timed one, which the state machine does not see.
func (e *Engine) timed(s *Session, in *frame.In) bool {
	t, flags := s.trips, e.parsed.packet.Flags
	switch {
	case e.parsed.via == ViaEcho && !flags.Has(bfd.Poll):
		return false
	case e.parsed.via == ViaReflector && (!flags.Has(bfd.Final) || !t.timing):
		return false
	}
	if took := e.now.Add(-in.Age).Sub(t.timedAt); t.timedAt != 0 && took < longestRoundTrip {
		s.RoundTrip.Store(int64(max(took, time.Microsecond)))
	}
	t.timedAt = 0
	return true
}
