package frame

import "net/netip"

// Link is an interface, up or down, with all that the kernel's tables say of its far end.
type Link struct {
	Index     int32
	Name, VRF string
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
