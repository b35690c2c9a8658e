package fsm

import (
	"time"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// An unaffiliated echo is its own peer: it follows the states in its packets as they come back.
// It negotiates nothing, so it never polls (RFC 9747 §2).

// echoIntervals are what its packets say, and mean nothing.
var echoIntervals = intervals{time.Second, time.Second}

func (s *Session) retimeEcho() {
	interval := s.config.DesiredMinTx
	if s.state != bfd.Up {
		interval = max(interval, slowTx)
	}
	s.timers.offered = echoIntervals
	s.timers.inUse = intervals{interval, interval}
}

// loopedPeer leaves out the packet's timers, which are to be ignored.
func (s *Session) loopedPeer(p *bfd.Packet) peer {
	looped := unheard
	looped.state, looped.diagnostic = p.State, p.Diagnostic
	looped.detectMult = s.config.DetectMult
	return looped
}
