package engine

import (
	"math/bits"
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/fsm"
)

const (
	// tick is the wheel's resolution. A timer fires at most this late, and
	// never early.
	tick  = time.Millisecond
	slots = 4096
)

// chunk is part of the list of a slot. Lists are of chunks, and not linked through the
// sessions, so that setting a timer touches no other session's memory.
type chunk struct {
	sessions [14]*Session
	n        int
	next     *chunk
}

// wheel is a timing wheel with one timer for each session. Setting, cancelling
// and firing one take constant time. A timer that is moved or cancelled leaves
// its entry behind, which is passed over.
type wheel struct {
	slots    [slots]*chunk
	occupied [slots / 64]uint64
	// current is the last tick that has fired.
	current int64
	// spare lists the chunks that are not in use, and made counts all.
	spare  *chunk
	made   int
	warmth byte
}

// reserve makes as many chunks as so many steady sessions could need.
func (w *wheel) reserve(sessions int) {
	for ; w.made < min(sessions, slots)+sessions/len(chunk{}.sessions); w.made++ {
		w.spare = &chunk{next: w.spare}
	}
}

// fireBy makes a session's timer fire no later than the deadline. It may fire
// sooner: a timer that is already set earlier stays, so that a packet that only
// pushes a deadline back does not touch the wheel. A deadline beyond one turn of
// the wheel is approached turn by turn.
func (w *wheel) fireBy(s *Session, deadline fsm.Time) {
	if deadline == fsm.Never {
		return
	}
	at := (int64(deadline) + int64(tick) - 1) / int64(tick)
	at = min(max(at, w.current+1), w.current+slots-1)
	if s.firesAt != 0 && s.firesAt <= at {
		return
	}
	s.firesAt = at

	slot := at % slots
	c := w.slots[slot]
	if c == nil || c.n == len(c.sessions) {
		if w.spare == nil {
			w.spare = new(chunk)
			w.made++
		}
		c, w.spare = w.spare, w.spare.next
		c.next, w.slots[slot] = w.slots[slot], c
		w.occupied[slot/64] |= 1 << (slot % 64)
	}
	c.sessions[c.n] = s
	c.n++
}

func (w *wheel) cancel(s *Session) { s.firesAt = 0 }

// advance fires every timer that is due by now.
func (w *wheel) advance(now fsm.Time, fire func(*Session)) {
	for at := w.next(); at <= now; at = w.next() {
		w.current = int64(at) / int64(tick)
		slot := w.current % slots
		w.occupied[slot/64] &^= 1 << (slot % 64)
		for c := w.slots[slot]; c != nil; c = w.slots[slot] {
			due, n := c.sessions, c.n
			w.slots[slot] = c.next
			*c, w.spare = chunk{next: w.spare}, c
			for _, s := range due[:n] {
				w.warmth += s.warm()
			}
			for _, s := range due[:n] {
				if s.firesAt == w.current {
					s.firesAt = 0
					fire(s)
				}
			}
		}
	}
	w.current = int64(now) / int64(tick)
}

// next returns when the first timer fires.
func (w *wheel) next() fsm.Time {
	for at := w.current + 1; at < w.current+slots; {
		slot := at % slots
		if ahead := w.occupied[slot/64] >> (slot % 64); ahead != 0 {
			return fsm.Time((at + int64(bits.TrailingZeros64(ahead))) * int64(tick))
		}
		at += 64 - slot%64
	}
	return fsm.Never
}
