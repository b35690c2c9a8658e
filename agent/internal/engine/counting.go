package engine

import (
	"encoding/binary"
	"math"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/agent/internal/loss"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/drop"
)

// counting is what a session knows of its peer's numbers. While it is offloaded, the kernel has the tally.
type counting struct {
	tally loss.Tally
	// pace is no longer than any interval that the peer can be sending at.
	pace time.Duration
	// refusedAt is when a packet was last dropped that could not be counted.
	refusedAt fsm.Time
	// from and peer are the sender and the numbering of the last packet accepted.
	from bfd.Discriminator
	peer numbering
}

// number returns how the parsed packet is numbered, and where in its payload.
func (p *parsed) number() (how numbering, at int) {
	auth := bfd.AuthOf(p.whole)
	switch {
	case auth == bfd.NullAuth:
		return byNull, bfd.SequenceAt
	case auth.Meticulous() && p.via != ViaTree: // Only a head has reason to add a number that is not signed.
		return byDigest, bfd.SequenceAt
	}
	if end := p.TrailEnd(len(p.whole)); p.packet.HasTrailer(p.Payload[end:]) {
		return byTrailer, end + bfd.TrailerSize - bfd.NumberSize
	}
	if auth.Meticulous() {
		return byDigest, bfd.SequenceAt
	}
	return unnumbered, 0
}

// shape returns that of the frame which the packet was parsed from.
func (p *parsed) shape(in *frame.In) frame.Shape {
	at := p.PlaceOf(in, 0).At
	s := frame.Shape{PacketAt: at, PacketSize: uint16(len(p.whole)), PlainSize: at + uint16(p.TrailEnd(len(p.whole)))}
	switch how, _ := p.number(); how {
	case byNull:
		s.Added = bfd.NullSize
		s.PacketSize -= s.Added
		s.PlainSize -= s.Added
	case byTrailer:
		s.Added = bfd.TrailerSize
	case unnumbered, byDigest:
	}
	return s
}

// countArrival follows the parsed packet, to which the state machine has given a verdict. It
// reports whether the peer has changed its way of numbering.
func (e *Engine) countArrival(s *Session, arrived fsm.Time, verdict error) (changed bool) {
	c, p := &s.counting, &e.parsed
	// A packet that is out of order fails the check of its sequence number, but it is the peer's and has arrived.
	outOfOrder := verdict == drop.AuthSequence //nolint:errorlint // Reasons are never wrapped, and this is the packet path.
	switch {
	case s.usual.via&ViaTree != 0 && p.via != ViaTree: // It did not cross the tree.
		return false
	case p.via == ViaReflector: // Answers have no numbers.
		return false
	case outOfOrder && p.packet.MyDiscriminator == c.from:
	case verdict != nil && verdict != drop.AdminDown: //nolint:errorlint // As above.
		c.refusedAt = e.now
		return false
	}
	how, at := p.number()
	if !outOfOrder {
		changed = s.meet(p.packet.MyDiscriminator, how)
	}
	if how != unnumbered && s.Loss.Running() {
		e.tally(s, binary.BigEndian.Uint32(p.Payload[at:]), arrived, outOfOrder)
	}
	return changed
}

// meet notes who the peer is and how it numbers, and reports whether the latter has changed.
func (s *Session) meet(from bfd.Discriminator, how numbering) (changed bool) {
	c := &s.counting
	if from != c.from { // It has restarted.
		c.from, c.pace = from, 0
		c.tally.Forget()
	}
	if how == c.peer {
		return false
	}
	c.peer = how
	s.startOrStopCounting()
	return true
}

// startOrStopCounting follows a change of the spec, or of the peer's numbering.
func (s *Session) startOrStopCounting() {
	c := &s.counting
	switch wanted := s.usual.loss.Count && (c.peer != unnumbered || s.usual.via == ViaReflector); {
	case wanted && !s.Loss.Running():
		c.tally = loss.Tally{}
		if s.trips != nil {
			s.trips.unanswered = loss.RoundTrip{}
		}
		s.Loss.Start()
	case !wanted && s.Loss.Running():
		s.Loss.Stop()
	}
}

func (e *Engine) tally(s *Session, number uint32, arrived fsm.Time, outOfOrder bool) {
	c, p := &s.counting, &e.parsed.packet
	if e.overlapping { // The earlier run's program may have taken any packet that ours did not.
		c.tally.Forget()
		return
	}
	if c.pace == 0 || p.DesiredMinTx < c.pace {
		c.pace = max(p.DesiredMinTx, tick)
	}
	a := loss.Arrival{Number: number, At: time.Duration(arrived), DetectionTime: s.report.DetectionTime, Reach: 1, Replayable: outOfOrder}
	e.noteOverflows()
	if number != c.tally.Top+1 {
		a.Reach, a.Local = s.reach(p, a.At-c.tally.At), e.mayHaveDropped(s, fsm.Time(c.tally.At), arrived)
	}
	c.tally.Note(&a)
	s.Loss.Follow(c.tally.Counts)
}

// reach returns how many packets the peer can have sent in some time, with room to spare. A peer
// that restarts and keeps its discriminator is told by a number beyond that.
func (s *Session) reach(p *bfd.Packet, elapsed time.Duration) uint32 {
	const unscheduled = 16
	pace := s.counting.pace
	if s.usual.via&ViaTree == 0 { // Its Desired Min TX may have been the slow one.
		pace = min(pace, max(s.spec.Config.RequiredMinRx, tick))
	}
	reach := uint32(min(unscheduled+2*int64(max(elapsed, 0)/pace), math.MaxInt32))
	if s.report.State == bfd.Up && p.State == bfd.Up {
		return max(reach, loss.Reach)
	}
	return reach
}

// mayHaveDropped reports whether this agent may be to blame for the packets that are missing between
// two: it has dropped some since the first, or has stood still for half of the time between them.
func (e *Engine) mayHaveDropped(s *Session, first, second fsm.Time) bool {
	stall := e.Meter.loop.longest(stallThreshold*2, first)
	return s.counting.refusedAt > first || e.overflowedAt > first || stall >= max(second.Sub(first)/2, stallThreshold)
}

// noteOverflows looks whether a socket's queue has overflowed.
func (e *Engine) noteOverflows() {
	if overflows := e.drops.Of(drop.QueueOverflow); overflows != e.overflows {
		e.overflows, e.overflowedAt = overflows, e.clock()
	}
}

// EndOverlap follows the removal of an earlier run's programs. Since the first Adopt, only the
// kernel has counted loss.
func (e *Engine) EndOverlap() { e.enqueue(func() { e.overlapping = false }) }
