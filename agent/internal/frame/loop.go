package frame

import (
	"net/netip"

	"github.com/pathpulse/pathpulse/internal/wire/bfd"
	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

// LoopedAlong wraps packets for the far end of an LSP to forward back to one of our addresses
// (RFC 7746 §3, RFC 8403 §4).
func LoopedAlong(from netip.AddrPort, to netip.Addr, push Push, next Neighbour) Wrapping {
	w := Labelled(from, netip.AddrPortFrom(to, bfd.PortEcho), push, next)
	w.IP.TTL = maxTTL
	return w
}

// Hops returns how many routers a packet that LoopedAlong wrapped has passed at least. Routers that
// do not hand the TTL on from one label to the next, or to IP, hide some.
func (a *Arrival) Hops() uint8 { return maxTTL - a.LeastTTL() }

// LeastTTL returns the lower of the TTLs of the IP header and of the top label.
func (a *Arrival) LeastTTL() uint8 {
	ttl := a.IP.TTL
	if len(a.stack) > 0 {
		ttl = min(ttl, mpls.ReadEntry(a.stack).TTL)
	}
	return ttl
}
