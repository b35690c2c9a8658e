package echo

import (
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/timer"
)

// PacerTick is the shortest time between two bursts of echo requests.
const PacerTick = 10 * time.Millisecond

// Pacer spreads out the echo requests of all sessions. Routers police LSP Ping, and a
// burst from a large commit or a cut would mostly be dropped.
type Pacer struct {
	timers    *timer.Queue
	perSecond int
	// waiting holds turns, each of which reports whether it sent anything.
	waiting []func() bool
	timer   timer.Timer
}

// NewPacer returns a Pacer, which needs its rate set before it is used.
func NewPacer(timers *timer.Queue) *Pacer { return &Pacer{timers: timers} }

// SetRate sets how many requests are sent in a second.
func (p *Pacer) SetRate(perSecond int) { p.perSecond = perSecond }

// Queue adds a turn, which reports whether it sent anything. It is never taken before Queue returns.
func (p *Pacer) Queue(turn func() bool) {
	p.waiting = append(p.waiting, turn)
	if !p.timer.Running() {
		p.timer.Set(p.timers, 0, p.burst)
	}
}

// Stop leaves the turns that are waiting untaken.
func (p *Pacer) Stop() { p.timer.Stop() }

func (p *Pacer) burst() {
	gap := time.Second / time.Duration(p.perSecond)
	var used time.Duration
	for len(p.waiting) > 0 && used < PacerTick {
		turn := p.waiting[0]
		p.waiting[0] = nil
		p.waiting = p.waiting[1:]
		sent := turn()
		if sent {
			used += gap
		}
	}
	if used > 0 {
		p.timer.Set(p.timers, used, p.burst)
	}
}

// Spread returns the time over which some requests that can wait take a tenth of the rate.
func (p *Pacer) Spread(requests int) time.Duration {
	return 10 * (time.Duration(requests) * time.Second / time.Duration(p.perSecond))
}

// RecheckAfter returns how soon a failed verification is repeated, if all that may fail
// with it cost so many messages. It is never later than the regular interval.
func (p *Pacer) RecheckAfter(interval time.Duration, messages int) time.Duration {
	return min(interval, max(Recheck, p.Spread(messages)))
}
