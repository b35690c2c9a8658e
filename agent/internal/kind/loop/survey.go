package loop

import (
	"fmt"
	"net/netip"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/internal/wire/lspping"
)

// A router that ends the LSP too early routes a loop's packets back, just as the far end would. Their
// TTL alone proves nothing, since routers may hide their hops (RFC 3443) and routes may move. So the
// FEC's address is pinged along the LSP. This is which pings are sent, and what their results prove.

const (
	fullTTL = 255
	// markedTTL is that of the LSP's last label in a loop's packets. One that comes back with less has
	// had it copied into its IP header, so the LSP's hops show.
	markedTTL = 128
	// mostHops is the farthest that the far end is looked for.
	mostHops = 30
	// beyond is the distance of a far end that only a ping with a full TTL has reached.
	beyond = 255
)

// ping has the TTLs of a request: that of the LSP's last label, and that of its IP header.
type ping struct{ label, ip uint8 }

// survey is one round of pings for a loop whose packets come back with some TTL.
type survey struct {
	arrivalTTL uint8
	pings      []ping

	// expiredAt is the router that routed the first ping, which only the far end should see as IP.
	expiredAt netip.Addr
	// reached is set if the far end answered that ping.
	reached bool
	// distance is the least label TTL that reached the far end, or zero if it was not measured.
	// wayBack is how many routers that reply passed.
	distance, wayBack uint8
}

// newSurvey plans one. It measures the distance only if asked, and if the LSP's hops show.
func newSurvey(arrivalTTL uint8, routedBack, measure bool) *survey {
	// The router that pops the last label may count that against the IP TTL. It has not, if the whole loop cost only 1.
	first := ping{label: fullTTL, ip: 2}
	if routedBack && arrivalTTL == fullTTL-1 {
		first.ip = 1
	}
	s := &survey{arrivalTTL: arrivalTTL, pings: []ping{first}}
	if measure && s.showsHops() {
		for ttl := range min(s.hops()+1, mostHops) {
			rung := ping{label: ttl + 1, ip: fullTTL}
			s.pings = append(s.pings, rung, rung) // One may be lost.
		}
		s.pings = append(s.pings, ping{fullTTL, fullTTL}) // It is last, so that a rate limit drops it first.
	}
	return s
}

func (s *survey) showsHops() bool { return s.arrivalTTL < markedTTL }

// hops is how many routers the loop passes, if they show.
func (s *survey) hops() uint8 { return markedTTL - s.arrivalTTL }

func (s *survey) record(results []frame.PingResult) {
	s.expiredAt, s.reached = results[0].ExpiredAt, results[0].ReplyTTL > 0
	for i := 1; i < len(results) && s.distance == 0; i++ {
		if ttl := results[i].ReplyTTL; ttl > 0 {
			s.distance, s.wayBack = s.pings[i].label, hopsBehind(ttl)
		}
	}
}

// hopsBehind takes a reply to have left with the nearest usual TTL.
func hopsBehind(ttl uint8) uint8 {
	switch {
	case ttl <= 64:
		return 64 - ttl
	case ttl <= 128:
		return 128 - ttl
	}
	return fullTTL - ttl
}

// isBeyondFirstHop reports whether the far end is at least two routers away. Either figure alone may mislead.
func (s *survey) isBeyondFirstHop() bool { return s.distance > 1 && s.wayBack > 0 }

// fault says why the LSP ends early, or returns "". Healthy is the last survey that measured a distance and found no fault.
func (s *survey) fault(healthy *survey) string {
	switch {
	case s.expiredAt.IsValid():
		return fmt.Sprintf("the LSP ends early: a ping along it is routed as IP, and expires at %v", s.expiredAt)
	case s.distance == 0:
		return ""
	case s.hops() == 1 && s.isBeyondFirstHop():
		return endsAtFirstHop
	case s.distance == beyond && s.isBeyondFirstHop() && s.hops() < mostHops:
		return fmt.Sprintf("the LSP ends early: its packets come back through %d routers, and the far end is farther than that", s.hops())
	case healthy != nil && s.hops() < healthy.hops() && s.distance >= healthy.distance && s.wayBack >= healthy.wayBack:
		return fmt.Sprintf("the LSP ends early: its packets come back through %d routers instead of %d, and the far end is no nearer", s.hops(), healthy.hops())
	}
	return ""
}

// clears reports whether a survey without a fault is evidence of health, and not just silence.
func (s *survey) clears() bool { return s.distance > 0 || s.reached && !s.showsHops() }

const endsAtFirstHop = "the first hop sends its packets straight back, so the LSP ends there"

// egressAddress returns the far end's own address, if the FEC has it. A shorter prefix may lie behind the far end.
func egressAddress(fec lspping.FEC) netip.Addr {
	var prefix netip.Prefix
	switch f := fec.(type) {
	case lspping.LDP:
		prefix = f.Prefix
	case lspping.BGP:
		prefix = f.Prefix
	case lspping.Generic:
		prefix = f.Prefix
	case lspping.SRPrefix:
		prefix = f.Prefix
	}
	if prefix.IsValid() && !prefix.IsSingleIP() {
		return netip.Addr{}
	}
	return fec.Address()
}
