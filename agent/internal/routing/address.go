package routing

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/netip"

	"github.com/pathpulse/pathpulse/agent/internal/frame"
	"github.com/pathpulse/pathpulse/agent/internal/spec"
)

// HasAddress reports whether an address is one of the router's own in a VRF.
func (r Resolver) HasAddress(vrf frame.VRF, addr netip.Addr) bool {
	return r.Owns(vrf, netip.PrefixFrom(addr, addr.BitLen()))
}

// routableOn returns the first routable address of a family that an interface has, if any.
func (r Resolver) routableOn(ifindex int32, ipv6 bool) netip.Addr {
	for _, addr := range r.Addresses(ifindex) {
		if addr.IsGlobalUnicast() && addr.Is6() == ipv6 {
			return addr
		}
	}
	return netip.Addr{}
}

// LoopbackAddress returns the address of a VRF's loopback, if any. That is lo, or the VRF's own interface.
func (r Resolver) LoopbackAddress(vrf frame.VRF, ipv6 bool) netip.Addr {
	const lo = 1 // That is its index in every namespace.
	return r.routableOn(cmp.Or(vrf.Index, lo), ipv6)
}

// InterfaceAddress returns an interface's own address, or the loopback's if it is unnumbered.
func (r Resolver) InterfaceAddress(ifindex int32, ipv6 bool) netip.Addr {
	return cmp.Or(r.routableOn(ifindex, ipv6), r.LoopbackAddress(r.VRFOf(ifindex), ipv6))
}

// SourceAmong returns the first of the candidates that this router can answer a peer
// from, or else none.
func (r Resolver) SourceAmong(vrf frame.VRF, peer netip.Addr, candidates ...netip.Addr) netip.Addr {
	for _, addr := range candidates {
		if addr.IsGlobalUnicast() && addr.Is4() == peer.Is4() && r.HasAddress(vrf, addr) {
			return addr
		}
	}
	return netip.Addr{}
}

// SourceForLSP finds an address that an LSP's egress can be expected to reach, in the VRF of
// the LSP's link. A route may move off any link, so an LSP that follows one prefers the loopback's.
func (r Resolver) SourceForLSP(l *spec.LSP, next frame.Neighbour) (netip.Addr, error) {
	vrf := r.VRFOf(next.Ifindex)
	if l.Table != 0 {
		if own := r.LoopbackAddress(vrf, l.IPv6); own.IsValid() {
			return own, nil
		}
	}
	for _, towards := range []struct {
		addr    netip.Addr
		ifindex int32
	}{{l.FEC.Address(), vrf.Index}, {l.NextHop, next.Ifindex}} {
		if !towards.addr.IsValid() || towards.addr.Is6() != l.IPv6 {
			continue
		}
		if source, err := r.Source(towards.addr, towards.ifindex); err == nil && source.IsGlobalUnicast() {
			return source, nil
		}
	}
	if own := r.InterfaceAddress(next.Ifindex, l.IPv6); own.IsValid() && !l.NextHop.IsValid() {
		return own, nil
	}
	return netip.Addr{}, fmt.Errorf("no routable source address leads to %v: set source-addr", l.FEC)
}

// RandomLoopback returns a destination for packets along an LSP, which no router forwards.
// It follows RFC 5884 §7 for IPv4, and the bootstrap clarification draft §5 for IPv6.
func RandomLoopback(ipv6 bool) netip.Addr {
	if ipv6 {
		return netip.IPv6Loopback()
	}
	host := 1 + rand.Uint32N(1<<24-2)
	return netip.AddrFrom4([4]byte{127, byte(host >> 16), byte(host >> 8), byte(host)})
}
