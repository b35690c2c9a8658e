package natsbus

import (
	"time"

	"github.com/pathpulse/pathpulse/bus"
)

const (
	// lagBeats is how many heartbeats old the events may be and still count as
	// the present.
	lagBeats = 3
	// askInterval spaces the requests for a snapshot.
	askInterval = 2 * time.Second
)

// sequencer checks the numbering of one agent's events.
type sequencer struct {
	// From the stream.
	boot     string
	seq      uint64
	unbroken uint64        // no event is missing from this one on
	whole    bool          // a snapshot came with its tables, and nothing since is missing
	parts    int           // how much of the next snapshot has come
	sessions []bus.Session // and what it held
	stopped  bool
	began    time.Time // when the first event of the boot came

	// From the heartbeats.
	liveBoot  string
	heard     time.Time
	announced [lagBeats]uint64 // their sequence numbers, oldest first
	seqAtBeat uint64           // seq at the last one
	stuck     bool             // events were announced and none has come

	asked time.Time
}

// take returns the event to pass on for e, if any.
func (s *sequencer) take(e bus.Event, now time.Time) (bus.Event, bool) {
	if e.Type == bus.Heartbeat {
		return e, s.heartbeat(e, now)
	}
	if e.BootID != s.boot {
		s.boot, s.seq, s.whole, s.parts, s.stopped = e.BootID, 0, false, 0, false
		s.unbroken, s.began = 1, now
	}
	if e.Seq <= s.seq {
		return e, false
	}
	if e.Seq != s.seq+1 {
		s.whole, s.parts = false, 0
		s.unbroken = e.Seq
	}
	s.seq, s.stuck = e.Seq, false

	switch e.Type {
	case bus.Snapshot:
		return s.assemble(e)
	case bus.Stopping:
		s.stopped = true
		succeeded := s.liveBoot != e.BootID && s.alive(now)
		return e, !succeeded
	default:
		return e, true
	}
}

func (s *sequencer) assemble(e bus.Event) (bus.Event, bool) {
	if e.Part == 1 {
		s.parts, s.sessions = 0, nil
	}
	if e.Part != s.parts+1 {
		return e, false
	}
	s.parts, s.sessions = e.Part, append(s.sessions, e.Sessions...)
	if e.Part < e.Parts {
		return e, false
	}
	e.Part, e.Parts, e.Sessions = 1, 1, s.sessions
	s.parts, s.sessions = 0, nil
	s.whole = e.TablesFrom == 0 || e.TablesFrom >= s.unbroken
	return e, true
}

func (s *sequencer) heartbeat(e bus.Event, now time.Time) bool {
	if s.stopped && e.BootID == s.boot {
		return false // It was overtaken by the agent's last event.
	}
	if e.BootID != s.liveBoot || !s.alive(now) {
		// After a silence, all that happened during it must come first.
		for i := range s.announced {
			s.announced[i] = e.Seq
		}
		s.stuck = false
	} else {
		behind := s.boot != e.BootID || s.seq < s.announced[lagBeats-1]
		s.stuck = behind && s.seq == s.seqAtBeat
		copy(s.announced[:], s.announced[1:])
		s.announced[lagBeats-1] = e.Seq
	}
	s.liveBoot, s.heard, s.seqAtBeat = e.BootID, now, s.seq
	return true
}

func (s *sequencer) alive(now time.Time) bool {
	return s.liveBoot != "" && now.Sub(s.heard) < bus.SilentAfter
}

func (s *sequencer) current() bool {
	return s.whole && s.boot == s.liveBoot && s.seq >= s.announced[0]
}

// shouldAsk reports whether to ask the agent for a snapshot now.
func (s *sequencer) shouldAsk(now time.Time) bool {
	starting := s.unbroken == 1 && now.Sub(s.began) < askInterval // A boot's first snapshot comes unasked.
	lacking := s.boot == s.liveBoot && !s.whole && !starting && s.parts == 0 && !s.stopped
	if !s.alive(now) || !lacking && !s.stuck || now.Sub(s.asked) < askInterval {
		return false
	}
	s.asked = now
	return true
}
