package session

import "sync"

// postedAtOnce bounds how long the report of a fall waits for the lock.
const postedAtOnce = 256

// PostLoss puts the counts of all sessions on the board. It takes the control plane's lock itself,
// for a few sessions at a time.
func (t *Table) PostLoss(lock sync.Locker) {
	// It goes backwards, since a session moves only towards the front while the lock is free.
	lock.Lock()
	defer lock.Unlock()
	for i := len(t.inOrder) - 1; i >= 0; i-- {
		if i < len(t.inOrder) {
			t.inOrder[i].postLoss()
		}
		if i%postedAtOnce == 0 {
			lock.Unlock()
			lock.Lock()
		}
	}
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
