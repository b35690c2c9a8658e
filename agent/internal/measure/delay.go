package measure

import "github.com/pathpulse/pathpulse/bus"

// Every probe moves the figures a little. A move is news only beyond both of these.
const (
	// leastMove is in microseconds.
	leastMove = 200
	// leastShare is as a fraction of the round trip: one in so many.
	leastShare = 50
)

// delayMoved reports whether a delay is news to one who knows an earlier one. So is a figure
// that rests on twice as many probes, or on half as many.
func delayMoved(told, now bus.Delay) bool {
	if told == now {
		return false
	}
	if now.Probes >= 2*told.Probes || told.Probes >= 2*now.Probes || (told.Forward == 0) != (now.Forward == 0) {
		return true
	}
	least := int64(max(leastMove, told.RoundTrip/leastShare))
	return apart(told.RoundTrip, now.RoundTrip) > least ||
		apart(told.ForwardChange, now.ForwardChange) > least ||
		apart(told.ReturnChange, now.ReturnChange) > least
}

func apart[T int32 | uint32](a, b T) int64 { return int64(max(a, b)) - int64(min(a, b)) }
