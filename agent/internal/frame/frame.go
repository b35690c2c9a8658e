// Package frame wraps OAM packets for their path and unwraps those that arrive.
// Its Port is the one seam between the agent and the packet path.
package frame

import (
	"net/netip"
	"time"
)

// Port sends and receives frames in batches. Wait and Read belong to one
// goroutine, and Write to one; Wake may be called from any.
type Port interface {
	// Wait returns after the timeout or a Wake, or, if forFrames is set,
	// once a frame is queued.
	Wait(timeout time.Duration, forFrames bool)
	Wake()
	// Read hands over the frames that were queued by now, or the oldest of
	// them if there are many. Then it returns how far behind it still is: no
	// frame older than that is left. A frame is valid only during its call.
	Read(now time.Time, each func(*In)) (backlog time.Duration)
	// Write sends the frames without blocking, and sets each one's Err.
	Write([]Out)
}

// In is a received frame, from its network header on.
type In struct {
	Data     []byte
	Labelled bool
	// Multicast is set for a labelled frame that came with mpls.MulticastEtherType.
	Multicast bool
	// Routed is set where the kernel delivered the packet to one of this
	// router's own addresses. Other frames came straight off a link.
	Routed  bool
	Ifindex int32
	// Age is how long the frame had been queued at the time given to Read.
	Age time.Duration
	// Number and Shape are set only in a frame for the kernel to expect.
	Number Place
	Shape  Shape `json:"-"`
}

// TTL returns what is left in the outermost header of a frame that has been unwrapped.
func (in *In) TTL() uint8 {
	const ofLabel, ofIPv4, ofIPv6 = 3, 8, 7
	switch {
	case in.Labelled:
		return in.Data[ofLabel]
	case in.Data[0]>>4 == 4:
		return in.Data[ofIPv4]
	}
	return in.Data[ofIPv6]
}

// Out is a frame to send, from its network header on.
type Out struct {
	Data []byte
	Exit Exit
	Err  error
}

// Exit says how a frame leaves. With an EtherType it is handed to a neighbour.
// Without, it is an IP packet for the kernel to route, through the interface or
// in the VRF if one is given.
type Exit struct {
	Ifindex   int32
	EtherType uint16
	// From is the interface's own address, if that is Ethernet.
	From MAC
	// To is the neighbour's link-layer address. Without an EtherType it is empty,
	// or the IP address of the next hop that the packet is to be routed to.
	To Address
}

// MAC is an Ethernet address.
type MAC [6]byte

// Address is the bytes of a neighbour's address. On a link it has 6 for Ethernet, 4 or 16
// for a multipoint tunnel, and none for a point-to-point one.
type Address string

// Neighbour is a next hop that has been resolved.
type Neighbour struct {
	Ifindex int32
	// From is our interface's address, and To the neighbour's.
	From MAC
	To   Address
	// These are set for the far end of an MPLS-in-UDP tunnel, which is reached by routing.
	// Ifindex may then be that of a VRF.
	TunnelFrom, TunnelTo netip.Addr
}

// VRF is a routing domain of the router. The zero value is the default one.
type VRF struct {
	Name string
	// Index is that of its master interface.
	Index int32
	Table uint32
}

// Interface is a network interface that is up.
type Interface struct {
	Index        int32
	PointToPoint bool
	// Dormant is set while it has a carrier and may not pass traffic.
	Dormant bool
	// IPOnly is set where it is known to carry no labelled packets.
	IPOnly bool
	// MemberOf names the bond or bridge that takes all that arrives on it, if any.
	MemberOf string
	// MAC is zero unless it is Ethernet.
	MAC MAC
}

// Unspecified returns the zero address of addr's family.
func Unspecified(addr netip.Addr) netip.Addr {
	if addr.Is4() {
		return netip.IPv4Unspecified()
	}
	return netip.IPv6Unspecified()
}
