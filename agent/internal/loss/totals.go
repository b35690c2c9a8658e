package loss

import (
	"math/rand/v2"
	"sync/atomic"

	"github.com/pathpulse/pathpulse/bus"
)

// Totals add up a Tally's counts, so that they do not wrap. One goroutine writes, and any may Load.
type Totals struct {
	received, lost, outage, local atomic.Uint64
	run                           atomic.Uint32
	// added are the counts that have been.
	added Counts
}

// Running reports whether Start has been called since the last Stop.
func (t *Totals) Running() bool { return t.run.Load() != 0 }

// Start begins a new run, for a Tally that is zero.
func (t *Totals) Start() {
	t.added = Counts{}
	for _, total := range [...]*atomic.Uint64{&t.received, &t.lost, &t.outage, &t.local} {
		total.Store(0)
	}
	t.run.Store(rand.Uint32() | 1)
}

// Stop ends a run.
func (t *Totals) Stop() { t.run.Store(0) }

// Follow brings the totals up to a Tally's counts.
func (t *Totals) Follow(c Counts) {
	add := func(total *atomic.Uint64, now, before uint32) {
		if now != before {
			total.Add(uint64(int64(int32(now - before)))) // It may have gone down.
		}
	}
	add(&t.outage, c.Outage, t.added.Outage)
	add(&t.local, c.Local, t.added.Local)
	add(&t.lost, c.Lost, t.added.Lost)
	add(&t.received, c.Received, t.added.Received)
	t.added = c
}

// Load returns the totals, which are zero outside a run. Lost is written after its parts and read
// before them, so an outage never shows as other loss for a moment.
func (t *Totals) Load() bus.Loss {
	for {
		l := bus.Loss{Run: t.run.Load()}
		if l.Run == 0 {
			return l
		}
		l.Received, l.Lost = t.received.Load(), t.lost.Load()
		l.Outage = min(t.outage.Load(), l.Lost)
		l.Local = min(t.local.Load(), l.Lost-l.Outage)
		if t.run.Load() == l.Run {
			return l
		}
	}
}
