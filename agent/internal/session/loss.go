package session

import (
	"math"
	"sync"
	"time"
)

// postedAtOnce bounds how long the report of a fall waits for the lock.
const postedAtOnce = 256

// PostLoss puts the counts of all sessions on the board. It takes the control plane's lock itself,
// for a few sessions at a time.
func (t *Table) PostLoss(lock sync.Locker) {
	// It goes from the end, since a session moves only towards the front while the lock is free.
	for end := math.MaxInt; end > 0; {
		lock.Lock()
		end = min(end, len(t.inOrder))
		start := max(end-postedAtOnce, 0)
		for _, s := range t.inOrder[start:end] {
			s.postLoss()
		}
		lock.Unlock()
		end = start
	}
}

// TimeRoundTrip has an initiator or a loop time one round trip. It returns how long the last one took,
// or zero if none has come back since the last call.
func (s *Session) TimeRoundTrip() time.Duration {
	last := time.Duration(s.running.RoundTrip.Swap(0))
	s.table.Engine.TimeRoundTrip(s.running)
	return last
}

func (s *Session) postLoss() {
	if s.hidden || s.gone {
		return
	}
	if counts := s.running.Loss.Load(); counts.Run != 0 || s.posted {
		s.table.Measured.SetLoss(s.shown.Kind, s.shown.Name, counts)
		s.posted = counts.Run != 0
	}
}
