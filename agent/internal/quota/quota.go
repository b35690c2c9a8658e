// Package quota shares a reflector's rate among those who send to it. It has no I/O and no clock.
//
// Each initiator reserves the rate that it needs, which no other's packets can take. What is not
// reserved is open to any packet. No source can reserve it all, so a flood from one leaves the
// others their reservations, and room for more.
package quota

import (
	"net/netip"
	"time"
)

// Rate is in packets a second.
type Rate int

// Gap returns the time between two packets.
func (r Rate) Gap() time.Duration { return time.Second / time.Duration(r) }

// Pace holds packets to a rate. Its zero value has seen none.
type Pace struct {
	// until is when the packets so far would have been through at that rate.
	until time.Duration
}

// Allow counts a packet, unless it makes more than burst that are ahead of the rate.
func (p *Pace) Allow(now time.Duration, rate Rate, burst int) bool {
	if rate <= 0 || p.until >= now+time.Duration(burst)*rate.Gap() {
		return false
	}
	p.until = max(p.until, now) + rate.Gap()
	return true
}

// greed is how many times more than what stays free one source may have.
const greed = 4

// Pool is a rate and its reservations.
type Pool struct {
	total, reserved Rate
	bySource        map[netip.Addr]Rate
	open            Pace
}

// NewPool returns one with no reservations.
func NewPool(total Rate) *Pool { return &Pool{total: total, bySource: map[netip.Addr]Rate{}} }

// Reserve adds to what a source has, or takes from it if more is negative. It reports whether there was room.
func (p *Pool) Reserve(source netip.Addr, more Rate) bool {
	has := p.bySource[source] + more
	if more > 0 && has > greed*(p.total-p.reserved-more) {
		return false
	}
	p.reserved += more
	p.bySource[source] = has
	if has == 0 {
		delete(p.bySource, source)
	}
	return true
}

// Allow counts a packet against the rate that is not reserved. A tenth of a second of that may come at once.
func (p *Pool) Allow(now time.Duration) bool {
	free := p.total - p.reserved
	return p.open.Allow(now, free, max(int(free)/10, 1))
}
