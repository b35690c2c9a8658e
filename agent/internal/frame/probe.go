package frame

import (
	"encoding/binary"
	"net/netip"

	"github.com/pathpulse/pathpulse/internal/wire/mpls"
)

var loopback = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), 0)

// UDPOnLink wraps datagrams for a link's own associated channel, by the exit of its session. They
// are from and to 127.0.0.1, so the link needs no address. The sender sets the ports.
func UDPOnLink(exit Exit) Wrapping {
	push := Push{TrafficClass: networkControl}
	return Wrapping{
		Exit: exit,
		Lead: string(mpls.AppendACH(push.encode(mpls.Entry{Label: mpls.GAL, TTL: 1}), mpls.ChannelIPv4)),
		IP:   header(loopback, loopback, maxTTL),
	}
}

// UDPInPseudowire wraps datagrams for the control channel that a pseudowire's session sends in, with
// the same marks. Their IP TTL is 1. The sender sets the ports.
func UDPInPseudowire(session Wrapping) Wrapping {
	w := session
	if w.Bare { // An ACH and L2TPv3's sublayer both end with the channel type.
		lead := []byte(w.Lead)
		binary.BigEndian.PutUint16(lead[len(lead)-2:], uint16(mpls.ChannelIPv4))
		w.Lead, w.Bare, w.IP = string(lead), false, header(loopback, loopback, 1)
	}
	w.IP.TTL = 1
	return w
}

// OnLink reports whether a packet came in a link's own associated channel.
func (a *Arrival) OnLink() bool { return a.depth == 1 && a.labels[0] == mpls.GAL }
