package engine

import (
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
)

const (
	// mostMisses in a row take a session out of the kernel.
	mostMisses = 4
	// New sequence numbers are in a row if they come within renumberedApart of each other. Other
	// misses must come within two detection times, or leastApart, so that a route may move now and then.
	renumberedApart = 30 * time.Second
	leastApart      = 2 * time.Second
	// The session then stays out for firstTimeOut, and twice as long each time that its frames still differ.
	firstTimeOut   = 5 * time.Second
	longestTimeOut = 10 * time.Minute
	mostTimeOuts   = 8
)

// misses counts the packets that said nothing new, and that the kernel still passed on. If
// they keep coming, the kernel could not keep the session alive alone, and must not seem to.
type misses struct {
	// last is when the last one came, or when the time out that it led to ends.
	last  fsm.Time
	count uint8
	// renumbered is set if the last had a new sequence number. Some peers step theirs every second.
	renumbered bool
}

func (m *misses) add(now fsm.Time, renumbered bool, detectionTime time.Duration) {
	apart := max(2*detectionTime, leastApart)
	if renumbered {
		apart = renumberedApart
	}
	if now.Sub(m.last) > apart {
		m.count = 0
	}
	m.last, m.renumbered = now, renumbered
	m.count = min(m.count+1, mostMisses+mostTimeOuts)
	if m.count >= mostMisses {
		m.last = now.Add(min(firstTimeOut<<(m.count-mostMisses), longestTimeOut))
	}
}

func (m *misses) obstacle(now fsm.Time) frame.Obstacle {
	switch {
	case m.count < mostMisses:
	case m.renumbered:
		return frame.FreshDigest
	case now < m.last:
		return frame.Unmatched
	}
	return 0
}
