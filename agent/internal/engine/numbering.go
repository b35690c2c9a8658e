package engine

import (
	"slices"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// This is how a session numbers and pads its packets. counting.go follows the peer's numbers.

// Loss says what a session does about lost packets (RFC 9978).
type Loss struct {
	// Count has it count the peer's packets, if those are numbered.
	Count bool
	// Number has it number its own in a way that any of our agents takes, whatever its release
	// and its config: in a trailer, and without keys by NULL once the peer numbers too.
	Number bool
	// Null gives all its packets a NULL section. It has no effect beside keys.
	Null bool
}

// numbering is where a packet has the number that loss is counted by.
type numbering uint8

const (
	unnumbered numbering = iota
	// byDigest is the sequence number of meticulous authentication.
	byDigest
	byNull
	byTrailer
)

// numbering returns that of the packets that the session sends now.
func (s *Session) numbering() numbering {
	keys, loss := s.machine.Keys(), s.usual.loss
	meticulous := keys != nil && keys.Send != nil && keys.Send.Type.Meticulous()
	switch {
	case keys == nil && loss.Null:
		return byNull
	case loss.Number && s.usual.head:
		// It cannot know what all its tails take, and each branch needs numbers of its own.
		return byTrailer
	case meticulous:
		return byDigest
	case !loss.Number || s.usual.via&(ViaTree|ViaReflector) != 0:
		return unnumbered
	case keys == nil && s.counting.peer != unnumbered && s.machine.Heard():
		return byNull
	}
	return byTrailer
}

// body returns all that a wrapping carries for an encoded packet, which must be at the start of
// the batch's payload: that, the trail, any trailer, and zeros up to the size (RFC 9764 §3).
// The number is zero, and at the offset returned. That is zero if the caller has none to write.
func (e *Engine) body(encoded []byte, p *bfd.Packet, how numbering, trail string, size int) (body []byte, numberAt int) {
	body = encoded
	if how == byNull {
		body = bfd.AppendNull(body)
		numberAt = bfd.SequenceAt
	}
	body = append(body, trail...)
	if how == byTrailer {
		body = p.AppendTrailer(body)
		numberAt = len(body) - bfd.NumberSize
	}
	body = append(body, make([]byte, max(size-len(body), 0))...)
	e.out.payload = body // It may have grown.
	return body, numberAt
}

// appendFrame appends to b the frame that carries a packet one way.
func (e *Engine) appendFrame(b []byte, s *Session, way *frame.Wrapping, p *bfd.Packet, encoded []byte) ([]byte, frame.Place) {
	body, numberAt := e.body(append(e.out.payload[:0], encoded...), p, s.numbering(), way.Trail, s.spec.PaddedSize)
	b = way.AppendBody(b, body)
	if numberAt == 0 {
		return b, frame.Place{}
	}
	return b, way.PlaceOf(b, body, numberAt)
}

// drawNumbers gives each way of a new spec the number that it last sent. A way that is new starts at
// random, so that a tail which is moved to another branch takes that for a new start.
func (e *Engine) drawNumbers(s *Session, spec *Spec) {
	switch {
	case spec.Tree != nil:
		numbers := make([]uint32, len(spec.Tree.Branches))
		for i := range numbers {
			numbers[i] = e.random.Uint32()
			if old := slices.Index(s.spec.Tree.Branches, spec.Tree.Branches[i]); old >= 0 && s.numbers != nil {
				numbers[i] = s.numbers[old]
			}
		}
		s.numbers = numbers
	case s.numbers == nil:
		s.numbers = s.firstNumber[:]
		s.numbers[0] = e.random.Uint32()
	}
}

// leaveNumbers starts an adopted session far from the earlier run's numbers. Its discriminator
// stays, so at a number just ahead of those the peer would count the step as loss.
func (e *Engine) leaveNumbers(s *Session, earlier uint32) {
	const halfWay, spread = 1 << 31, 1 << 28
	if len(s.numbers) > 0 {
		s.numbers[0] = earlier + halfWay + e.random.Uint32N(spread)
	}
}

// numbered is what it takes to give back the number of a frame that could not be sent.
type numbered struct {
	how    numbering
	way    int
	number uint32
}

// stamp gives the batch's last frame the next number of one of a session's ways.
func (e *Engine) stamp(s *Session, way int, at frame.Place) {
	b, n := &e.out, numbered{how: s.numbering(), way: way}
	switch {
	case at.At != 0:
		s.numbers[way]++
		n.number = s.numbers[way]
		at.Write(b.frames[b.n-1].Data, n.number)
	case n.how == byDigest && !s.usual.head: // A head's other branches may have used it.
		n.number = s.machine.Sequence()
	default:
		return
	}
	b.numbers[b.n-1], s.inBatch = n, true
}

// unsend gives back the number of a frame that never reached its interface's queue, so that the
// peer does not take it for lost on the path.
func (e *Engine) unsend(s *Session, n numbered) {
	if n.how == unnumbered || s.report.Gone {
		return
	}
	if s.offload.armed { // It was given the next number.
		e.recall(s)
		e.wheel.fireBy(s, e.now)
	}
	if n.how == byDigest {
		s.machine.Unsend(n.number)
	} else if n.way < len(s.numbers) && s.numbers[n.way] == n.number {
		s.numbers[n.way]--
	}
}
