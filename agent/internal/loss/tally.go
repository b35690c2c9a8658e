// Package loss counts the packets that never arrive, by their numbers (RFC 9978 §6). It has no
// I/O and no clock. The kernel's program counts by the same rules, in the same struct.
package loss

import "time"

const (
	// Window is how many packets late one may be, and still be taken off the count (§6.2).
	Window = 64
	// Reach is the longest step that is believed of a peer that has stayed Up.
	Reach = 1024
	// staleSpan is how far behind a number is taken for that of an old packet, and not for a new start.
	staleSpan = 1 << 16
)

// Tally follows one peer's numbers. Its counts wrap.
type Tally struct {
	// Bit n of each is about the number Top-n. Seen is zero until there is a Top. Outages and
	// Locals mark the missing packets that are in Outage and in Local.
	Seen, Outages, Locals uint64
	// At is when Top came, the highest number so far.
	At  time.Duration
	Top uint32
	Counts
}

// Counts are those of bus.Loss. No packet is in both Outage and Local.
type Counts struct {
	Received, Lost, Outage, Local uint32
}

// Arrival is a numbered packet.
type Arrival struct {
	Number uint32
	At     time.Duration
	// DetectionTime is the one that held while it was awaited.
	DetectionTime time.Duration
	// Reach is how far the peer can have got since Top. A number beyond that is a new start.
	Reach uint32
	// Local says that this agent may itself have dropped any packets that are missing before it.
	Local bool
	// Replayable says that it may be a replay, and so must not be a new start.
	Replayable bool
}

// Forget makes the next number a new start. The counts go on.
func (t *Tally) Forget() { t.Seen = 0 }

// Note counts a packet.
func (t *Tally) Note(a *Arrival) {
	ahead, behind := a.Number-t.Top, t.Top-a.Number // They wrap, as the numbers do.
	silent := a.At-t.At >= a.DetectionTime
	switch known := t.Seen != 0; {
	case known && behind < Window:
		t.fill(1 << behind)
	case known && ahead <= a.Reach:
		t.advance(a, ahead, silent)
	case known && behind < staleSpan && !silent:
		// It is very late, or a copy. To start from it would count all since then as lost.
	case a.Number == 0 || a.Replayable: // §6.1 starts from a number that is not zero.
	default:
		// Earlier packets are marked as seen, since none of them was counted as lost.
		t.Seen, t.Outages, t.Locals = ^uint64(0), 0, 0
		t.Top, t.At = a.Number, a.At
		t.Received++
	}
}

// fill follows a packet that is late or repeated.
func (t *Tally) fill(bit uint64) {
	if t.Seen&bit != 0 {
		return
	}
	t.Seen |= bit
	t.Received++
	t.Lost--
	if t.Outages&bit != 0 {
		t.Outage--
	}
	if t.Locals&bit != 0 {
		t.Local--
	}
}

// advance counts the numbers that were skipped. From k to k+3 that is two (§3).
func (t *Tally) advance(a *Arrival, ahead uint32, silent bool) {
	skipped, holes := ahead-1, uint64(1)<<ahead-2
	t.Seen, t.Outages, t.Locals = t.Seen<<ahead|1, t.Outages<<ahead, t.Locals<<ahead
	t.Top, t.At = a.Number, max(t.At, a.At)
	t.Received++
	t.Lost += skipped
	switch {
	case a.Local:
		t.Local += skipped
		t.Locals |= holes
	case silent:
		t.Outage += skipped
		t.Outages |= holes
	}
}
