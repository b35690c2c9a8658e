package frame

import (
	"net/netip"
	"slices"
)

// Link is an interface, up or down, with all that the kernel's tables say of its far end.
type Link struct {
	Index     int32
	Name, VRF string
	// MemberOf names the bond or bridge that takes all that arrives on it, if any.
	MemberOf string
	// HasVLANs is set if it is the parent of a VLAN.
	HasVLANs bool
	// MAC is zero unless it is Ethernet.
	MAC MAC
	// Loopback is also set for a dummy interface, and for a VRF.
	Loopback, Carrier bool
	// MPLS is set if it takes labelled frames.
	MPLS bool
	// Addresses have the lengths of their subnets. Peers are the far ends of point-to-point ones.
	Addresses []netip.Prefix
	Peers     []netip.Addr
	// Routers are the neighbours that are, or are likely to be. One that has not answered has a zero MAC.
	Routers map[netip.Addr]MAC
}

// Unnumbered reports whether it has no subnet, other than a link-local one.
func (l *Link) Unnumbered() bool {
	for _, own := range l.Addresses {
		if !own.IsSingleIP() && !own.Addr().IsLinkLocalUnicast() {
			return false
		}
	}
	return true
}

// OnlyCarriesVLANs reports whether it has VLANs, and no address but link-local ones. Linux gives it
// one unasked, so a router that answers there is no sign that the parent is a link of its own.
func (l *Link) OnlyCarriesVLANs() bool {
	return l.HasVLANs && !slices.ContainsFunc(l.Addresses, func(own netip.Prefix) bool { return !own.Addr().IsLinkLocalUnicast() })
}

// FarEnds returns its peers, and the other address of each subnet that has room for just two.
func (l *Link) FarEnds() []netip.Addr {
	ends := append([]netip.Addr(nil), l.Peers...)
	for _, own := range l.Addresses {
		first := own.Masked().Addr()
		switch own.Addr().BitLen() - own.Bits() {
		case 1: // RFC 3021, RFC 6164
		case 2:
			first = first.Next()
		default:
			continue
		}
		if first == own.Addr() {
			first = first.Next()
		}
		ends = append(ends, first)
	}
	return ends
}
