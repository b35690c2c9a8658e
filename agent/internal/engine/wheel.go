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
	// lanes is how many lists a slot has, so that several sessions can be warmed at once.
	lanes = 8
)

// timer is a session's place on the wheel.
type timer struct {
	next, prev *Session
	// tick is when it fires, or zero if it is not set.
	tick int64
}

// wheel is a timing wheel with one timer for each session. Setting, cancelling
// and firing one take constant time.
type wheel struct {
	slots    [slots][lanes]*Session
	occupied [slots / 64]uint64
	// current is the last tick that has fired.
	current int64
	warmth  byte
}

func (s *Session) lane() int { return int(s.Discriminator % lanes) }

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
	if s.timer.tick != 0 && s.timer.tick <= at {
		return
	}
	w.cancel(s)

	slot := at % slots
	s.timer = timer{next: w.slots[slot][s.lane()], tick: at}
	if s.timer.next != nil {
		s.timer.next.timer.prev = s
	}
	w.slots[slot][s.lane()] = s
	w.occupied[slot/64] |= 1 << (slot % 64)
}

func (w *wheel) cancel(s *Session) {
	t := s.timer
	if t.tick == 0 {
		return
	}
	s.timer = timer{}
	if t.next != nil {
		t.next.timer.prev = t.prev
	}
	if t.prev != nil {
		t.prev.timer.next = t.next
		return
	}
	slot := t.tick % slots
	if w.slots[slot][s.lane()] = t.next; t.next == nil && w.slots[slot] == ([lanes]*Session{}) {
		w.occupied[slot/64] &^= 1 << (slot % 64)
	}
}

// advance fires every timer that is due by now.
func (w *wheel) advance(now fsm.Time, fire func(*Session)) {
	for at := w.next(); at <= now; at = w.next() {
		w.current = int64(at) / int64(tick)
		for slot := &w.slots[w.current%slots]; *slot != ([lanes]*Session{}); {
			for _, s := range slot {
				if s != nil {
					w.warmth += s.warm()
				}
			}
			for lane := range slot {
				if s := slot[lane]; s != nil {
					w.cancel(s)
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
