package engine

import (
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
)

const (
	// mostMisses, each within missesApart of the last, take a session out of the kernel.
	mostMisses  = 4
	missesApart = 30 * time.Second
	// anotherTry is how long it then stays out.
	anotherTry = 10 * time.Minute
)

// misses counts the packets that said nothing new, and that the kernel still passed on. If
// they keep coming, the kernel could not keep the session alive alone, and must not seem to.
type misses struct {
	last  fsm.Time
	count uint8
	// renumbered is set if the last had a new sequence number. Some peers step theirs every second.
	renumbered bool
}

func (m *misses) add(now fsm.Time, renumbered bool) {
	if now.Sub(m.last) > missesApart {
		m.count = 0
	}
	*m = misses{now, m.count + 1, renumbered}
}

func (m *misses) obstacle(now fsm.Time) frame.Obstacle {
	switch {
	case m.count < mostMisses:
	case m.renumbered:
		return frame.FreshDigest
	case now.Sub(m.last) < anotherTry:
		return frame.Unmatched
	}
	return 0
}
