// Package capacity works out what an agent can carry: beforehand from its CPUs and their quota,
// and then from what its packets really cost and from its stalls. Only Host has any I/O.
package capacity

import (
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/fsm"
)

const (
	// leastSlack is how late a packet may be on an idle machine, with timers of a millisecond.
	leastSlack = 6 * time.Millisecond
	// SlowInterval is what a session is slowed to if there is no room for it. It is the rate of a
	// session that is not Up, so every peer bears it.
	SlowInterval = time.Second

	// On two CPUs, these many packets a second, sent or received, take about 70% of one.
	// That leaves most of the machine to the router, even with a peer's agent beside ours.
	socketRate = 425_000
	kernelRate = 1_080_000
	// mostScale bounds what further CPUs add, since one thread or one softirq does the sending.
	mostScale = 1.5
	// quotaRate is the packets a second on sockets that take half of a quota of one CPU.
	quotaRate = 300_000
)

// Limits is what an agent can carry.
type Limits struct {
	// Sockets and Kernel are the packets a second, sent or received, that would take all of
	// its capacity on that path alone. They are counted at the nominal intervals, without jitter.
	Sockets, Kernel float64
	// Stall is how long a stall sessions must be able to outlast. It is zero until stalls
	// keep bringing sessions down.
	Stall time.Duration
}

// limitsOf returns the limits before anything has been measured. The kernel's programs run in
// softirqs, which no quota covers.
func limitsOf(m Machine) Limits {
	scale := min(float64(m.CPUs)/2, mostScale)
	l := Limits{Sockets: socketRate * scale, Kernel: kernelRate * scale}
	if m.Quota > 0 {
		l.Sockets = min(l.Sockets, quotaRate*m.Quota)
	}
	return l
}

// LeastInterval returns the shortest interval that the agent's timers can keep.
func LeastInterval(multiplier uint8) time.Duration {
	spare := time.Duration(max(multiplier, 2) - 1) // So many packets may be missed.
	return (leastSlack / spare).Truncate(time.Microsecond)
}

// stallIntervals are what sessions are slowed to, in order to outlast stalls.
var stallIntervals = [...]time.Duration{
	5 * time.Millisecond, 10 * time.Millisecond, 20 * time.Millisecond, 50 * time.Millisecond,
	100 * time.Millisecond, 200 * time.Millisecond, 500 * time.Millisecond,
}

// stallMargin is how many times a stall a session's slack must be.
const stallMargin = 3

// StallInterval returns the least interval at which a session outlasts the stalls.
func (l Limits) StallInterval(multiplier uint8) time.Duration {
	if least := LeastInterval(multiplier); fsm.Slack(least, multiplier) >= stallMargin*l.Stall {
		return least
	}
	for _, interval := range stallIntervals {
		if fsm.Slack(interval, multiplier) >= stallMargin*l.Stall {
			return interval
		}
	}
	return SlowInterval
}
