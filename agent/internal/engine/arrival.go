package engine

import (
	"time"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/fsm"
	"github.com/pathpulse/pathpulse/internal/wire/bfd"
)

// A packet that arrives by another interface, or with another TTL, shows that its route has
// moved. The kernel's program takes only frames just like the last, so the loop sees each change.

const (
	// promptArrivals changes in a row are reported at once. The next must first last for
	// firstArrivalWait, which then doubles up to so many times.
	promptArrivals       = 3
	firstArrivalWait     = time.Second
	mostArrivalDoublings = 5
	// A change that comes arrivalsApart after the last begins a new row.
	arrivalsApart = time.Minute
)

// arrival is how a session's packets have arrived since some time.
type arrival struct {
	since   fsm.Time
	ifindex int32
	ttl     uint8
	// reported counts the changes of this row that were. Pending is set while the latest is not.
	reported uint8
	pending  bool
}

// noteArrival follows a packet that a session has accepted.
func (e *Engine) noteArrival(s *Session, in *frame.In) {
	a := &s.arrival
	ttl := in.TTL()
	if e.parsed.via == ViaEcho {
		ttl = e.parsed.LeastTTL()
	}
	if ttl != a.ttl || in.Ifindex != a.ifindex {
		if e.now.Sub(a.since) > arrivalsApart {
			a.reported = 0
		}
		a.since, a.ifindex, a.ttl = e.now, in.Ifindex, ttl
		a.pending = ttl != s.report.ArrivalTTL || in.Ifindex != s.report.ArrivalIfindex
	}
	if a.pending {
		e.reportArrival(s)
	}
}

// reportArrival reports a pending change, if that has lasted long enough.
func (e *Engine) reportArrival(s *Session) {
	a, up := &s.arrival, s.report.State == bfd.Up
	if up && a.reported >= promptArrivals && e.now.Sub(a.since) < firstArrivalWait<<(a.reported-promptArrivals) {
		return
	}
	a.pending = false
	s.report.ArrivalIfindex, s.report.ArrivalTTL = a.ifindex, a.ttl
	if up { // Else it goes with the next change of state.
		a.reported = min(a.reported+1, promptArrivals+mostArrivalDoublings)
		e.report(s)
	}
}
